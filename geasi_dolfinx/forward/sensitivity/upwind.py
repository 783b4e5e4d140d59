"""The upwind sweep: the derivative of the discrete solve.

A vertex's time is a weighted mean of the times on the facet that it was reached through, plus a
distance. The weights are optimal, so its derivative is the same mean of that facet's derivatives.
"""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.start import UNREACHED, Front
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives
from geasi_dolfinx.geometry.simplex import fastest_on_edge, fastest_on_face
from geasi_dolfinx.jit import helper, kernel, prefetch

_SLOTS = 3  # Where more waves than this collide, the weakest is left out.
_NEW, _OPEN, _AWAITED, _DONE = 0, 1, 2, 3
_LOOP_PASSES = 8


class Upwind(NamedTuple):
    """Which vertices each time was made from."""

    order: Array  # Parents before children. The vertices of a loop come several times.
    parents: Array
    weights: Array


def sweep(
    medium: Medium, front: Front, site_count: int, vertices: Array | None = None
) -> tuple[Derivatives, Upwind]:
    """The derivatives at every vertex, or at least at ``vertices`` and all that they depend on."""
    n = len(front.times)
    sites, values = np.full((n, _SLOTS), -1, np.int32), np.empty((n, _SLOTS, 4), np.float32)
    order = np.empty((1 + _LOOP_PASSES) * n, np.int32)
    links = Upwind(order, np.empty((n, 3), np.int32), np.empty((n, 3), np.float32))
    wanted = np.arange(n) if vertices is None else vertices.astype(np.int64)
    scratch = np.zeros(n, np.int8), np.empty(n, np.int32), np.empty(n, np.int32)
    cells, everywhere = medium.mesh.cells, vertices is None
    count = _sweep(cells, medium.edges, front, wanted, everywhere, sites, values, *links, *scratch)
    return Derivatives(sites, values, site_count, medium.gdim), links._replace(
        order=order[:count].copy()
    )


