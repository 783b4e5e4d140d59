"""Medit's text meshes, as Mmg and FreeFEM write them. CARTO uses the same suffix."""

import re
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.formats import carto
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.text import as_indices, read_lines
from geasi_dolfinx.limits import require_within

SUFFIXES = (".mesh",)
_KINDS = {"Edges": ("line", 2), "Triangles": ("triangle", 3), "Tetrahedra": ("tetra", 4)}
_KINDS |= {"Quadrilaterals": ("quad", 4), "Hexahedra": ("hexahedron", 8), "Prisms": ("wedge", 6)}
_KINDS |= {
    "Pyramids": ("pyramid", 5),
    "TrianglesP2": ("triangle6", 6),
    "TetrahedraP2": ("tetra10", 10),
}


def read(path: Path) -> MeshFile:
    """Read a Medit mesh with its references as tags, or else a CARTO one."""
    lines = read_lines(path)
    if not any("MeshVersionFormatted" in line for line in lines[:100]):
        return carto.read(path, lines)
    _, *parts = re.split(
        r"(?<!\S)([A-Z][A-Za-z0-9]{2,})", " ".join(line.partition("#")[0] for line in lines)
    )
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if (dim := sections.get("Dimension", "").strip()) not in ("2", "3"):
        raise InputError(f"{path} gives no Dimension of 2 or 3. Export it again.")

    def rows(name: str, width: int, what: str) -> Array:
        try:
            count, *words = sections[name].split()
            require_within(int(count), what, path)
            return np.array(words, dtype=np.float64).reshape(max(int(count), 0), width + 1)
        except InputError:
            raise
        except (KeyError, ValueError):
            raise InputError(
                f"{path}: its {name} are missing, cut short or damaged. Export it again."
            ) from None

    points, blocks = rows("Vertices", int(dim), "vertices")[:, :-1], []
    for name, (kind, corners) in _KINDS.items():
        if name in sections:
            table = as_indices(path, rows(name, corners, "cells"), name)
            blocks.append(CellBlock(kind, table[:, :-1] - 1, {"region": table[:, -1]}))
    return assemble(path, points, blocks, {})
