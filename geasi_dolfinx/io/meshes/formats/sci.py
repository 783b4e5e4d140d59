"""The text files of map3d and SCIRun: ``.pts`` beside ``.fac``, or ``.tet``."""

from pathlib import Path

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.text import as_indices, counted_rows

SUFFIXES = (".tet", ".tetra", ".fac")


def read(path: Path) -> MeshFile:
    """Read the cells of this file. A further column is their region."""
    corners = 3 if path.suffix.lower() == ".fac" else 4
    rows = counted_rows(path)
    if rows.shape[1] not in (corners, corners + 1):
        raise InputError(f"{path}: each row needs {corners} vertices, and may have a group.")
    data = {"region": rows[:, corners]} if rows.shape[1] > corners else {}
    return mesh_of(path, read_pts(path.with_suffix(".pts")), rows[:, :corners], data)


def read_pts(path: Path) -> Array:
    """Rows of x, y and z. A fourth column is a group, which means nothing here."""
    rows = counted_rows(path)
    if rows.shape[1] not in (3, 4):
        raise InputError(f"{path} has {rows.shape[1]} columns. Give x, y and z in each row.")
    return rows[:, :3]


def mesh_of(
    path: Path, points: Array, cells: Array | None, data: dict[str, Array] | None = None
) -> MeshFile:
    """From cells whose vertices count from 1; or from 0, if that one is used."""
    if cells is None or not cells.size:
        return assemble(path, points, [], {})
    numbers = as_indices(path, cells, "vertices")
    kind = "triangle" if cells.shape[1] == 3 else "tetra"
    return assemble(path, points, [CellBlock(kind, numbers - (numbers.min() > 0), data or {})], {})
