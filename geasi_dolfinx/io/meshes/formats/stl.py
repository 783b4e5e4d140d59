"""STL, through meshio."""

import warnings
from pathlib import Path

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.text import read_bytes

SUFFIXES = (".stl",)


def read(path: Path) -> MeshFile:
    """Read the triangles, joined where their corners meet."""
    import meshio  # Slow to import, and seldom needed.

    content = read_bytes(path)
    is_text = content.lstrip().startswith(b"solid") and b"\0" not in content[:500]
    try:
        if is_text and b"endsolid" not in content:
            raise ValueError("it has no endsolid")
        with warnings.catch_warnings(action="ignore"):
            mesh = meshio.stl.read(str(path))
    except Exception as error:  # meshio raises whatever a damaged file runs into.
        raise InputError(
            f"{path} is cut short, damaged, or not an STL mesh "
            f"({str(error)[:120] or type(error).__name__}). Export it again."
        ) from None
    blocks = [CellBlock("triangle", np.asarray(block.data), {}) for block in mesh.cells]
    found = assemble(path, np.asarray(mesh.points), blocks, {})
    found.unused += ["the division into solids"] * (is_text and content.count(b"endsolid") > 1)
    return found
