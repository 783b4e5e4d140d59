"""A folder from cardiac-geometries: ``mesh.xdmf``, ``markers.json``, and fibres beside them."""

import importlib.util
import json
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.directions import mean_axes
from geasi_dolfinx.io.children import ARCHIVE, arrays_from
from geasi_dolfinx.io.meshes.formats import xdmf
from geasi_dolfinx.io.meshes.hdf5 import OPTIONAL, read_datasets
from geasi_dolfinx.io.meshes.matching import with_fields_of
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.text import read_bytes

MESH = "mesh.xdmf"
_DIRECTIONS = ("f0", "s0")
_LEGACY_PARTS = ("cell_dofs", "vector_0", "cells")
_MOST_UNKNOWNS = 300  # In a cell.


def read(folder: Path) -> MeshFile:
    """In the layouts of its releases for DOLFINx, and for legacy FEniCS."""
    mesh = xdmf.read(folder / MESH)
    mesh.path = folder
    try:
        if (facets := folder / "triangle_mesh.xdmf").is_file():
            _add_facets(mesh, xdmf.read(facets))
        if (markers := folder / "markers.json").is_file():
            _name_parts(mesh, json.loads(read_bytes(markers)))
        _add_directions(mesh, folder)
    except InputError:
        raise
    except (
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{folder}: its markers or fibres do not suit its mesh ({type(error).__name__}). Make "
            "the folder again."
        ) from None
    return mesh


def _add_facets(mesh: MeshFile, facets: MeshFile) -> None:
    (tags,) = facets.cell_data.values()
    if len(facets.points) != len(mesh.points):
        raise ValueError
    mesh.surfaces |= {str(int(t)): np.unique(facets.cells[tags == t]) for t in np.unique(tags)}


def _name_parts(mesh: MeshFile, markers: dict[str, list[int]]) -> None:
    """Each marker is a tag and a dimension."""
    dim = mesh.cells.shape[1] - 1
    for name, (tag, of) in markers.items():
        if of == dim:
            mesh.region_names[name] = int(tag)
        elif of == dim - 1 and str(tag) in mesh.surfaces:
            mesh.surfaces[name] = mesh.surfaces[str(tag)]


def _add_directions(mesh: MeshFile, folder: Path) -> None:
    for name in "geometry.bp", "microstructure.bp":
        if (folder / name).exists() and "f0" not in mesh.cell_data:
            _from_checkpoint(mesh, folder / name)
    if (legacy := folder / "microstructure.h5").is_file() and "f0" not in mesh.cell_data:
        for name in _DIRECTIONS:
            wanted = [
                (f"{name}/{part}", _MOST_UNKNOWNS * len(mesh.cells)) for part in _LEGACY_PARTS
            ]
            unknowns, values, cells = read_datasets(legacy, wanted)
            samples = values[unknowns].reshape(len(mesh.cells), 3, -1)  # All x, then y, then z.
            mesh.cell_data[name] = mean_axes(samples.transpose(0, 2, 1)[np.argsort(cells)])


def _from_checkpoint(mesh: MeshFile, path: Path) -> None:
    """One of io4dolfinx. Each cell takes the mean axis of its nodes, whatever the element."""
    arrays = _read_hdf5(path, mesh) if path.is_file() else _read_adios(path)
    cells = arrays.get("Topology", mesh.cells)[:, : mesh.cells.shape[1]]
    other = MeshFile(path, arrays.get("Points", mesh.points), cells)
    for name in _DIRECTIONS:
        if (values := arrays.get(f"{name}_values")) is not None:
            samples = values[arrays[f"{name}_dofmap"]].reshape(-1, other.points.shape[1])
            other.cell_data[name] = mean_axes(in_3d(samples).reshape(len(cells), -1, 3))
    with_fields_of(mesh, other)


def _read_hdf5(path: Path, mesh: MeshFile) -> dict[str, Array]:
    """Its default backend writes HDF5, whatever the file's suffix."""
    names = {"Points": "mesh/0/Points", "Topology": "mesh/Topology"}
    for name in _DIRECTIONS:
        names[f"{name}_values"] = f"mesh/functions/{name}/0/array"
        names[f"{name}_dofmap"] = f"mesh/functions/{name}/dofmap"
    wanted = [(OPTIONAL + name, _MOST_UNKNOWNS * len(mesh.cells)) for name in names.values()]
    return {n: v for n, v in zip(names, read_datasets(path, wanted), strict=True) if v.size}


def _read_adios(path: Path) -> dict[str, Array]:
    if importlib.util.find_spec("adios2") is None:
        raise InputError(
            f"{path} holds any fibres as ADIOS2. Install the 'adios2' extra, or give "
            f"{path.with_name(MESH)} alone."
        )
    names = ["Points", "Topology", *(f"{n}_{x}" for n in _DIRECTIONS for x in ("values", "dofmap"))]
    return arrays_from(
        Path(__file__).with_name("adios_child.py"),
        path,
        ARCHIVE,
        *names,
        error=lambda why: f"{path} is cut short or damaged ({why}). Make the folder again.",
    )