@helper
def _edge(edges: Array, cell: int, i: int, j: int) -> float:
    low, high = min(i, j), max(i, j)
    return 1.0 * edges[cell, high * (high - 1) // 2 + low]


@helper
def _link(
    cells: Array, edges: Array, times: Array, cell: int, v: int, parents: Array, weights: Array
) -> None:
    """Repeat the local solve that set vertex ``v``, for its weights."""
    last, own = cells.shape[1] - 1, 0
    for corner in range(1, last + 1):
        own += corner * (cells[cell, corner] == v)
    i, j, k = int(own == 0), 1 + int(own <= 1), last - int(own == last)
    a, b, c = cells[cell, i], cells[cell, j], cells[cell, k]
    aa, bb = _edge(edges, cell, own, i), _edge(edges, cell, own, j)
    ab = 0.5 * (aa + bb - _edge(edges, cell, i, j))
    if last == 2:
        s = fastest_on_edge(times[a], times[b], aa, bb, ab)[1]
        w = (1.0 - s, s, 0.0)
    else:
        cc = _edge(edges, cell, own, k)
        ac = 0.5 * (aa + cc - _edge(edges, cell, i, k))
        bc = 0.5 * (bb + cc - _edge(edges, cell, j, k))
        w = fastest_on_face((times[a], times[b], times[c]), (aa, bb, cc), (ab, ac, bc))[1]
    main = a if w[0] > 0 else (b if w[1] > 0 else c)  # Stands in for a parent with no weight.
    parents[v, 0], parents[v, 1] = main, b if w[1] > 0 else main
    parents[v, 2] = c if w[2] > 0 else main
    weights[v, 0], weights[v, 1], weights[v, 2] = w


@helper
def _blend(v: int, parents: Array, weights: Array, sites: Array, values: Array) -> None:
    a, b, c = parents[v, 0], parents[v, 1], parents[v, 2]
    site = sites[a, 0]
    same = (site >= 0) & (sites[b, 0] == site) & (sites[c, 0] == site)
    if same & (sites[a, 1] < 0) & (sites[b, 1] < 0) & (sites[c, 1] < 0):  # Away from collisions.
        wa, wb, wc = weights[v, 0], weights[v, 1], weights[v, 2]
        for k in range(3):
            values[v, 0, k] = wa * values[a, 0, k] + wb * values[b, 0, k] + wc * values[c, 0, k]
        sites[v, 0], sites[v, 1], sites[v, 2], values[v, 0, 3] = site, -1, -1, 1.0
        return
    used = 0
    for p in range(3):
        parent, weight = parents[v, p], weights[v, p]
        for theirs in range(_SLOTS if weight > 0 else 0):
            site = sites[parent, theirs]
            if site < 0 or weight * values[parent, theirs, 3] < 1e-5:
                break
            slot = 0
            while slot < used and sites[v, slot] != site:
                slot += 1
            if slot < used:
                for k in range(4):
                    values[v, slot, k] += weight * values[parent, theirs, k]
            else:
                slot = min(used, _SLOTS - 1)
                if used == _SLOTS and values[v, slot, 3] > weight * values[parent, theirs, 3]:
                    continue
                sites[v, slot], used = site, slot + 1
                for k in range(4):
                    values[v, slot, k] = weight * values[parent, theirs, k]
            while slot > 0 and values[v, slot, 3] > values[v, slot - 1, 3]:
                sites[v, slot], sites[v, slot - 1] = sites[v, slot - 1], sites[v, slot]
                for k in range(4):
                    stronger = values[v, slot, k]
                    values[v, slot, k], values[v, slot - 1, k] = values[v, slot - 1, k], stronger
                slot -= 1
    # Delaying all sites delays every vertex as much, so the time derivatives must sum to one.
    total = np.float32(0)
    for slot in range(used):
        total += values[v, slot, 3]
    for slot in range(used):
        for k in range(4):
            values[v, slot, k] /= total
    for slot in range(used, _SLOTS):
        sites[v, slot] = -1


@kernel
def _sweep(
    cells: Array,
    edges: Array,
    front: Front,
    wanted: Array,
    everywhere: bool,
    sites: Array,
    values: Array,
    order: Array,
    parents: Array,
    weights: Array,
    state: Array,
    stack: Array,
    looped: Array,
) -> int:
    """Visit parents before children, depth first.

    In obtuse cells two vertices can depend on each other. Those finished while such a loop is
    open are blended again, a few times over, once it has closed.
    """
    times, source, start_gradient = front
    for v in range(len(times) if everywhere else 0):  # In memory order, which is faster.
        ahead = source[min(v + 8, len(times) - 1)]
        prefetch(cells, ahead * cells.shape[1])
        prefetch(edges, ahead * edges.shape[1])
        if source[v] >= 0:
            _link(cells, edges, times, source[v], v, parents, weights)
    open_loops = n_looped = done = 0
    for root in wanted:
        stack[0], size = root, int(state[root] == _NEW)
        while size > 0:
            v = stack[size - 1]
            if source[v] >= 0:
                if state[v] == _NEW:
                    state[v] = _OPEN
                    if not everywhere:
                        _link(cells, edges, times, source[v], v, parents, weights)
                waiting = -1
                for p in range(3):
                    parent = parents[v, p]
                    waiting = parent if state[parent] == _NEW else waiting
                    if state[parent] == _OPEN:
                        state[parent] = _AWAITED
                        open_loops += 1
                if waiting >= 0:
                    stack[size] = waiting
                    size += 1
                    continue
                _blend(v, parents, weights, sites, values)
                order[done] = v
                done += 1
                if open_loops > 0:
                    looped[n_looped] = v
                    n_looped += 1
                    open_loops -= state[v] == _AWAITED
                    if open_loops == 0:
                        for i in range(_LOOP_PASSES * n_looped):
                            _blend(looped[i % n_looped], parents, weights, sites, values)
                            order[done] = looped[i % n_looped]
                            done += 1
                        n_looped = 0
            elif source[v] != UNREACHED:
                sites[v, 0], values[v, 0, 3] = -2 - source[v], 1.0
                for k in range(3):
                    values[v, 0, k] = start_gradient[v, k]
                    parents[v, k], weights[v, k] = v, 0.0
                order[done] = v
                done += 1
            state[v] = _DONE
            size -= 1
    return done
