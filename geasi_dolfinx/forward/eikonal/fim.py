"""The Fast Iterative Method, with its active list served in bands of time.

Serving a vertex queues those of its cells that have not seen its latest time. Queued cells are
solved in batches for all their corners, and a corner that improves becomes active. The list
empties only at the fixed point of the P1 scheme, whatever the band's width. It is a set of bits,
so that each band is served in the order of memory.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.updates import (
    BATCH,
    BATCH_SIZE,
    EDGES,
    RESULTS,
    update_tetrahedra,
    update_triangles,
)
from geasi_dolfinx.jit import as_index, helper, kernel, prefetch

_BAND = 1.2  # In edge travel times.
FIRST_TICK = 4  # A smaller stamp on a cell counts its corners that have been served.


class Cells(NamedTuple):
    corners: Array
    star_start: Array
    star: Array
    edges: Array


class _Wave(NamedTuple):
    times: Array
    source: Array
    horizon: Array  # Empty if there is none.
    tolerance: float


class Lists(NamedTuple):
    solved_at: Array  # For each cell, the tick of its last batch.
    changed_at: Array  # For each vertex, that of its last gain.
    active: Array  # A bit for each vertex.
    serving: Array  # The active vertices of the present band.
    queue: Array  # The cells that wait for a batch.


class _Batch(NamedTuple):
    values: Array  # As ``updates`` lays them out.
    base: Array  # The time that each cell's are relative to.
    gains: Array  # The slots of the corners that have improved.


def propagate(
    medium: Medium,
    times: Array,
    source: Array,
    horizon: Array | None = None,
    tolerance: float = 0.0,
) -> None:
    """Spread the finite ``times``; ``source`` receives the cell that each vertex is reached in.

    The wave stops at vertices that it reaches after their time in ``horizon``. A gain below
    ``tolerance``, in edge travel times, goes no further.
    """
    # A cell that waits for a whole facet is solved less often. The wave cannot then pass where
    # cells only touch, which leaves some waiting, and then none may wait.
    waiting = medium.mesh.cells.shape[1] - 2
    ends = np.empty(0) if horizon is None else horizon
    wave = _Wave(times, source, ends, tolerance * medium.edge_time)
    if horizon is None:
        solved_at = _spread(medium, wave, waiting).solved_at
        if np.isfinite(times).all() or not np.any((solved_at > 0) & (solved_at < FIRST_TICK)):
            return
    _spread(medium, wave, 0)


def _spread(medium: Medium, wave: _Wave, waiting: int) -> Lists:
    mesh = medium.mesh
    # Unsigned indices spare a kernel Python's check for negative ones.
    corners, star_start, star = (
        a.view(np.uint32) for a in (mesh.cells, mesh.star_start, mesh.star)
    )
    lists = Lists(
        solved_at=np.zeros(len(corners), np.uint32),
        changed_at=np.zeros(len(mesh.points), np.uint32),
        active=np.zeros(len(mesh.points) // 64 + 1, np.uint64),
        serving=np.empty(len(mesh.points) + 1, np.uint32),
        queue=np.empty(BATCH + medium.largest_star, np.uint32),
    )
    batch = _Batch(
        values=np.ones(BATCH_SIZE, np.float32),
        base=np.empty(BATCH),
        gains=np.empty(4 * BATCH + 1, np.uint32),
    )
    cells = Cells(corners, star_start, star, medium.edges)
    _propagate(cells, wave, lists, batch, _BAND * medium.edge_time, waiting)
    return lists


@helper
def _load_batch(
    cells: Array, edges: Array, times: Array, queue: Array, count: int, base: Array, batch: Array
) -> None:
    if cells.shape[1] == 4:
        for i in range(count):
            c = queue[i]
            t0, t1 = times[cells[c, 0]], times[cells[c, 1]]
            t2, t3 = times[cells[c, 2]], times[cells[c, 3]]
            base[i] = first = min(min(t0, t1), min(t2, t3))
            batch[i], batch[BATCH + i] = t0 - first, t1 - first
            batch[2 * BATCH + i], batch[3 * BATCH + i] = t2 - first, t3 - first
            for k in range(6):
                batch[EDGES + k * BATCH + i] = edges[c, k]
    else:
        for i in range(count):
            c = queue[i]
            base[i] = first = min(times[cells[c, 0]], times[cells[c, 1]], times[cells[c, 2]])
            for k in range(3):
                batch[k * BATCH + i] = times[cells[c, k]] - first
                batch[EDGES + k * BATCH + i] = edges[c, k]


@helper
def bit(v: int) -> np.uint64:
    return np.uint64(1) << np.uint64(v & 63)


@helper
def list_band(times: Array, lists: Lists, limit: float) -> tuple[int, float]:
    """List the active vertices up to a time. Returns their number, and the first time beyond."""
    count = 0
    earliest = np.inf
    for word in range(len(lists.active)):
        bits = lists.active[word]
        while bits:
            vertex = np.uint32(64 * word + trailing_zeros(bits))
            bits &= bits - np.uint64(1)
            due = times[vertex] <= limit
            lists.serving[np.uint32(count)] = vertex
            count += due
            earliest = min(earliest, np.inf if due else times[vertex])
    return count, earliest


@helper
def prefetch_stars(cells: Cells, lists: Lists, served: int) -> None:
    serving = lists.serving
    prefetch(cells.star_start, serving[served + 8])
    prefetch(lists.changed_at, serving[served + 8])
    prefetch(cells.star, cells.star_start[serving[served + 4]])
    prefetch(cells.star, cells.star_start[serving[served + 4]] + 16)
    prefetch(lists.solved_at, cells.star[cells.star_start[serving[served + 1]]])


@helper
def queue_star(cells: Cells, lists: Lists, v: int, queued: int, tick: int, waiting: int) -> int:
    """Queue a vertex's cells that have not seen its latest time. Returns the queue's length."""
    first = queued
    changed = lists.changed_at[v]
    for k in range(cells.star_start[v], cells.star_start[v + 1]):
        c = cells.star[np.uint32(k)]
        seen = lists.solved_at[c]
        lists.queue[np.uint32(queued)] = c
        queued += (seen < changed) & (seen >= waiting)
        lists.solved_at[c] = seen + 1 if seen < waiting else (tick if seen < changed else seen)
    for i in range(first, queued):
        prefetch(cells.corners, lists.queue[i] * cells.corners.shape[1])
        prefetch(cells.edges, lists.queue[i] * cells.edges.shape[1])
    return queued


@helper
def _apply_gains(
    corners: Array, wave: _Wave, lists: Lists, batch: _Batch, count: int, tick: int
) -> float:
    """Lower the times that a batch has improved. Returns the earliest of them."""
    n_gains = 0
    earliest = np.inf
    for corner in range(corners.shape[1]):
        for slot in range(corner * BATCH, corner * BATCH + count):
            batch.gains[np.uint32(n_gains)] = slot
            n_gains += batch.values[np.uint32(RESULTS + slot)] < np.inf
    for k in range(n_gains):
        lane = np.uint32(batch.gains[k] % BATCH)
        c = lists.queue[lane]
        v = corners[c, np.uint32(batch.gains[k] // BATCH)]
        time = batch.base[lane] + batch.values[np.uint32(RESULTS + batch.gains[k])]
        if time < wave.times[v]:
            if time < wave.times[v] - wave.tolerance:
                lists.changed_at[v] = tick
                lists.active[v >> 6] |= bit(v)
            wave.times[v] = time
            wave.source[v] = c
            earliest = min(earliest, time)
    return earliest


@kernel
def _propagate(
    cells: Cells, wave: _Wave, lists: Lists, batch: _Batch, band: float, waiting: int
) -> None:
    times, _, horizon, _ = wave
    tick = as_index(FIRST_TICK)
    earliest = np.inf
    for start in range(len(times)):
        if times[start] < np.inf:
            lists.active[start >> 6] |= bit(start)
            lists.changed_at[start] = tick
            earliest = min(earliest, times[start])
    while earliest < np.inf:
        n_serving, earliest = list_band(times, lists, earliest + band)
        served = queued = as_index(0)
        while served < n_serving or queued > 0:
            while served < n_serving and queued < BATCH:
                v = lists.serving[served]
                served += 1
                if served + 8 < n_serving:
                    prefetch_stars(cells, lists, served)
                lists.active[v >> 6] &= ~bit(v)
                if not (len(horizon) and times[v] > horizon[v]):
                    queued = queue_star(cells, lists, v, queued, tick, waiting)
            count = min(queued, BATCH)
            _load_batch(
                cells.corners, cells.edges, times, lists.queue, count, batch.base, batch.values
            )
            if cells.corners.shape[1] == 4:
                update_tetrahedra(batch.values)
            else:
                update_triangles(batch.values)
            tick += 1
            earliest = min(earliest, _apply_gains(cells.corners, wave, lists, batch, count, tick))
            queued -= count
            for i in range(queued):
                lists.queue[i] = lists.queue[count + i]
                lists.solved_at[lists.queue[i]] = tick
