"""TetGen's ``.node`` and ``.ele``, with the markers of a ``.face`` beside them."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.text import as_indices, number_rows, read_lines
from geasi_dolfinx.limits import require_within

SUFFIXES = (".node", ".ele")
_KINDS = {3: "triangle", 4: "tetra", 6: "triangle6", 10: "tetra10"}


def _table(path: Path, what: str) -> tuple[list[int], Array]:
    """The numbers of the first line, padded with zeros; and the rows."""
    lines = [line.partition("#")[0] for line in read_lines(path)]
    at = next((i for i, line in enumerate(lines) if line.strip()), 0)
    counts = number_rows(path, lines[at : at + 1], at + 1).ravel()
    head = [*as_indices(path, counts, "counts"), 0, 0, 0]
    require_within(head[0], what, path)
    rows = number_rows(path, lines[at + 1 :], at + 2)
    if len(rows) != head[0] or rows.shape[1] < 3:
        raise InputError(
            f"{path}: the first line says {head[0]} rows, but {len(rows)} of {rows.shape[1]} "
            "numbers follow. The file is cut short, or the count is wrong."
        )
    return head, rows


def read(path: Path) -> MeshFile:
    """Read the mesh that either of its files names. Vertices may count from 0 or 1."""
    node, ele, face = (path.with_suffix(suffix) for suffix in (".node", ".ele", ".face"))
    (_, dim, *_), nodes = _table(node, "vertices")
    first = as_indices(node, nodes[:1, 0], "vertex numbers")[0]
    if dim not in (2, 3) or nodes.shape[1] <= dim or (np.diff(nodes[:, 0]) != 1).any():
        raise InputError(f"{node}: expected rows of a number and x, y and z, numbered in turn.")
    (_, corners, attributes, *_), cells = _table(ele, "cells")
    if corners not in _KINDS or cells.shape[1] <= corners + (attributes > 0):
        raise InputError(
            f"{ele}: each row needs a number, {corners} vertices and {attributes} tags."
        )
    data = {"region": cells[:, -1]} if attributes else {}
    blocks = [
        CellBlock(
            _KINDS[corners], as_indices(ele, cells[:, 1 : 1 + corners], "cells") - first, data
        )
    ]
    if face.is_file() and dim == 3:
        (_, marked, *_), faces = _table(face, "cells")
        if marked and faces.shape[1] > 4:
            numbers = as_indices(face, faces, "faces")
            marks = numbers[:, 7 if corners == 10 and faces.shape[1] > 7 else 4]
            blocks.append(CellBlock("triangle", numbers[:, 1:4] - first, {"region": marks}))
    return assemble(ele, nodes[:, 1 : 1 + dim], blocks, {})
