"""A coarse mesh on some of a fine one's vertices, with no mesher.

Each vertex joins a kept one nearby, and a cell stays if its corners join different ones. Cells may
then overlap a little, which a path does not mind. Vertices join only along the tissue, and those
of the boundary only along that, so no gap is bridged and a thin wall keeps both its sides.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.ordering import sort_cells
from geasi_dolfinx.geometry.simplex import basis_slopes, clamp, weights_at
from geasi_dolfinx.geometry.topology import Topology, facets, is_flat, stars_of
from geasi_dolfinx.geometry.vectors import norm, row, subtract
from geasi_dolfinx.jit import as_index, kernel


class Coarsening(NamedTuple):
    """A coarse mesh, in the terms of its fine one.

    Attributes:
        kept: The fine number of each coarse vertex, ascending.
        owners: The coarse vertex that each fine one has joined; -1 if it has no cell.
        cells: The coarse vertices of each coarse cell, ascending, in lexical order.
        parents: The fine cell that each has grown from.
    """

    kept: Array
    owners: Array
    cells: Array
    parents: Array


class _Joining(NamedTuple):
    owners: Array  # For each vertex, the fine number of the kept one that it has joined so far.
    gaps: Array  # Its distance from that one. A negative one cannot be bettered.
    seen_from: Array
    queue: Array


def coarsen(mesh: Topology, spacing: float) -> Coarsening:
    """Keep vertices that are ``spacing`` apart, and nearer ones where the tissue is narrow."""
    count = len(mesh.points)
    skin = facets(mesh.cells, mesh.neighbours < 0)
    on_skin = skin, *stars_of(skin, count)
    reach = np.full(count, spacing)
    while True:
        joining = _Joining(*(np.full(count, first) for first in (-1, np.inf, -1, -1)))
        _join(mesh.points, *on_skin, reach, joining)
        joining.gaps[joining.owners >= 0] = -1
        joining.seen_from[:] = -1
        _join(mesh.points, mesh.cells, mesh.star_start, mesh.star, reach, joining)
        found = _coarsening(mesh, joining.owners)
        if not (torn := _torn(mesh, found)).any():
            return found
        reach[torn] /= 2


def _coarsening(mesh: Topology, owners: Array) -> Coarsening:
    kept = np.flatnonzero(owners == np.arange(len(owners)))
    number = np.full(len(owners) + 1, -1, np.int32)
    number[kept] = np.arange(len(kept))
    owners, survives = number[owners], np.empty(len(mesh.cells), bool)
    _mark_distinct(mesh.cells, owners, survives)
    parents = np.flatnonzero(survives)
    cells, order = sort_cells(mesh.cells[parents], owners)
    is_new = np.append(True, (cells[1:] != cells[:-1]).any(axis=1))[: len(cells)]
    proper = is_new & ~is_flat(mesh.points[kept], cells)
    return Coarsening(kept, owners, cells[proper], parents[order[proper]])


def _torn(mesh: Topology, coarse: Coarsening) -> Array:
    """Marks the fine vertices round any edge that no two coarse cells in a row stand in for."""
    cells, count = coarse.cells, len(coarse.kept)
    start, star = stars_of(cells, count)
    stars = sparse.csr_array((np.ones(len(star), bool), star, start), (count, len(cells)))
    near = stars @ stars.T
    near = near @ near
    lost = np.zeros(count + 1, bool)
    first, others = (np.asarray(part, np.int32) for part in (near.indptr, near.indices))
    marks = np.full(count, -1, np.int32)
    _mark_lost(mesh, coarse.owners, np.argsort(coarse.owners), first, others, marks, lost)
    # Where each vertex is kept, only a flat cell can be missing.
    is_joined = np.bincount(coarse.owners + 1, minlength=count + 1)[1:] > 1
    return np.append(lost[:-1] & is_joined, False)[coarse.owners]


def interpolation(points: Array, coarse: Topology, owners: Array) -> sparse.csr_array:
    """The matrix from values at the coarse vertices to all fine ``points``.

    Each point reads a cell at its own coarse vertex, and so none beyond a gap.
    """
    cells, weights = np.zeros(len(points), np.int64), np.zeros((len(points), 4))
    _weigh(
        points, coarse, owners, np.argsort(owners), np.full(len(points), -np.inf), cells, weights
    )
    corners = coarse.cells.shape[1]
    starts = np.arange(len(points) + 1) * corners
    entries = weights[:, :corners].flatten(), coarse.cells[cells].ravel(), starts
    matrix = sparse.csr_array(entries, (len(points), len(coarse.points)))
    matrix.eliminate_zeros()  # Zero times an unreached vertex's infinity would be NaN.
    return matrix


@kernel
def _join(
    points: Array, cells: Array, star_start: Array, star: Array, reach: Array, joining: _Joining
) -> None:
    """Kept vertices take those within reach that no other is nearer to. Then the rest are kept."""
    owners, gaps, seen_from, queue = joining
    for turn in range(2 * len(points)):
        seed = turn % len(points)
        if (
            owners[seed] != (seed if turn == seed else -1)
            or star_start[seed] == star_start[seed + 1]
        ):
            continue
        owners[seed], gaps[seed], queue[0] = seed, -1.0, seed
        done, count = 0, 1
        while done < count:
            for k in range(star_start[queue[done]], star_start[queue[done] + 1]):
                for v in cells[star[k]]:
                    if seen_from[v] != seed:
                        seen_from[v] = seed
                        gap = norm(subtract(row(points, v), row(points, seed)))
                        if gap < min(reach[v], gaps[v]):
                            owners[v], gaps[v], queue[count] = seed, gap, v
                            count += 1
            done += 1


@kernel
def _mark_distinct(cells: Array, owners: Array, distinct: Array) -> None:
    for c in range(len(cells)):
        distinct[c] = True
        for j in range(1, cells.shape[1]):
            for i in range(j):
                distinct[c] &= owners[cells[c, i]] != owners[cells[c, j]]


@kernel
def _mark_lost(
    mesh: Topology,
    owners: Array,
    order: Array,
    start: Array,
    near: Array,
    marks: Array,
    lost: Array,
) -> None:
    """``order`` lists the fine vertices by their owners."""
    latest = -1
    for v in order:
        own = as_index(owners[v])
        if own != latest:
            latest = own
            for k in range(start[own], start[own + 1]):
                marks[near[k]] = own
        for k in range(mesh.star_start[v], mesh.star_start[v + 1]):
            for other in mesh.cells[mesh.star[k]]:
                if marks[owners[other]] != own:
                    lost[own] = True


@kernel
def _weigh(
    points: Array,
    coarse: Topology,
    owners: Array,
    order: Array,
    depths: Array,
    cells: Array,
    weights: Array,
) -> None:
    """Give each point the cell that it lies deepest in. ``order`` lists them by their owners."""
    first = 0
    while first < len(order):
        own, end = as_index(owners[order[first]]), first
        while end < len(order) and owners[order[end]] == own:
            end += 1
        for k in range(coarse.star_start[max(own, 0)], coarse.star_start[own + 1]):
            cell = as_index(coarse.star[k])
            slopes = basis_slopes(coarse.points, coarse.cells, cell)
            origin = row(coarse.points, coarse.cells[cell, 0])
            for v in order[first:end]:
                w = weights_at(slopes, subtract(row(points, v), origin))
                depth = min(w[0], w[1], w[2], w[coarse.cells.shape[1] - 1])
                if depth > depths[v]:
                    depths[v], cells[v] = depth, cell
                    weights[v, 0], weights[v, 1], weights[v, 2], weights[v, 3] = clamp(w)
        first = end
