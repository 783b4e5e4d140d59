"""The times that a wave starts from, at the vertices around each site."""

import math
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import JUMP, Medium, Metric, trace
from geasi_dolfinx.forward.eikonal.rays import Trail, empty_trail, ray_time
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.geometry.simplex import centroid, fastest_on_face
from geasi_dolfinx.geometry.topology import Topology
from geasi_dolfinx.geometry.vectors import (
    ZERO,
    Symmetric,
    Vector,
    advance,
    apply,
    dot,
    norm,
    row,
    scale,
    set_row,
    subtract,
    tensor_row,
)
from geasi_dolfinx.jit import as_index, helper, kernel

_RADIUS = 2.5  # Of the ball, in local edge lengths.
_CORE = 0.65  # Beyond this part of the radius the start is delayed, so that the solver takes over.
_RIM_DELAY = 0.3
_RELAYS = 4
UNREACHED = -1


class Front(NamedTuple):
    """The times at the vertices, and where each one came from."""

    times: Array
    source: Array  # A cell; or UNREACHED; or -2 - i where site i's start stands.
    start_gradient: Array  # Where a start stands: its gradient in the site's position.


class Bends(NamedTuple):
    """For each vertex of a ball, the point at which its ray enters faster tissue, if it does."""

    points: Array  # Or else its site.
    cells: Array  # The cell before that point, or -1; and the cell after it.


def empty_bends(medium: Medium) -> Bends:
    """Room for every vertex."""
    count = len(medium.mesh.points)
    return Bends(np.empty((count, 3)), np.empty((count, 2), np.int64))


def start_front(
    medium: Medium, located: Located, onsets: Array, ball: bool, bends: Bends | None = None
) -> Front:
    """The front before it spreads: a ball round each site, or only the corners of its cell."""
    mesh, metric, n = medium.mesh, medium.metric, len(medium.mesh.points)
    front = Front(np.full(n, np.inf), np.full(n, UNREACHED, np.int32), np.empty((n, 3), np.float32))
    if ball:
        scratch = np.zeros(n, np.int32), np.empty(n, np.int32), np.empty((_RELAYS, 3))
        notes = bends or empty_bends(medium), empty_trail()
        _start_balls(mesh, metric, located.points, located.cells, onsets, front, *notes, *scratch)
    else:
        _start_cells(mesh, metric, located.points, located.cells, onsets, front)
    return front


@helper
def _offer(front: Front, vertex: int, site: int, time: float, gradient: Vector) -> None:
    if time < front.times[vertex]:
        front.times[vertex], front.source[vertex] = time, -2 - site
        set_row(front.start_gradient, vertex, gradient)


@helper
def _offer_cone(
    mesh: Topology, m: Symmetric, cell: int, site: int, x: Vector, onset: float, front: Front
) -> None:
    for j in range(mesh.cells.shape[1]):
        chord = subtract(row(mesh.points, mesh.cells[cell, j]), x)
        time = math.sqrt(dot(chord, apply(m, chord)))
        gradient = scale(apply(m, chord), -1.0 / time) if time > 0.0 else ZERO
        _offer(front, mesh.cells[cell, j], site, onset + time, gradient)


@kernel
def _start_cells(
    mesh: Topology, metric: Metric, positions: Array, cells: Array, onsets: Array, front: Front
) -> None:
    for site in range(len(onsets)):
        m = tensor_row(metric.cell, cells[site])
        _offer_cone(mesh, m, cells[site], site, row(positions, site), onsets[site], front)


@helper
def _collect_ball(
    mesh: Topology, size: Array, cell: int, x: Vector, mark: int, marks: Array, ball: Array
) -> int:
    """List the vertices near ``x`` that are joined to its cell through others that are near."""
    points, cells, star, star_start = mesh.points, mesh.cells, mesh.star, mesh.star_start
    count = done = 0
    for j in range(cells.shape[1]):
        ball[count], marks[cells[cell, j]] = cells[cell, j], mark
        count += 1
    while done < count:
        centre = ball[done]
        done += 1
        for k in range(star_start[centre], star_start[centre + 1]):
            for j in range(cells.shape[1]):
                v = cells[star[k], j]
                if marks[v] != mark:
                    marks[v] = mark
                    if norm(subtract(row(points, v), x)) < _RADIUS * size[v]:
                        ball[count] = v
                        count += 1
    return count


@kernel
def _entry_point(
    points: Array, cells: Array, cell: int, corner: int, m: Symmetric, x: Vector
) -> tuple[float, Vector]:
    """The least time from ``x`` to the facet opposite a corner, and the point where it is met."""
    last = cells.shape[1] - 1
    a = subtract(row(points, cells[cell, 1 if corner == 0 else 0]), x)
    b = subtract(row(points, cells[cell, 2 if corner <= 1 else 1]), x)
    c = subtract(row(points, cells[cell, last - 1 if corner == last else last]), x)
    ma, mb, mc = apply(m, a), apply(m, b), apply(m, c)
    squares, products = (dot(a, ma), dot(b, mb), dot(c, mc)), (dot(a, mb), dot(a, mc), dot(b, mc))
    time, w = fastest_on_face(ZERO, squares, products)
    return time, advance(advance(advance(x, w[0], a), w[1], b), w[2], c)


