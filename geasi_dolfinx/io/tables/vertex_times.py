"""Maps that give a vertex's number in place of its coordinates."""

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.tables.points import VERTEX_KEYS, MapRows, has_coordinates, map_at
from geasi_dolfinx.io.tables.table import Table
from geasi_dolfinx.io.tables.times import TIME_KEYS, time_column
from geasi_dolfinx.notes import warn

_SMOOTHER = 0.8  # A map that is this much less rough under the other count suggests that count.


def vertex_column(table: Table) -> int | None:
    """The column of vertex numbers, in a table that has no coordinates."""
    if not table.headings:
        return 0 if table.width == 2 else None
    return None if has_coordinates(table) else table.find(VERTEX_KEYS, "the vertex")


def map_at_vertices(
    table: Table, column: int, mesh: MeshFile | None, scale: float, name: str | None
) -> MapRows:
    """Vertices count from 0, unless the heading or the numbers show that they count from 1."""
    if mesh is None:
        raise InputError(
            f"{table.path} has vertex numbers but no places. Pass the mesh that it belongs to."
        )
    time = time_column(table, name) if table.headings else 1
    time = table.require(TIME_KEYS, "the time", "t") if time is None else time
    numbers, count = table.finite(column), len(mesh.points)
    stated = (
        {"from 0": 0, "from 1": 1}.get(table.headings[column].unit or "")
        if table.headings
        else None
    )
    first = int(numbers.max() == count and numbers.min() > 0) if stated is None else stated
    if (
        bad := np.flatnonzero((numbers % 1 != 0) | (numbers < first) | (numbers >= count + first))
    ).size:
        raise InputError(
            f"{table.where(bad[0], column)}: {numbers[bad[0]]:g} is no vertex of the mesh, which "
            f"has {count:,}. Give a map of this mesh, or the columns x,y,z,t."
        )
    vertices, points = numbers.astype(np.int64) - first, in_3d(mesh.points) * scale
    rows = map_at(table, points[vertices], time)
    if stated is None and numbers.min() > 0:
        if not first and _roughness(points[vertices - 1], rows.times) < _SMOOTHER * _roughness(
            rows.points, rows.times
        ):
            raise InputError(
                f"{table.path}: the map is smoother if its vertices count from 1. Name their "
                "column 'vertex (from 1)' or 'vertex (from 0)'."
            )
        warn(
            "%s: the vertices were taken to count from %d. If not, name their column 'vertex "
            "(from %d)'.",
            table.path.name,
            first,
            1 - first,
        )
    return rows


def _roughness(points: Array, times: Array) -> float:
    known = np.isfinite(times) & np.isfinite(points).all(axis=1)
    if known.sum() < 20:
        return 0.0
    neighbours = KDTree(points[known]).query(points[known], range(2, 6))[1]
    return float(np.abs(times[known] - times[known][neighbours].mean(axis=1)).mean())
