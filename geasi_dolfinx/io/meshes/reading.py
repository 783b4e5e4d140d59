"""Reading a mesh of any format, and finding its surfaces."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from geasi_dolfinx.anatomy.segments import SEGMENTS
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.heart.grid import TENSOR
from geasi_dolfinx.io.kinds import format_of, refuse_foreign
from geasi_dolfinx.io.meshes import formats, geometry_folder
from geasi_dolfinx.io.meshes.formats import opencarp, sci, xdmf
from geasi_dolfinx.io.meshes.mesh_file import MeshFile, field_key, find_field
from geasi_dolfinx.io.meshes.regions import region_cells, region_tag
from geasi_dolfinx.io.registry import readers_in
from geasi_dolfinx.io.space import stated_space
from geasi_dolfinx.io.text import file_and_name, require_file

READERS: dict[str, Callable[[Path], MeshFile]] = readers_in(formats)


def is_mesh(path: Path) -> bool:
    """Whether a path names a mesh, in any of the ways that ``read_mesh_file`` knows."""
    path = _main_file(file_and_name(path)[0])
    return format_of(path) in READERS or (path / geometry_folder.MESH).is_file()


def has_cells_beside(path: Path) -> bool:
    """Whether a ``.pts`` is part of a mesh."""
    return _main_file(path) != path


def _main_file(path: Path) -> Path:
    """The one whose suffix tells the format. Both openCARP and SCIRun have a ``.pts``."""
    if not path.is_file() and (stem := path.parent / f"{path.name}.pts").is_file():
        path = stem
    beside = (".elem", *sci.SUFFIXES) if path.suffix.lower() == ".pts" else ()
    return next(filter(Path.is_file, map(path.with_suffix, beside)), path)


def read_mesh_file(given: Path, needs_cells: bool = True) -> MeshFile:
    """Read a mesh by its content, openCARP's by its stem, or one of several as ``FILE:NAME``."""
    path, name = file_and_name(given)
    path = _main_file(path)
    if (path / geometry_folder.MESH).is_file():
        return geometry_folder.read(path)
    if path.is_dir():
        raise InputError(
            f"{path} is a folder with no {geometry_folder.MESH}. Give a mesh's file. ADIOS2's .bp "
            "is not read alone: write XDMF or VTKHDF."
        )
    require_file(path)
    refuse_foreign(path)
    if (suffix := format_of(path)) not in READERS:
        raise InputError(f"{path}: unknown mesh format. Use one of {', '.join(READERS)}.")
    with np.errstate(all="ignore"):  # Damage shows as NaN, which is refused later.
        if name and suffix in xdmf.SUFFIXES:
            mesh = xdmf.read(path, name)
        else:
            mesh = READERS[suffix](given if name else path)
    if needs_cells and not len(mesh.cells):
        raise InputError(
            f"{path} has no triangles or tetrahedra. Export the mesh, not only points."
        )
    mesh.space = mesh.space if mesh.space in ("RAS", "LPS") else stated_space(path)
    return mesh


def surface_rows(mesh: MeshFile, name: str) -> Array:
    """The vertices of a named surface, of a region of a surface mesh, or of a ``.vtx`` file."""
    if name.endswith(".vtx") and Path(name).is_file():
        return opencarp.read_vtx(Path(name), len(mesh.points))
    if found := find_field(mesh.surfaces, [field_key(name.removesuffix(".vtx"))]):
        return mesh.surfaces[found]
    if field_key(name) in map(field_key, mesh.region_names) and mesh.cells.shape[1] == 3:
        return np.unique(mesh.cells[region_cells(mesh, region_tag(mesh, name))])
    have = ", ".join(mesh.surfaces) or "none; mark one with point data of 0 and 1"
    raise InputError(f"{mesh.path} has no surface {name!r}. Its surfaces are: {have}.")


def stored_tensors(mesh: MeshFile) -> Array | None:
    """The stored D of each cell, if the mesh is the ``activation.vtu`` of a fit."""
    if (rows := mesh.cell_data.get(TENSOR)) is not None and rows.shape[1:] != (6,):
        raise InputError(
            f"{mesh.path}: the cell data {TENSOR!r} needs six components: xx, yy, zz, xy, yz, xz. "
            "Correct or rename it."
        )
    return rows


def stored_segments(mesh: MeshFile) -> Array | None:
    """The segment of each cell, if the mesh has them as ``geasi prepare`` numbers them."""
    values = mesh.cell_data.get("segment", np.zeros(1))
    is_ours = values.ndim == 1 and np.isin(values, SEGMENTS).all() and values.max() >= 16
    return values.astype(np.int32) if is_ours else None