@helper
def _find_relays(
    mesh: Topology, metric: Metric, cell: int, x: Vector, ball: Array, relays: Array
) -> None:
    """Note time, cell and corner of the nearest facets behind which tissue is much faster."""
    cells, by_cell, m = mesh.cells, metric.cell, tensor_row(metric.cell, cell)
    fast = trace(by_cell, cell) / JUMP
    for i in range(_RELAYS):
        relays[i, 0] = np.inf
    for v in ball:
        if metric.divide[v] == np.inf:
            continue
        for k in range(mesh.star_start[v], mesh.star_start[v + 1]):
            c = mesh.star[k]
            for j in range(cells.shape[1]):
                other = mesh.neighbours[c, j]
                if other < 0 or cells[c, 1 if j == 0 else 0] != v:
                    continue
                if trace(by_cell, other) < fast <= trace(by_cell, c):
                    time, worst = _entry_point(mesh.points, cells, c, j, m, x)[0], 0
                    for i in range(_RELAYS):
                        worst = i if relays[i, 0] > relays[worst, 0] else worst
                    if time < relays[worst, 0]:
                        relays[worst, 0], relays[worst, 1], relays[worst, 2] = time, c, j


@helper
def just_before(mesh: Topology, cell: int, y: Vector) -> Vector:
    """Where to aim for a point of a cell's facet: on its rim, a ray could end in another cell."""
    return advance(y, 1e-5, subtract(centroid(mesh.points, mesh.cells, cell), y))


@kernel
def _start_balls(
    mesh: Topology,
    metric: Metric,
    positions: Array,
    site_cells: Array,
    onsets: Array,
    front: Front,
    bends: Bends,
    trail: Trail,
    marks: Array,
    ball: Array,
    relays: Array,
) -> None:
    points, cells, none = mesh.points, mesh.cells, as_index(-1)
    for site in range(len(onsets)):
        x, home = row(positions, site), site_cells[site]
        m = tensor_row(metric.cell, home)
        count = _collect_ball(mesh, metric.size, home, x, site + 1, marks, ball)
        _find_relays(mesh, metric, home, x, ball[:count], relays)
        # Rays leave from the site itself, then from each point where it enters faster tissue.
        for relay in range(-1, _RELAYS):
            slow, cell, y, delay, delay_gradient = none, home, x, 0.0, ZERO
            along_x, along_y, along_z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
            if relay >= 0:
                if relays[relay, 0] == np.inf:
                    continue
                slow, corner = as_index(relays[relay, 1]), as_index(relays[relay, 2])
                cell, step = mesh.neighbours[slow, corner], 1e-6 * metric.size[ball[0]]
                y = _entry_point(points, cells, slow, corner, m, x)[1]
                aim = just_before(mesh, slow, y)
                delay, delay_gradient, _ = ray_time(mesh, metric, home, x, aim, none, slow, trail)
                moved = _entry_point(points, cells, slow, corner, m, advance(x, step, along_x))[1]
                along_x = scale(subtract(moved, y), 1.0 / step)
                moved = _entry_point(points, cells, slow, corner, m, advance(x, step, along_y))[1]
                along_y = scale(subtract(moved, y), 1.0 / step)
                moved = _entry_point(points, cells, slow, corner, m, advance(x, step, along_z))[1]
                along_z = scale(subtract(moved, y), 1.0 / step)
            for i in range(count):
                v = as_index(ball[i])
                if onsets[site] + delay >= front.times[v]:
                    continue
                time, g, _ = ray_time(mesh, metric, cell, y, row(points, v), v, none, trail)
                time += delay
                g = advance(
                    delay_gradient, 1.0, (dot(g, along_x), dot(g, along_y), dot(g, along_z))
                )
                offset, radius = subtract(x, row(points, v)), _RADIUS * metric.size[v]
                rim = (norm(offset) / radius - _CORE) / (1.0 - _CORE)
                if rim > 0.0:
                    rise = 2.0 * _RIM_DELAY * rim / ((1.0 - _CORE) * radius * norm(offset))
                    g = advance(scale(g, 1.0 + _RIM_DELAY * rim * rim), time * rise, offset)
                    time *= 1.0 + _RIM_DELAY * rim * rim
                if onsets[site] + time < front.times[v]:
                    set_row(bends.points, v, y)
                    bends.cells[v, 0], bends.cells[v, 1] = slow, cell
                _offer(front, v, site, onsets[site] + time, g)
