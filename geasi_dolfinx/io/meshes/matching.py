"""Values from another file, put on a mesh by where they lie and not by their row."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import MeshFile

_SAME = 0.1  # Of an edge: rounding moves a place by less.
_NEAR = 2.0  # In edges, or in the other file's own spacing.
_MOSTLY = 0.9
_UNIT_RATIOS = (1.0, 1e3, 1e-3, 10.0, 0.1, 1e2, 1e-2, 1e4, 1e-4, 1e6, 1e-6)
_SAMPLE = 300


class Matched(NamedTuple):
    """For each of a mesh's cells or vertices, a row of the other file; -1 for none."""

    rows: Array
    by_cell: bool
    exact: bool

    def take(self, values: Array) -> Array:
        """The other file's values on the mesh, NaN where it has none."""
        if self.rows.min() >= 0:
            return values[self.rows]
        return np.append(values, np.full((1, *values.shape[1:]), np.nan), axis=0)[self.rows]


def centres(mesh: MeshFile) -> Array:
    """The midpoint of each cell."""
    return np.mean([mesh.points[corner] for corner in mesh.cells.T], axis=0)


def match_places(mesh: MeshFile, places: Array) -> Matched | None:
    """The mesh's vertices or cell centres among some places in any unit, or else the nearest."""
    places = in_3d(places)
    if (
        not len(places)
        or not np.all(np.abs(places) < 1e15)
        or not np.all(np.abs(mesh.points) < 1e15)
    ):
        return None
    edge = float(np.median(np.linalg.norm(np.diff(mesh.points[mesh.cells[:, :2]], axis=1), axis=2)))
    tree, targets = KDTree(places), {False: in_3d(mesh.points), True: in_3d(centres(mesh))}

    def nearest(by_cell: bool, ratio: float, reach: float, sampled: bool = False) -> Array:
        points = targets[by_cell][:: 1 + sampled * len(targets[by_cell]) // _SAMPLE]
        gap, rows = tree.query(points * ratio, distance_upper_bound=reach)
        return np.where(np.isfinite(gap), rows, -1)

    for ratio in _UNIT_RATIOS:
        for by_cell in True, False:
            if (nearest(by_cell, ratio, _SAME * edge * ratio, True) >= 0).any():
                rows = nearest(by_cell, ratio, _SAME * edge * ratio)
                # Either the places cover the mesh, or they are a part of it, as a heart is of a
                # torso.
                if len(np.unique(rows[rows >= 0])) > _MOSTLY * min(len(places), len(rows)):
                    near = (
                        nearest(by_cell, ratio, _NEAR * edge * ratio)
                        if len(places) >= len(rows)
                        else rows
                    )
                    return Matched(near, by_cell, True)
    spacing = float(np.median(tree.query(places[:: 1 + len(places) // _SAMPLE], [2])[0]))
    size = np.linalg.norm(np.ptp(places, axis=0)) / np.linalg.norm(np.ptp(mesh.points, axis=0))
    rows = nearest(True, 1.0, _NEAR * max(edge, spacing))
    return (
        Matched(rows, True, False) if 0.8 < size < 1.25 and np.mean(rows >= 0) > _MOSTLY else None
    )


def with_fields_of(mesh: MeshFile, other: MeshFile) -> None:
    """Add the arrays that only another file of the same mesh has."""
    for own, theirs, places in (
        (mesh.point_data, other.point_data, other.points),
        (mesh.cell_data, other.cell_data, centres(other)),
    ):
        if new := [name for name in theirs if name not in own]:
            found = match_places(mesh, places)
            if found is None or not found.exact or found.by_cell != (own is mesh.cell_data):
                raise InputError(f"{mesh.path} lists several meshes. Give the file of one of them.")
            own.update({name: found.take(theirs[name]) for name in new})
    mesh.mark_surfaces()
