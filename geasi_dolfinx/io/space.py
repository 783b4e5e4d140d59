"""The two frames of medical images. From RAS to LPS, or back, x and y change sign."""

import re
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.notes import warn


def stated_space(path: Path) -> str | None:
    """The frame that a model's header names, as 3D Slicer writes it."""
    with path.open("rb") as file:
        found = re.search(rb"SPACE=(RAS|LPS)", file.read(1000))
    return found[1].decode() if found else None


def turn(given: str | None, wanted: str | None, path: Path) -> Array:
    """The signs that take a file's coordinates into the mesh's frame."""
    if given and not wanted:
        warn(
            "%s is in %s coordinates, but the mesh states no frame. They were taken as they stand.",
            path.name,
            given,
        )
    if not given or not wanted or given == wanted:
        return np.ones(3)
    warn(
        "%s was turned from %s into the mesh's frame, %s: x and y changed sign.",
        path.name,
        given,
        wanted,
    )
    return np.array([-1.0, -1.0, 1.0])
