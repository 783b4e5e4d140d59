"""The derivative of a solve in the tissue.

A vertex is reached by a step u from its upwind facet, which takes ``d = sqrt(u·M u)``. So a change
of the metric delays it by ``u·δM u / 2d``, and that delay passes down the upwind weights.
"""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.start import UNREACHED, Front
from geasi_dolfinx.forward.sensitivity.upwind import Upwind
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.parallel import over_threads, threads_for


class Steps(NamedTuple):
    """The last step of the wave to some vertices, in their order in memory."""

    vertices: Array
    cells: Array  # Where the step's metric is read.
    vectors: Array
    durations: Array


def last_steps(
    medium: Medium, front: Front, links: Upwind, positions: Array, onsets: Array
) -> Steps:
    """The steps to the vertices of ``links``. One from a site is read at its middle."""
    points, times = medium.mesh.points, front.times
    vertices = np.flatnonzero(np.bincount(links.order))
    cells = front.source[vertices]
    vectors = np.empty((len(vertices), 3))
    durations = np.empty(len(vertices))
    _measure_steps(points, times, links, vertices, vectors, durations)
    started = np.flatnonzero(cells < UNREACHED)
    site, ends = -2 - cells[started], vertices[started]
    vectors[started] = points[ends] - positions[site]
    durations[started] = times[ends] - onsets[site]
    cells[started] = medium.locator.project(points[ends] - vectors[started] / 2).cells
    return Steps(vertices, cells, vectors, durations)


def squares_of(vectors: Array) -> Array:
    """The derivative of each vector's squared length in the six components of a metric."""
    x, y, z = vectors.T
    return np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])


def delay_per_metric(medium: Medium, steps: Steps) -> Array:
    """Each step's derivative in the six components of its cell's metric."""
    products = squares_of(steps.vectors)
    squared = np.einsum("ni,ni->n", products, medium.metric.cell[steps.cells])
    return products * (steps.durations / (2 * squared.clip(min=1e-300)))[:, None]


@kernel
def _measure_steps(
    points: Array, times: Array, links: Upwind, vertices: Array, vectors: Array, durations: Array
) -> None:
    for i in range(len(vertices)):
        v = vertices[i]
        durations[i], vectors[i, 0], vectors[i, 1], vectors[i, 2] = 0.0, 0.0, 0.0, 0.0
        for p in range(3):
            parent, weight = links.parents[v, p], links.weights[v, p]
            durations[i] += weight * (times[v] - times[parent])
            for k in range(3):
                vectors[i, k] += weight * (points[v, k] - points[parent, k])


@kernel
def carry_down(links: Upwind, delays: Array, total: Array) -> None:
    """From each vertex's own delay to its whole delay. ``total`` starts as zeros."""
    for v in links.order:
        delay = delays[v]
        for p in range(3):
            delay += links.weights[v, p] * total[links.parents[v, p]]
        total[v] = delay


@kernel
def carry_up(links: Upwind, load: Array, total: Array) -> None:
    """The transpose of ``carry_down``. It uses up ``load``."""
    for i in range(len(links.order) - 1, -1, -1):
        v = links.order[i]
        share, load[v] = load[v], 0.0
        total[v] += share
        for p in range(3):
            load[links.parents[v, p]] += links.weights[v, p] * share


def carry_modes_down(
    links: Upwind,
    cells: Array,
    steps: Steps,
    delays: Array,
    modes: Array,
    counts: Array,
    kept: Array,
) -> Array:
    """``carry_down`` for many columns at once, at the ``kept`` vertices.

    Each field has a column for each of its first ``counts`` modes. There, a vertex's own delay is
    the field's column of ``delays`` times the mode's mean over the corners of the step's cell.
    """
    n = len(links.parents)
    step_of, last_use, slots = np.empty(n, np.int32), np.zeros(n, np.int64), np.zeros(n, np.int32)
    step_of[steps.vertices], last_use[kept] = np.arange(len(steps.vertices)), len(links.order)
    places = np.empty((len(links.order), 4), np.int32)
    used = _assign_rows(links, last_use, slots, np.empty(n + 1, np.int32), places)

    def carry(fields: Array) -> Array:
        some, own_delays = counts[fields], np.ascontiguousarray(delays[:, fields])
        total = np.empty((used, some.sum()), np.float32)
        total[0], mean, own = 0.0, np.empty(some.max(), np.float32), np.empty_like(total[0])
        _carry_modes(
            links, places, cells, steps.cells, step_of, own_delays, modes, some, mean, own, total
        )
        return total[slots[kept]]

    # Each thread takes whole fields, with about as many columns as the others.
    thread = (np.cumsum(counts) - counts // 2 - 1) * threads_for(len(places)) // counts.sum()
    parts = over_threads(carry, [np.flatnonzero(thread == k) for k in np.unique(thread)])
    return parts[0] if len(parts) == 1 else np.hstack(parts)


@kernel
def _assign_rows(links: Upwind, last_use: Array, slots: Array, free: Array, places: Array) -> int:
    """Note the rows of each visit's parents, then its own. Row 0 stands for a vertex not yet seen.

    A row is given to another vertex once nothing needs it, so that the work stays in the cache.
    """
    order, parents, used, n_free = links.order, links.parents, 1, 0
    for i in range(len(order)):
        for p in range(4):
            v = parents[order[i], p] if p < 3 else order[i]
            last_use[v] = max(last_use[v], i)
    for i in range(len(order)):
        for p in range(3):
            places[i, p] = slots[parents[order[i], p]]
        if slots[order[i]] == 0:
            slots[order[i]] = free[n_free - 1] if n_free else used
            used, n_free = used + (n_free == 0), max(n_free - 1, 0)
        places[i, 3] = slots[order[i]]
        for p in range(4):
            v = parents[order[i], p] if p < 3 else order[i]
            if last_use[v] == i and slots[v] > 0:
                free[n_free], slots[v] = slots[v], 0
                n_free += 1
    return used


@kernel
def _carry_modes(
    links: Upwind,
    places: Array,
    cells: Array,
    step_cells: Array,
    step_of: Array,
    delays: Array,
    modes: Array,
    counts: Array,
    mean: Array,
    own: Array,
    total: Array,
) -> None:
    order, weights, last = links.order, links.weights, cells.shape[1] - 1
    part = np.float32(1 / (last + 1))
    fourth = part if last == 3 else np.float32(0)
    for i in range(len(order)):
        v = order[i]
        step = step_of[v]
        corners = cells[step_cells[step]]
        p, q, r, s = modes[corners[0]], modes[corners[1]], modes[corners[2]], modes[corners[last]]
        for k in range(len(mean)):
            mean[k] = part * (p[k] + q[k] + r[k]) + fourth * s[k]
        a, b, c = total[places[i, 0]], total[places[i, 1]], total[places[i, 2]]
        wa, wb, wc, mine = weights[v, 0], weights[v, 1], weights[v, 2], total[places[i, 3]]
        for k in range(len(own)):
            own[k] = wa * a[k] + wb * b[k] + wc * c[k]
        first = 0
        for field in range(len(counts)):
            delay = np.float32(delays[step, field])
            source, target = own[first : first + counts[field]], mine[first : first + counts[field]]
            for k in range(len(target)):
                target[k] = source[k] + delay * mean[k]
            first += counts[field]
