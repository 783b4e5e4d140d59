"""ECGSIM's ``.tri``: a count and numbered points, then a count and numbered triangles."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.formats.sci import mesh_of
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.text import number_rows, read_bytes, read_lines

SUFFIXES = (".tri",)


def read(path: Path) -> MeshFile:
    """Read the text form."""
    if read_bytes(path).startswith(b";;mbf"):
        raise InputError(f"{path} is ECGSIM's binary form, which is not read. Save it as text.")
    lines = read_lines(path)
    counts = [k for k, line in enumerate(lines) if len(line.split()) == 1]
    parts = []
    for first, end in zip(counts, [*counts[1:], len(lines)], strict=True) if counts else ():
        rows = number_rows(path, lines[first + 1 : end], first + 2)
        is_numbered = rows.shape[1] == 4 and np.array_equal(rows[:, 0], 1 + np.arange(len(rows)))
        if not is_numbered or lines[first].strip() != str(len(rows)):
            break
        parts.append(rows[:, 1:])
    if not 0 < len(parts) == len(counts) <= 2:
        line = counts[min(len(parts), len(counts) - 1)] + 1 if counts else 1
        raise InputError(
            f"{path}, line {line}: expected a count, and as many numbered rows of three values. "
            "The file is cut short, or not ECGSIM's."
        )
    return mesh_of(path, parts[0], parts[1] if len(parts) > 1 else None)
