"""Reading a mesh of any format, and finding its fibres, regions and surfaces."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.directions import mean_axes
from geasi_dolfinx.io.meshes import formats
from geasi_dolfinx.io.meshes.formats import opencarp
from geasi_dolfinx.io.meshes.mesh_file import REGION_KEYS, MeshFile, field_key, find_field
from geasi_dolfinx.io.registry import readers_in
from geasi_dolfinx.io.tables.table import read_table
from geasi_dolfinx.io.text import as_indices, require_file
from geasi_dolfinx.notes import warn
from geasi_dolfinx.results.outcome import TENSOR

READERS: dict[str, Callable[[Path], MeshFile]] = readers_in(formats)
_ENDINGS = ("", "s", "direction", "directions", "orientation", "dir", "vector", "vectors", "field")
_FIBRE_KEYS = (*(w + e for w in ("fiber", "fibre") for e in _ENDINGS), "f0", "f", "lon", "fib")
_SHEET_KEYS = (*("sheet" + ending for ending in _ENDINGS), "s0", "s")


def read_mesh_file(path: Path) -> MeshFile:
    """Read a mesh by its suffix. An openCARP mesh may be named by its stem."""
    stem = path.parent / f"{path.name}.pts"
    if stem.is_file() and not path.is_file():
        return opencarp.read(stem)
    require_file(path)
    if path.suffix.lower() not in READERS:
        raise InputError(f"{path}: unknown mesh format. Use one of {', '.join(READERS)}.")
    return READERS[path.suffix.lower()](path)


def _direction_field(file: MeshFile, keys: tuple[str, ...]) -> tuple[Array, bool] | None:
    """A field of directions, and whether it is by cell."""
    for data in file.cell_data, file.point_data:
        vectors = {name: values for name, values in data.items() if values.ndim == 2}
        if name := find_field(vectors, keys):
            return vectors[name], data is file.cell_data
    return None


def _fields_in(path: Path, mesh: MeshFile) -> list[tuple[Array, bool] | None]:
    if path.suffix.lower() in READERS:
        file = mesh if path == mesh.path else read_mesh_file(path)
        return [_direction_field(file, keys) for keys in (_FIBRE_KEYS, _SHEET_KEYS)]
    if path.suffix.lower() == ".lon":
        rows = opencarp.read_lon(path)
    else:
        table = read_table(path, lambda heading: False, "cells")
        rows = np.column_stack([table.numbers(column) for column in range(table.width)])
    return [(rows, len(rows) != len(mesh.points) or len(rows) == len(mesh.cells)), None]


def cell_directions(mesh: MeshFile, fibers: Path | None = None) -> list[Array]:
    """The fibre and the sheet of each cell, as far as the mesh or the other file gives them."""
    path = fibers or mesh.path
    fibre, sheet = _fields_in(path, mesh)
    if fibre is None:
        if fibers:
            raise InputError(f"{path} has no vector field named fiber, fibre or f0. Rename it.")
        data = mesh.cell_data | mesh.point_data
        if vectors := [name for name, values in data.items() if values.shape[1:] == (3,)]:
            warn(
                "%s: none of the vector fields %s was taken for fibres; name that one 'fiber'.",
                *(path.name, ", ".join(vectors)),
            )
        return []
    if fibre[0].shape[1] in (6, 9):
        fibre, sheet = (fibre[0][:, :3], fibre[1]), sheet or (fibre[0][:, 3:6], fibre[1])
    directions = []
    for values, by_cell in filter(None, (fibre, sheet)):
        if len(values) != len(mesh.cells if by_cell else mesh.points) or values.shape[1] not in (
            2,
            3,
        ):
            raise InputError(
                f"{path} has {len(values)} fibres of {values.shape[1]} components, but the mesh "
                f"has {len(mesh.cells)} cells and {len(mesh.points)} vertices. Give one vector "
                "for each cell or for each vertex."
            )
        vectors3 = in_3d(values)
        directions.append(vectors3 if by_cell else mean_axes(vectors3[mesh.cells]))
    return directions


def cell_regions(mesh: MeshFile) -> Array | None:
    """The tag of each cell, if the mesh has any."""
    scalars = {name: values for name, values in mesh.cell_data.items() if values.ndim == 1}
    name = find_field(scalars, REGION_KEYS)
    return as_indices(mesh.path, np.nan_to_num(scalars[name]), "regions") if name else None


def region_tag(mesh: MeshFile, name: str) -> int:
    """The tag of a region that is given by its name or its number."""
    regions = cell_regions(mesh)
    present = [] if regions is None else np.unique(regions).tolist()
    known = {str(tag): tag for tag in present} | mesh.region_names
    tag = {label.casefold(): tag for label, tag in known.items()}.get(name.strip().casefold())
    if tag is None or tag not in present:
        have = f"Its regions are {', '.join(known)}" if known else "It has no cell data 'region'"
        raise InputError(f"{mesh.path} has no region {name!r}. {have}.")
    return tag


def surface_rows(mesh: MeshFile, name: str) -> Array:
    """The vertices of a named surface, of a region of a surface mesh, or of a ``.vtx`` file."""
    if name.endswith(".vtx") and Path(name).is_file():
        return opencarp.read_vtx(Path(name), len(mesh.points))
    if found := find_field(mesh.surfaces, [field_key(name.removesuffix(".vtx"))]):
        return mesh.surfaces[found]
    if field_key(name) in map(field_key, mesh.region_names) and mesh.cells.shape[1] == 3:
        return np.unique(mesh.cells[cell_regions(mesh) == region_tag(mesh, name)])
    have = ", ".join(mesh.surfaces) or "none; mark one with point data of 0 and 1"
    raise InputError(f"{mesh.path} has no surface {name!r}. Its surfaces are: {have}.")


def cell_tensors(mesh: MeshFile) -> Array | None:
    """The stored D of each cell, if the mesh is the ``activation.vtu`` of a fit."""
    if (rows := mesh.cell_data.get(TENSOR)) is not None and rows.shape[1:] != (6,):
        raise InputError(
            f"{mesh.path}: the cell data {TENSOR!r} needs six components: xx, yy, zz, xy, yz, xz. "
            "Correct or rename it."
        )
    return rows
