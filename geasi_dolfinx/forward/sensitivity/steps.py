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
    cells, vectors, durations = (
        front.source[vertices],
        np.empty((len(vertices), 3)),
        np.empty(len(vertices)),
    )
    _measure_steps(points, times, links, vertices, vectors, durations)
    started = np.flatnonzero(cells < UNREACHED)
    site, ends = -2 - cells[started], vertices[started]
    vectors[started], durations[started] = (
        points[ends] - positions[site],
        times[ends] - onsets[site],
    )
    cells[started] = medium.locator.project(points[ends] - vectors[started] / 2).cells
    return Steps(vertices, cells, vectors, durations)


def delay_per_metric(medium: Medium, steps: Steps) -> Array:
    """Each step's derivative in the six components of its cell's metric."""
    x, y, z = steps.vectors.T
    products = np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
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


@kernel
def carry_modes_down(
    links: Upwind,
    cells: Array,
    cell_of: Array,
    strength: Array,
    modes: Array,
    own: Array,
    total: Array,
) -> None:
    """``carry_down`` for each column of ``total`` at once.

    A vertex's own delay is its ``strength`` times the mode's mean over the corners of its cell.
    """
    parents, weights, last = links.parents, links.weights, cells.shape[1] - 1
    for v in links.order:
        corners = cells[cell_of[v]]
        p, q, r, s = modes[corners[0]], modes[corners[1]], modes[corners[2]], modes[corners[last]]
        part = np.float32(strength[v] / (last + 1))
        fourth = part if last == 3 else np.float32(0)
        a, b, c = total[parents[v, 0]], total[parents[v, 1]], total[parents[v, 2]]
        wa, wb, wc, mine = weights[v, 0], weights[v, 1], weights[v, 2], total[v]
        for k in range(len(own)):
            own[k] = part * (p[k] + q[k] + r[k]) + fourth * s[k] + wa * a[k] + wb * b[k] + wc * c[k]
        for k in range(len(own)):
            mine[k] = own[k]
