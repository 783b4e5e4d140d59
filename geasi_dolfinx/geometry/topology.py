"""Which cells meet at a vertex or a facet."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.geometry.vectors import cross, dot, norm, row, subtract
from geasi_dolfinx.jit import kernel


class Topology(NamedTuple):
    """A mesh as kernels see it. The corners of each cell ascend."""

    points: Array
    cells: Array
    star_start: Array  # The cells around vertex v are star[star_start[v] : star_start[v + 1]].
    star: Array
    neighbours: Array  # The cell across the facet opposite each corner, or -1.


def connect(points: Array, cells: Array) -> Topology:
    """Build the topology of cells whose corners ascend."""
    start, star = stars_of(cells, len(points))
    mesh = Topology(points, cells, start, star, np.full_like(cells, -1))
    _pair_facets(mesh, np.empty((3 * int(np.diff(start).max()), 4), np.int32), start * 0 - 1)
    return mesh


def stars_of(cells: Array, count: int) -> tuple[Array, Array]:
    """The cells round each of ``count`` vertices, as ``Topology`` holds them."""
    start, star = np.zeros(count + 1, np.int32), np.empty(cells.size, np.int32)
    np.cumsum(np.bincount(cells.ravel(), minlength=count), out=start[1:])
    _fill_stars(cells, start.copy(), star)
    return start, star


def facets(cells: Array, chosen: Array) -> Array:
    """The vertices of the facets opposite the corners where ``chosen`` is true."""
    cell, corner = np.nonzero(chosen)
    others = np.arange(cells.shape[1]) != corner[:, None]
    return cells[cell][others].reshape(len(cell), cells.shape[1] - 1)


def outer_facets(cells: Array) -> Array:
    """The facets that only one cell has, for cells in any order."""
    ascending = np.sort(cells, axis=1).astype(np.int32, order="C")
    mesh = connect(np.empty((ascending.max() + 1, 3)), ascending)
    return facets(ascending, mesh.neighbours < 0)


def signed_measures(points: Array, cells: Array) -> Array:
    """The length, area or volume of each simplex; negative for a flipped tetrahedron."""
    return _measured(points, cells)[0]


def measures(points: Array, cells: Array) -> Array:
    """The length, area or volume of each simplex."""
    return np.abs(signed_measures(points, cells))


def is_flat(points: Array, cells: Array) -> Array:
    """Whether each cell has no area or volume to speak of, beside its own edges."""
    size, edge = _measured(points, cells)
    return np.abs(size) <= 1e-10 * edge ** (cells.shape[1] - 1)


def _measured(points: Array, cells: Array) -> Array:
    found = np.empty((2, len(cells)))
    _measure(in_3d(points), np.ascontiguousarray(cells, dtype=np.int32), found)
    return found


@kernel
def _measure(points: Array, cells: Array, found: Array) -> None:
    for c in range(len(cells)):
        origin = row(points, cells[c, 0])
        edge = subtract(row(points, cells[c, 1]), origin)
        found[0, c] = found[1, c] = norm(edge)
        if cells.shape[1] > 2:
            normal = cross(edge, subtract(row(points, cells[c, 2]), origin))
            found[0, c] = norm(normal) / 2
            if cells.shape[1] > 3:
                found[0, c] = dot(normal, subtract(row(points, cells[c, 3]), origin)) / 6


@kernel
def _fill_stars(cells: Array, cursor: Array, star: Array) -> None:
    for c in range(len(cells)):
        for j in range(cells.shape[1]):
            star[cursor[cells[c, j]]] = c
            cursor[cells[c, j]] += 1


@kernel
def _pair_facets(mesh: Topology, seen: Array, latest: Array) -> None:
    """Match facets at their lowest vertex; ``latest`` chains those with the same second one."""
    cells, neighbours, last = mesh.cells, mesh.neighbours, mesh.cells.shape[1] - 1
    for v in range(len(mesh.points)):
        count = 0
        for k in range(mesh.star_start[v], mesh.star_start[v + 1]):
            c = mesh.star[k]
            if cells[c, 1] < v:
                continue
            lowest = cells[c, 0] == v
            for j in range(1 if lowest else 0, last + 1 if lowest else 1):
                second = cells[c, 2 if j <= 1 else 1]
                third = cells[c, last - 1 if j == last else last]
                match = latest[second]
                while match >= 0 and seen[match, 1] != third:
                    match = seen[match, 3]
                if match < 0:
                    seen[count, 0], seen[count, 1] = second, third
                    seen[count, 2], seen[count, 3] = 4 * c + j, latest[second]
                    latest[second] = count
                    count += 1
                    continue
                other, corner = seen[match, 2] // 4, seen[match, 2] % 4
                neighbours[c, j] = other
                if neighbours[other, corner] < 0:  # A third cell at a facet links one way only.
                    neighbours[other, corner] = c
        for i in range(count):
            latest[seen[i, 0]] = -1


def mean_at_vertices(cells: Array, values: Array, count: int, missing: float) -> Array:
    """The mean over those of the cells round each vertex whose value is finite."""
    known = np.isfinite(values)
    corners = cells[known].ravel()
    sums = np.bincount(corners, values[known].repeat(cells.shape[1]), count)
    counts = np.bincount(corners, minlength=count)
    return np.where(counts > 0, sums / counts.clip(min=1), missing)
