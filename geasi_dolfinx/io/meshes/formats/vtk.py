"""VTK's files: XML grids and surfaces, parallel pieces, collections, HDF, and the legacy format."""

import lzma
import re
import zlib
from pathlib import Path

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.meshes.matching import with_fields_of
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.meshes.vtk.dataset import DataSet, as_mesh, joined, welded
from geasi_dolfinx.io.meshes.vtk.document import Document
from geasi_dolfinx.io.meshes.vtk.library import read_with_vtk
from geasi_dolfinx.io.text import read_bytes
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

SUFFIXES = (".vtu", ".vtp", ".vtk", ".pvtu", ".pvtp", ".pvd", ".vtkhdf", ".hdf")
_DAMAGE = (LookupError, ValueError, TypeError, ArithmeticError, zlib.error, lzma.LZMAError)
_BEST_PACKING = 20
_CLAIM = re.compile(rb"\n(POINTS|CELLS|POLYGONS|CELL_TYPES|POINT_DATA|CELL_DATA) +(\d{1,30})")


def read(path: Path) -> MeshFile:
    """Read a mesh with all its pieces."""
    try:
        return _collection(path) if format_of(path) == ".pvd" else as_mesh(path, _whole(path))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is cut short or damaged ({str(error)[:120]}). Export it again."
        ) from None


def companions(path: Path) -> list[Path]:
    """The files that a collection or a parallel file names."""
    if not format_of(path).startswith(".pv"):
        return []
    names = (item.get("Source") or item.get("file") for item in Document(path).root.iter())
    named = [path.parent / name for name in names if name]
    inner = (companions(p) for p in named if format_of(path) == ".pvd" != format_of(p))
    return named + [piece for pieces in inner for piece in pieces]


def _collection(path: Path) -> MeshFile:
    """DOLFINx lists the mesh and each function apart, so all at two times are read."""
    entries = Document(path).root.findall("Collection/DataSet")
    times = sorted({float(entry.get("timestep", 0)) for entry in entries})
    if not times:
        raise InputError(f"{path} lists no data sets. Export it again.")
    if len(times) > 1:
        warn(
            "%s has %d time steps; each array is taken from the last, or else the first.",
            path.name,
            len(times),
        )
    meshes = []
    for time in dict.fromkeys([times[-1], times[0]]):
        parts: dict[str, list[Path]] = {}
        for entry in entries:
            if float(entry.get("timestep", 0)) == time:
                parts.setdefault(entry.get("part", ""), []).append(
                    path.parent / entry.attrib["file"]
                )
        for files in reversed(list(zip(*parts.values(), strict=True))):
            meshes.append(as_mesh(path, _together([_whole(file) for file in files])))
    for other in meshes[1:]:
        with_fields_of(meshes[0], other)
    return meshes[0]


def _whole(path: Path) -> DataSet:
    if format_of(path) in (".pvtu", ".pvtp"):
        return _together([_single(piece) for piece in companions(path)])
    return _single(path)


def _together(pieces: list[DataSet]) -> DataSet:
    return pieces[0] if len(pieces) == 1 else welded(joined(pieces))


def _single(path: Path) -> DataSet:
    if format_of(path) == ".vtk":
        return read_with_vtk(path, _legacy_size(path))
    if format_of(path) in (".vtkhdf", ".hdf"):
        found = read_with_vtk(path, _BEST_PACKING * path.stat().st_size)
        if found.steps > 1:
            warn("%s has %d time steps; the last is read.", path.name, found.steps)
        return welded(found)
    document = Document(path)
    size = document.checked_size()
    try:
        if plain := document.plain():
            return plain
    except InputError:
        raise
    except _DAMAGE:
        pass  # VTK may know better, or else says what is wrong.
    found = read_with_vtk(path, size)
    return welded(found) if len(document.pieces) > 1 else found


def _legacy_size(path: Path) -> int:
    content = read_bytes(path)
    for what, claimed in _CLAIM.findall(content):
        require_within(int(claimed), "vertices" if what.startswith(b"POINT") else "cells", path)
        if int(claimed) > len(content):
            raise InputError(
                f"{path} claims {int(claimed):,} rows but is cut short. Export it again."
            )
    return 4 * len(content)
