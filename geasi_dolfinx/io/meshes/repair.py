"""Meshes as they really are: what can be mended is, with a note."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.topology import is_flat
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.notes import warn

_SAME_PLACE = 1e-8  # Of the diagonal.


class Repaired(NamedTuple):
    """A mesh that DOLFINx can take, and the way back to its file.

    Attributes:
        vertex_rows: The file's row of each vertex.
        cell_rows: The file's row of each cell.
        row_vertex: The vertex of each of the file's rows; -1 for an unused one.
    """

    points: Array
    cells: Array
    vertex_rows: Array
    cell_rows: Array
    row_vertex: Array


def repair(file: MeshFile, chosen: Array | None = None, for_waves: bool = True) -> Repaired:
    """Mend the file's mesh, or the part of it whose cells are ``chosen``.

    A mesh that is not ``for_waves`` only gives a shape, and gets no notes.
    """
    cell_rows = np.arange(len(file.cells)) if chosen is None else np.flatnonzero(chosen)
    used = np.flatnonzero(np.bincount(file.cells[cell_rows].ravel()))
    if (bad := used[~(np.abs(file.points[used]) < 1e15).all(axis=1)]).size:
        raise InputError(f"{file.path}: vertex {bad[0]} has a NaN or infinite coordinate. Mend it.")

    def note(count: int | np.integer, text: str) -> None:
        if count and for_waves:
            warn("%s: %d %s.", file.path.name, count, text)

    if chosen is None:
        note(len(file.points) - len(used), "vertices belong to no cell; they get no time")
    first_row = np.arange(len(file.points))
    first_row[used] = used[_first_at_same_place(file.points[used])]
    note((first_row[used] != used).sum(), "duplicated vertices were merged")

    cells = first_row[file.cells[cell_rows]]
    ascending = np.sort(cells, axis=1)
    proper = (np.diff(ascending, axis=1) > 0).all(axis=1)
    note((~proper).sum(), "cells with a repeated vertex were left out")
    repeated = repeats(ascending) & proper
    note(repeated.sum(), "cells that were listed twice were left out")
    cells, cell_rows = cells[proper & ~repeated], cell_rows[proper & ~repeated]
    if not len(cells):
        raise InputError(f"{file.path}: every cell has collapsed. Check its coordinates.")

    vertex_rows = np.flatnonzero(np.bincount(cells.ravel()))
    row_vertex = np.full(len(file.points), -1)
    row_vertex[vertex_rows] = np.arange(len(vertex_rows))
    points, cells = in_3d(file.points[vertex_rows]), row_vertex[cells]
    flat = is_flat(points, cells)
    if flat.all():
        raise InputError(f"{file.path}: every cell is flat. Check its coordinates.")
    note(flat.sum(), "cells are flat; waves cross them in no time")
    if cells.shape[1] == 3:
        edges = np.sort(cells[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=1)
        counts = np.unique(edges[:, 0] * len(points) + edges[:, 1], return_counts=True)[1]
        note((counts > 2).sum(), "edges are non-manifold; waves branch there")
    pieces = _components(
        len(points), cells[:, :1].repeat(cells.shape[1] - 1), cells[:, 1:].ravel()
    )[0]
    note(pieces if pieces > 1 else 0, "separate pieces; no wave passes between them")
    plane = cells.shape[1] == 3 and not points[:, 2].any()
    return Repaired(
        points[:, : 2 if plane else 3], cells, vertex_rows, cell_rows, row_vertex[first_row]
    )


def _components(count: int, a: Array, b: Array) -> tuple[int, Array]:
    links = sparse.coo_array((np.ones(len(a), dtype=bool), (a, b)), shape=(count, count))
    return connected_components(links, directed=False)


def _first_at_same_place(points: Array) -> Array:
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    size = np.linalg.norm(np.ptp(points, axis=0))
    if not np.isfinite(tree.query(points, [2], distance_upper_bound=_SAME_PLACE * size)[0]).any():
        return np.arange(len(points))
    distance, twins = tree.query(points, 8, distance_upper_bound=_SAME_PLACE * size)
    vertex, neighbour = np.nonzero(np.isfinite(distance))
    labels = _components(len(points), vertex, twins[vertex, neighbour])[1]
    return np.unique(labels, return_index=True)[1][labels]


def repeats(rows: Array) -> Array:
    """Whether each row equals an earlier one."""
    mixers = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 1], np.uint64)
    keys = np.sort(rows.astype(np.uint64) @ mixers[: rows.shape[1]])
    found = np.zeros(len(rows), dtype=bool)
    if (np.diff(keys) == 0).any():  # The hash rules repeats out cheaply; this finds them exactly.
        found[:] = True
        found[np.unique(rows, axis=0, return_index=True)[1]] = False
    return found
