"""The Fast Iterative Method for eight waves at once, one in each vector lane.

The waves share each cell's geometry, and the lists. Vertices are served in bands of their mean
time, so the more alike the waves are, the fewer visits a cell needs.
"""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal import fim
from geasi_dolfinx.forward.eikonal.bundle_updates import (
    TABLE_ROWS,
    measure_cells,
    solve_tetrahedron,
    solve_triangle,
)
from geasi_dolfinx.forward.eikonal.fim import FIRST_TICK, Cells, Lists
from geasi_dolfinx.forward.eikonal.lanes import LANES, Lanes, in_any, load, store
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.updates import BATCH, GAIN, Single
from geasi_dolfinx.jit import as_index, helper, kernel, lowest_bit

_BAND = 2.5  # In edge travel times. It is wider than one wave's, as the mean suits no lane exactly.
_QUEUED = 2**32 - 1  # A cell's stamp until it is solved.
_ZERO, _ONE, _NEVER = Single(0), Single(1), Single(np.inf)


def propagate_bundle(medium: Medium, times: Array, tolerance: float) -> None:
    """Spread the finite ``times``, a column a wave. ``tolerance`` is as for ``propagate``."""
    for waiting in medium.mesh.cells.shape[1] - 2, 0:
        cells, lists = fim.cells_of(medium), fim.new_lists(medium)
        means = np.empty(len(times))
        table = np.ones((TABLE_ROWS, LANES), np.float32)
        band = _BAND * medium.edge_time
        _propagate(
            cells, times, means, table, lists, band, Single(tolerance * medium.edge_time), waiting
        )
        if not fim.any_waiting(lists):
            return


@helper
def _solve_cells(
    cells: Cells,
    lists: Lists,
    times: Array,
    table: Array,
    some: Array,
    tick: int,
    tolerance: Single,
) -> None:
    """Up to eight, in turn. Each has a tick of its own, so none is queued for what it has seen."""
    corners = cells.corners
    for column in range(len(some)):
        for edge in range(cells.edges.shape[1]):
            table[edge, column] = cells.edges[some[column], edge]
    measure_cells(table, cells.edges.shape[1])
    last = corners.shape[1] - 1
    for column in range(len(some)):
        c = some[column]
        lists.solved_at[c] = tick + column
        vertices = corners[c, 0], corners[c, 1], corners[c, 2], corners[c, last]
        t0, t1 = load(times, vertices[0]), load(times, vertices[1])
        t2, t3 = load(times, vertices[2]), load(times, vertices[3])
        if last == 3:
            n0, n1, n2, n3 = solve_tetrahedron(table, column, t0, t1, t2, t3)
        else:
            n0, n1, n2 = solve_triangle(table, column, t0, t1, t2)
            n3 = n2
        stamp = tick + column
        _lower(times, lists.changed_at, lists.active, vertices[0], t0, n0, stamp, tolerance)
        _lower(times, lists.changed_at, lists.active, vertices[1], t1, n1, stamp, tolerance)
        _lower(times, lists.changed_at, lists.active, vertices[2], t2, n2, stamp, tolerance)
        _lower(times, lists.changed_at, lists.active, vertices[3], t3, n3, stamp, tolerance)


@helper
def _lower(
    times: Array,
    changed_at: Array,
    active: Array,
    v: int,
    old: Lanes,
    new: Lanes,
    tick: int,
    tolerance: Single,
) -> None:
    store(times, v, new)
    gains = in_any(new * GAIN + tolerance < old)
    changed_at[v] = max(changed_at[v], np.uint32(tick * gains))
    active[v >> 6] |= np.uint64(gains) << np.uint64(v & 63)


@helper
def _update_means(times: Array, active: Array, means: Array) -> float:
    """For the active vertices, over the waves that have reached them. Returns the least."""
    earliest = np.inf
    for word in range(len(active)):
        bits = active[word]
        while bits:
            v = np.uint32(64 * word + lowest_bit(bits))
            bits &= bits - np.uint64(1)
            total = count = _ZERO
            for lane in range(LANES):
                total += times[v, lane] if times[v, lane] < _NEVER else _ZERO
                count += _ONE if times[v, lane] < _NEVER else _ZERO
            means[v] = total / count
            earliest = min(earliest, means[v])
    return earliest


@kernel
def _propagate(
    cells: Cells,
    times: Array,
    means: Array,
    table: Array,
    lists: Lists,
    band: float,
    tolerance: Single,
    waiting: int,
) -> None:
    tick = as_index(FIRST_TICK)
    for start in range(len(times)):
        if in_any(load(times, start) < _NEVER):
            lists.active[start >> 6] |= fim.bit(start)
            lists.changed_at[start] = tick
    earliest = _update_means(times, lists.active, means)
    while earliest < np.inf:
        n_serving = fim.list_band(means, lists, earliest + band)[0]
        served = as_index(0)
        while served < n_serving:
            queued = as_index(0)
            while served < n_serving and queued < BATCH:
                v = lists.serving[served]
                served += 1
                if served + 8 < n_serving:
                    fim.prefetch_stars(cells, lists, served)
                lists.active[v >> 6] &= ~fim.bit(v)
                queued = fim.queue_star(cells, lists, v, queued, as_index(_QUEUED), waiting)
            for first in range(0, queued, LANES):
                some = lists.queue[first : min(first + LANES, queued)]
                _solve_cells(cells, lists, times, table, some, tick + 1, tolerance)
                tick += LANES
        earliest = _update_means(times, lists.active, means)
