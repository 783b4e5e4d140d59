"""The travel time along a short straight ray that is bent, where it must be, to stay in tissue."""

import math
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Metric, trace
from geasi_dolfinx.geometry.simplex import (
    Weights,
    basis_slopes,
    centroid,
    clamp,
    interpolate,
    weights_at,
)
from geasi_dolfinx.geometry.topology import Topology
from geasi_dolfinx.geometry.vectors import (
    ZERO,
    Vector,
    advance,
    apply,
    dot,
    norm,
    row,
    scale,
    subtract,
    tensor_row,
)
from geasi_dolfinx.jit import helper, kernel

_MAX_CELLS = 64


class Trail(NamedTuple):
    """What a ray's time depends on: four entries for each cell that it crosses."""

    rows: Array  # Of ``Metric.vertex``.
    slopes: Array  # The time's derivative in the chord's squared length in that row's metric.


def empty_trail() -> Trail:
    """Room for the longest ray."""
    return Trail(np.empty(4 * _MAX_CELLS, np.int64), np.empty(4 * _MAX_CELLS))


@helper
def _between(a: Weights, b: Weights, s: float) -> Weights:
    r = 1.0 - s
    return r * a[0] + s * b[0], r * a[1] + s * b[1], r * a[2] + s * b[2], r * a[3] + s * b[3]


@helper
def _has_corner(cells: Array, cell: int, vertex: int) -> bool:
    found = False
    for j in range(cells.shape[1]):
        found |= cells[cell, j] == vertex
    return found


@helper
def _pace(squares: Weights, w: Weights) -> float:
    return math.sqrt(w[0] * squares[0] + w[1] * squares[1] + w[2] * squares[2] + w[3] * squares[3])


@kernel
def ray_time(
    mesh: Topology,
    metric: Metric,
    cell: int,
    x: Vector,
    y: Vector,
    end_vertex: int,
    end_cell: int,
    trail: Trail,
) -> tuple[float, Vector, int]:
    """The time from ``x`` in ``cell`` to ``y``, its gradient in ``x``, and the length of its trail.

    The ray walks from cell to neighbouring cell until it is in ``end_cell`` or beside
    ``end_vertex``, so it cannot cross a gap; the time is infinite if it never gets there. Where
    the chord leaves the tissue, the crossings are pulled back onto the facets and the detour is
    charged. The metric is P1 within a material, which makes the time smooth in ``x``.
    """
    points, cells, neighbours = mesh.points, mesh.cells, mesh.neighbours
    by_cell, by_vertex, divide = metric.cell, metric.vertex, metric.divide
    chord, last = subtract(y, x), cells.shape[1] - 1
    if dot(chord, chord) == 0.0:
        return 0.0, ZERO, 0
    # From just inside the cell, the walk is well defined also for a site on a vertex or facet.
    inner = advance(x, 1e-7, subtract(centroid(points, cells, cell), x))
    time, gradient, length, waypoint = 0.0, ZERO, 0.0, x
    s, previous, pace_before, crossing_slope = 0.0, -1, 0.0, ZERO
    for crossed in range(_MAX_CELLS):
        slopes, origin = basis_slopes(points, cells, cell), row(points, cells[cell, 0])
        at_x = weights_at(slopes, subtract(inner, origin))
        at_y = weights_at(slopes, subtract(y, origin))
        arrived = cell == end_cell or _has_corner(cells, cell, end_vertex)
        s_exit, leave = 1.0, -1
        if not arrived:
            s_exit = np.inf
            for j in range(last + 1):
                other = neighbours[cell, j]
                if other >= 0 and other != previous and at_x[j] > at_y[j]:
                    crossing = at_x[j] / (at_x[j] - at_y[j])
                    if crossing < s_exit:
                        s_exit, leave = crossing, j
            if leave < 0 or s_exit > 1.5:
                break
            s_exit = min(max(s_exit, s), 1.0)

        kind = trace(by_cell, cell)
        rows = trail.rows[4 * crossed :]
        for j in range(4):
            corner = cells[cell, min(j, last)]
            rows[j] = 2 * corner + (kind > divide[corner])
        m0 = apply(tensor_row(by_vertex, rows[0]), chord)
        m1 = apply(tensor_row(by_vertex, rows[1]), chord)
        m2 = apply(tensor_row(by_vertex, rows[2]), chord)
        m3 = apply(tensor_row(by_vertex, rows[3]), chord)
        squares = dot(m0, chord), dot(m1, chord), dot(m2, chord), dot(m3, chord)
        middle = 0.5 * (s + s_exit)
        w = clamp(_between(at_x, at_y, middle))
        pace = _pace(squares, w)
        pull = advance(advance(advance(scale(m0, w[0]), w[1], m1), w[2], m2), w[3], m3)
        drift = ZERO
        for j in range(1, 4):
            drift = advance(drift, squares[j] - squares[0], slopes[j])
        time += (s_exit - s) * pace
        for j in range(4):
            trail.slopes[4 * crossed + j] = w[j] * (s_exit - s) / (2 * pace)
        gradient = advance(gradient, (s - s_exit) / pace, advance(pull, 0.5 * (middle - 1), drift))
        if divide[cells[cell, 0]] < np.inf or divide[cells[cell, 1]] < np.inf:
            # Moving x also moves the place where the ray changes material.
            pace_after = _pace(squares, clamp(_between(at_x, at_y, s)))
            gradient = advance(gradient, pace_before - pace_after, crossing_slope)

        if arrived:
            detour = (length + norm(subtract(y, waypoint))) / norm(chord)
            for j in range(4 * crossed + 4):
                trail.slopes[j] *= detour
            return time * detour, scale(gradient, detour), 4 * crossed + 4
        w = clamp(_between(at_x, at_y, s_exit))
        point = interpolate(points, cells, cell, w)
        length += norm(subtract(point, waypoint))
        crossing_slope = ZERO
        if s_exit > 1e-5 and at_x[leave] - at_y[leave] > 1e-3:
            crossing_slope = scale(slopes[leave], (1.0 - s_exit) / (at_x[leave] - at_y[leave]))
        waypoint, s, pace_before = point, s_exit, _pace(squares, w)
        previous, cell = cell, neighbours[cell, leave]
    return np.inf, ZERO, 0
