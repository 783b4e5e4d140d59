"""The formats that meshio reads for us: VTU, legacy VTK, STL, PLY and OBJ."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import meshio
import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import Block, MeshFile, assemble
from geasi_dolfinx.io.text import read_bytes
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

SUFFIXES = (".vtu", ".vtk", ".stl", ".ply", ".obj")
# Counts in headers, which meshio would allocate for before it sees that the rows are missing.
_CLAIMS = {
    ".vtu": rb'NumberOf(Points|Cells)="(\d{1,30})"',
    ".vtk": rb"\n(POINTS|CELLS|POLYGONS|CELL_TYPES|POINT_DATA|CELL_DATA) +(\d{1,30})",
    ".ply": rb"\nelement (vertex|face) +(\d{1,30})",
}
_ENDINGS = {".vtu": b"</VTKFile>", ".ply": b"end_header"}


def read(path: Path) -> MeshFile:
    """Read a mesh by its suffix."""
    suffix, content = path.suffix.lower(), read_bytes(path)
    _check_claims(path, suffix, content)
    polydata = suffix == ".vtk" and b"DATASET POLYDATA" in content[:1000]
    complaints = io.StringIO()
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(contextlib.redirect_stderr(complaints))
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            source = path
            if polydata:
                source = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "grid.vtk"
                source.write_bytes(_as_unstructured(content))
            mesh = getattr(meshio, suffix[1:]).read(str(source))
    except Exception as error:  # meshio raises whatever a damaged file runs into.
        raise InputError(
            f"{path} is cut short, damaged, or not a {suffix} mesh of triangles or tetrahedra "
            f"({str(error)[:120] or type(error).__name__}). Export it again."
        ) from None
    if complaints.getvalue():
        warn("%s: %s", path.name, " ".join(complaints.getvalue().split()))
    blocks = [
        Block(block.type, np.asarray(block.data), {k: v[i] for k, v in mesh.cell_data.items()})
        for i, block in enumerate(mesh.cells)
    ]
    return assemble(path, np.asarray(mesh.points), blocks, mesh.point_data)


def _check_claims(path: Path, suffix: str, content: bytes) -> None:
    ending = _ENDINGS.get(suffix, b"")
    if suffix == ".stl" and content.lstrip().startswith(b"solid") and b"\0" not in content[:500]:
        ending = b"endsolid"
    for what, claimed in re.findall(_CLAIMS[suffix], content) if suffix in _CLAIMS else ():
        vertices = what.lower().startswith((b"point", b"vertex"))
        require_within(int(claimed), "vertices" if vertices else "cells", path)
        if suffix != ".vtu" and int(claimed) > len(content):
            raise InputError(
                f"{path} claims {int(claimed):,} rows but is cut short. Export it again."
            )
    if ending not in content:
        raise InputError(f"{path} is cut short, or is not a {suffix} file. Export it again.")


def _as_unstructured(content: bytes) -> bytes:
    """Legacy POLYDATA of triangles, which meshio refuses, as the grid that it reads."""
    found = re.search(rb"POLYGONS +(\d+)", content)
    if found is None:
        raise ValueError("it has no polygons")
    count = int(found[1]) - (b"Version 5" in content[:100])
    binary = b"\nBINARY" in content[:1000]
    types = np.full(count, 5, ">i4").tobytes() + b"\n" if binary else b"5\n" * count
    head = content[: found.start()].replace(b"POLYDATA", b"UNSTRUCTURED_GRID", 1)
    sizes = re.match(rb"POLYGONS +\d+ +(\d+)", content[found.start() : found.start() + 80])
    if sizes is None or int(sizes[1]) != count * (3 if b"Version 5" in content[:100] else 4):
        raise ValueError("not all its polygons are triangles")
    return head + b"CELL_TYPES %d\n" % count + types + b"CELLS" + content[found.start() + 8 :]
