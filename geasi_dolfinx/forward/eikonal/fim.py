"""The Fast Iterative Method, with its active list served in bands of time.

Serving a vertex queues those of its cells that have not seen its latest time. Queued cells are
solved in batches for all their corners, and a corner that improves becomes active. The list
empties only at the fixed point of the P1 scheme, whatever the band's width. It is a set of bits,
so that each band is served in the order of memory.
"""

import numpy as np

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
from geasi_dolfinx.jit import helper, kernel, lowest_bit, prefetch

_BAND = 1.2  # In edge travel times.
_FIRST_TICK = 4  # A smaller stamp on a cell counts its corners that have been served.


def propagate(medium: Medium, times: Array, source: Array, horizon: Array | None = None) -> None:
    """Spread the finite ``times``; ``source`` receives the cell that each vertex is reached in.

    The wave stops at vertices that it reaches after their time in ``horizon``.
    """
    # A cell that waits for a whole facet is solved less often. The wave cannot then pass where
    # cells only touch, which leaves some waiting, and then none may wait.
    waiting = medium.mesh.cells.shape[1] - 2
    if horizon is None:
        stamps = _spread(medium, times, source, np.empty(0), waiting)
        if np.isfinite(times).all() or not np.any((stamps > 0) & (stamps < _FIRST_TICK)):
            return
    _spread(medium, times, source, np.empty(0) if horizon is None else horizon, 0)


def _spread(medium: Medium, times: Array, source: Array, horizon: Array, waiting: int) -> Array:
    mesh, n, stamps = medium.mesh, len(times), np.zeros(len(medium.mesh.cells), np.uint32)
    # Unsigned indices spare the kernel Python's check for negative ones.
    _propagate(
        mesh.cells.view(np.uint32),
        mesh.star_start.view(np.uint32),
        mesh.star.view(np.uint32),
        medium.edges,
        _BAND * medium.edge_time,
        waiting,
        times,
        source,
        horizon,
        stamps,
        np.zeros(n, np.uint32),
        np.zeros(n // 64 + 1, np.uint64),
        np.empty(n + 1, np.uint32),
        np.empty(BATCH + medium.largest_star, np.uint32),
        np.empty(4 * BATCH + 1, np.uint32),
        np.empty(BATCH),
        np.ones(BATCH_SIZE, np.float32),
    )
    return stamps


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
def _bit(v: int) -> np.uint64:
    return np.uint64(1) << np.uint64(v & 63)


@kernel
def _propagate(
    cells: Array,
    star_start: Array,
    star: Array,
    edges: Array,
    band: float,
    waiting: int,
    times: Array,
    source: Array,
    horizon: Array,
    solved_at: Array,
    changed_at: Array,
    active: Array,
    serving: Array,
    queue: Array,
    gains: Array,
    base: Array,
    batch: Array,
) -> None:
    tick, earliest = _FIRST_TICK, np.inf
    for start in range(len(times)):
        if times[start] < np.inf:
            active[start >> 6] |= _bit(start)
            changed_at[start], earliest = tick, min(earliest, times[start])
    while earliest < np.inf:
        limit, earliest, n_serving = earliest + band, np.inf, 0
        for word in range(len(active)):
            bits = active[word]
            while bits:
                vertex = np.uint32(64 * word + lowest_bit(bits))
                bits &= bits - np.uint64(1)
                due = times[vertex] <= limit
                serving[np.uint32(n_serving)] = vertex
                n_serving += due
                earliest = min(earliest, np.inf if due else times[vertex])
        served, queued = 0, 0
        while served < n_serving or queued > 0:
            while served < n_serving and queued < BATCH:
                v = serving[served]
                served += 1
                if served + 8 < n_serving:
                    prefetch(star_start, serving[served + 8])
                    prefetch(changed_at, serving[served + 8])
                    prefetch(star, star_start[serving[served + 4]])
                    prefetch(star, star_start[serving[served + 4]] + 16)
                    prefetch(solved_at, star[star_start[serving[served + 1]]])
                first = queued
                active[v >> 6] &= ~_bit(v)
                changed = changed_at[v]
                if len(horizon) and times[v] > horizon[v]:
                    continue
                for k in range(star_start[v], star_start[v + 1]):
                    c = star[np.uint32(k)]
                    seen = solved_at[c]
                    queue[np.uint32(queued)] = c
                    queued += (seen < changed) & (seen >= waiting)
                    solved_at[c] = (
                        seen + 1 if seen < waiting else (tick if seen < changed else seen)
                    )
                for i in range(first, queued):
                    prefetch(cells, queue[i] * cells.shape[1])
                    prefetch(edges, queue[i] * edges.shape[1])
            count = min(queued, BATCH)
            _load_batch(cells, edges, times, queue, count, base, batch)
            if cells.shape[1] == 4:
                update_tetrahedra(batch)
            else:
                update_triangles(batch)
            tick += 1
            n_gains = 0
            for corner in range(cells.shape[1]):
                for slot in range(corner * BATCH, corner * BATCH + count):
                    gains[np.uint32(n_gains)] = slot
                    n_gains += batch[np.uint32(RESULTS + slot)] < np.inf
            for k in range(n_gains):
                lane = np.uint32(gains[k] % BATCH)
                c = queue[lane]
                v = cells[c, np.uint32(gains[k] // BATCH)]
                time = base[lane] + batch[np.uint32(RESULTS + gains[k])]
                if time < times[v]:
                    times[v], source[v], changed_at[v] = time, c, tick
                    earliest = min(earliest, time)
                    active[v >> 6] |= _bit(v)
            queued -= count
            for i in range(queued):
                queue[i] = queue[count + i]
                solved_at[queue[i]] = tick
