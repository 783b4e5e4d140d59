"""The functions of legacy FEniCS's ``write_checkpoint``, as plain fields."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.text import as_indices
from geasi_dolfinx.notes import warn

_CENTRES = {"CG1": "Node", "Q1": "Node", "DG0": "Cell", "DQ0": "Cell"}
_FUNCTION = "Attribute[@ItemType='FiniteElementFunction']"


def as_plain_fields(path: Path, root: Element, arrays: dict[Element, Array]) -> None:
    """Put each one's values in its first item, which had each cell's unknowns: all x, y, then z."""
    unread = []
    for grid in root.iter("Grid"):
        for function in grid.findall(_FUNCTION):
            element = function.get("ElementFamily", "") + function.get("ElementDegree", "")
            if element not in _CENTRES or function.get("ElementCell", "").startswith(("h", "q")):
                unread.append(f"{function.get('Name')!r} is of the element {element}")
                grid.remove(function)
                continue
            cells = as_indices(path, arrays[grid.findall("Topology/DataItem")[0]], "cells")
            values = arrays[function[1]].ravel()[as_indices(path, arrays[function[0]], "unknowns")]
            if _CENTRES[element] == "Cell":
                arrays[function[0]] = values.reshape(len(cells), -1)
            else:
                by_corner = values.reshape(len(cells), -1, cells.shape[1]).transpose(0, 2, 1)
                count = len(arrays[grid.findall("Geometry/DataItem")[0]])
                arrays[function[0]] = np.full((count, by_corner.shape[2]), np.nan)
                arrays[function[0]][cells] = by_corner
            function.set("Center", _CENTRES[element])
    if unread:
        text = f"{' and '.join(unread)}. Only CG1 and DG0 on simplices are read: project it first."
        if root.find(f".//{_FUNCTION}") is None:
            raise InputError(f"{path}: {text}")
        warn("%s: %s", path.name, text)
