"""Faces with any number of corners, as triangles."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.io.meshes.mesh_file import CellBlock
from geasi_dolfinx.notes import warn


def triangles_of(
    path: Path,
    corners: Array,
    starts: Array,
    sizes: Array,
    data: dict[str, Array],
    strips: bool = False,
) -> CellBlock:
    """Polygons as fans, or triangle ``strips``. Each is a run of ``corners``."""
    counts = (sizes - 2).clip(min=0)
    face = np.repeat(np.arange(len(sizes)), counts)
    second = starts[face] + 1 + np.arange(len(face)) - (np.cumsum(counts) - counts)[face]
    if not strips and (split := int((sizes > 3).sum())):
        warn(
            "%s: %d faces with more than three corners were split into triangles.",
            path.name,
            split,
            topic="Cells",
        )
    first = second - 1 if strips else starts[face]
    cells = corners[np.column_stack([first, second, second + 1])]
    return CellBlock("triangle", cells, {name: values[face] for name, values in data.items()})
