"""A mesh as a file has it, before any repair."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

REGION_KEYS = (
    "region",
    "regions",
    "regionid",
    "elemtag",
    "tag",
    "tags",
    "celltags",
    "cellmarkers",
    "gmshphysical",
    "material",
    "materialid",
    "label",
    "labels",
    "cellentityids",
    "meshtags",
    "subdomain",
    "subdomains",
    "facettags",
)
_SIMPLICES = {"vertex": 0, "line": 1, "line3": 1, "triangle": 2, "triangle6": 2}
_SIMPLICES |= {"tetra": 3, "tetra10": 3}
_FLAT_OTHERS = ("quad", "polygon", "pixel")


class Block(NamedTuple):
    """Cells of one kind, with their data by name."""

    kind: str
    cells: Array
    data: dict[str, Array]


@dataclass
class MeshFile:
    """The cells of the highest dimension, and all that the file says about them.

    Attributes:
        surfaces: The vertices of each named or tagged part of lower dimension.
        region_names: The tags of named regions.
        unit: The unit, if the format fixes it.
        groups: Where regions overlap: for each tag, whether each cell has it.
        space: ``RAS`` or ``LPS``, if the file says.
    """

    path: Path
    points: Array
    cells: Array
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    surfaces: dict[str, Array] = field(default_factory=dict)
    region_names: dict[str, int] = field(default_factory=dict)
    unit: str | None = None
    groups: dict[int, Array] = field(default_factory=dict)
    space: str | None = None

    def mark_surfaces(self) -> None:
        """Take point data of 0 and 1 for surfaces."""
        for name, values in self.point_data.items():
            if values.ndim == 1 and values.any() and ((values == 0) | (values == 1)).all():
                self.surfaces.setdefault(name, np.flatnonzero(values))


def field_key(name: str) -> str:
    """A field's name without case and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))


def find_field(data: Iterable[str], keys: Iterable[str]) -> str | None:
    """The name of the field that has the earliest of these keys."""
    names = {field_key(name): name for name in data}
    return next((names[key] for key in keys if key in names), None)


def assemble(
    path: Path,
    points: Array,
    blocks: list[Block],
    point_data: dict[str, Array],
    tag_names: dict[tuple[int, int], str] | None = None,
) -> MeshFile:
    """Sort a file's blocks into cells and surfaces. ``tag_names`` is by dimension and tag."""
    blocks, tag_names = [block for block in blocks if len(block.cells)], tag_names or {}
    dim = max((_SIMPLICES.get(block.kind, 0) for block in blocks), default=0)
    for block in blocks:
        if block.kind not in _SIMPLICES and (dim < 3 or not block.kind.startswith(_FLAT_OTHERS)):
            raise InputError(
                f"{path} has {block.kind} cells. Only triangles and tetrahedra work: "
                "split or remesh it."
            )
        if block.cells.ndim != 2 or block.cells.shape[1] <= _SIMPLICES.get(block.kind, 0):
            raise InputError(f"{path}: its {block.kind} cells lack vertices. Export it again.")
        if block.cells.min() < 0 or block.cells.max() >= len(points):
            raise InputError(
                f"{path}: cells use vertices {block.cells.min()} to {block.cells.max()}, but there "
                f"are {len(points)}, counted from 0. The file is cut short or misnumbered."
            )
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not len(points):
        raise InputError(
            f"{path} has no vertices in 2D or 3D, and so no triangles or tetrahedra. Export it "
            "again."
        )
    if dim < 2:
        return MeshFile(
            path,
            points.astype(np.float64),
            np.empty((0, 3), np.int64),
            checked_fields(path, point_data, len(points)),
        )
    main = [block for block in blocks if _SIMPLICES.get(block.kind) == dim]
    require_within(len(points), "vertices", path)
    require_within(sum(len(block.cells) for block in main), "cells", path)
    if any(block.cells.shape[1] > dim + 1 for block in main):
        warn("%s has second-order cells; only their corners are used.", path.name)
    cells = np.vstack([block.cells[:, : dim + 1] for block in main]).astype(np.int64)
    mesh = MeshFile(path, points.astype(np.float64), cells)
    mesh.point_data = checked_fields(path, point_data, len(points))
    shared = [name for name in main[0].data if all(name in block.data for block in main)]
    joined = {name: np.concatenate([block.data[name] for block in main]) for name in shared}
    mesh.cell_data = checked_fields(path, joined, len(cells))
    mesh.region_names = {name: tag for (d, tag), name in tag_names.items() if d == dim}
    for block in blocks:
        name = find_field(block.data, REGION_KEYS)
        if name and _SIMPLICES.get(block.kind) == dim - 1:
            tags = checked_fields(path, block.data, len(block.cells))[name]
            for tag in np.unique(tags[tags > 0]).astype(int).tolist():
                label = tag_names.get((dim - 1, tag), str(tag))
                earlier = mesh.surfaces.get(label, np.empty(0, dtype=np.int64))
                mesh.surfaces[label] = np.union1d(earlier, block.cells[tags == tag]).astype(
                    np.int64
                )
    mesh.mark_surfaces()
    return mesh


def checked_fields(path: Path, data: dict[str, Array], count: int) -> dict[str, Array]:
    """Fields with ``count`` rows each; those of one column are made flat."""
    checked = {}
    for name, values in data.items():
        if len(values) != count:
            raise InputError(
                f"{path}: the field {name!r} has {len(values)} rows, not {count}. "
                "The file is cut short or damaged."
            )
        rows = np.reshape(values, (count, -1) if count else (0, 1))
        checked[name] = rows[:, 0] if rows.shape[1] == 1 else rows
    return checked
