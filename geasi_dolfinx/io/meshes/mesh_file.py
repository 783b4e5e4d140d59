"""A mesh as a file has it, before any repair."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.splitting import CORNERS, PIECES, ranks_by_place, split
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

REGION_KEYS = (
    "region",
    "regions",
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
_LAST_RESORT = "regionid"  # VTK's connectivity filter numbers a mesh's pieces so.
_NO_TAGS = re.compile(r"vtk.*|segment|blockprobability|.*(partition|rank|process|proc)(s|ids?)?")
DIMENSIONS = {"vertex": 0, "line": 1, "line3": 1, "triangle": 2, "triangle6": 2, "quad": 2}
DIMENSIONS |= dict.fromkeys(("tetra", "tetra10", "hexahedron", "wedge", "pyramid"), 3)


class CellBlock(NamedTuple):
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
        region_array: The cell data that the user has chosen for the regions.
        pieces: The simplices that each of the file's cells became, if all are of one kind.
        unused: What else the file holds, in words.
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
    region_array: str | None = None
    pieces: int = 1
    unused: list[str] = field(default_factory=list)

    def mark_surfaces(self) -> None:
        """Take point data of 0 and 1 for surfaces."""
        for name, values in self.point_data.items():
            is_mark = values.ndim == 1 and values.any() and ((values == 0) | (values == 1)).all()
            if is_mark and not name.startswith("vtk"):
                self.surfaces.setdefault(name, np.flatnonzero(values))


def field_key(name: str) -> str:
    """A field's name without case and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))


def find_field(data: Iterable[str], keys: Iterable[str]) -> str | None:
    """The name of the field that has the earliest of these keys."""
    names = {field_key(name): name for name in data}
    return next((names[key] for key in keys if key in names), None)


def tag_arrays(data: dict[str, Array]) -> list[str]:
    """The cell data that could be tags, the likeliest first: by name, or as few whole numbers."""
    ranks = {}
    for name, values in data.items():
        key = field_key(name)
        if values.size != len(values) or not len(values):
            continue
        values = np.nan_to_num(values.ravel())
        is_uniform = bool(values.min() == values.max())
        if key in REGION_KEYS:
            ranks[name] = (is_uniform, REGION_KEYS.index(key))
        elif key == _LAST_RESORT or (not _NO_TAGS.fullmatch(key) and _are_few_and_whole(values)):
            ranks[name] = (True, len(REGION_KEYS) + (key == _LAST_RESORT) + 2 * is_uniform)
    return sorted(ranks, key=ranks.__getitem__)


def _are_few_and_whole(values: Array) -> bool:
    is_whole = np.all(np.abs(values) < 2**31) and np.all(values % 1 == 0)
    return bool(is_whole and len(np.unique(values)) <= max(len(values) / 2, 2))


def assemble(
    path: Path,
    points: Array,
    blocks: list[CellBlock],
    point_data: dict[str, Array],
    tag_names: dict[tuple[int, int], str] | None = None,
) -> MeshFile:
    """Sort a file's blocks into cells and surfaces. ``tag_names`` is by dimension and tag."""
    blocks, tag_names = [block for block in blocks if len(block.cells)], tag_names or {}
    for block in blocks:
        if block.kind not in DIMENSIONS:
            raise InputError(
                f"{path} has {block.kind} cells, which cannot be split here. Remesh it, or split "
                "them with ParaView's Tetrahedralize."
            )
        corners = CORNERS.get(block.kind, DIMENSIONS[block.kind] + 1)
        if block.cells.ndim != 2 or block.cells.shape[1] < corners:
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
    dim = max((DIMENSIONS[block.kind] for block in blocks), default=0)
    if dim < 2:
        return MeshFile(
            path,
            points.astype(np.float64),
            np.empty((0, 3), np.int64),
            checked_fields(path, point_data, len(points)),
        )
    main = [block for block in blocks if DIMENSIONS[block.kind] == dim]
    require_within(len(points), "vertices", path)
    require_within(sum(len(b.cells) * PIECES.get(b.kind, 1) for b in main), "cells", path)
    if any(block.cells.shape[1] > CORNERS.get(block.kind, dim + 1) for block in main):
        warn("%s has second-order cells; only their corners are used.", path.name, topic="Cells")
    pieces = PIECES.get(main[0].kind, 1) if len(main) == 1 else 1
    main = _as_simplices(path, points, main)
    cells = np.vstack([block.cells[:, : dim + 1] for block in main]).astype(np.int64)
    mesh = MeshFile(path, points.astype(np.float64), cells, pieces=pieces)
    mesh.point_data = checked_fields(path, point_data, len(points))
    shared = [name for name in main[0].data if all(name in block.data for block in main)]
    joined = {name: np.concatenate([block.data[name] for block in main]) for name in shared}
    mesh.cell_data = checked_fields(path, joined, len(cells))
    mesh.region_names = {name: tag for (d, tag), name in tag_names.items() if d == dim}
    for block in blocks:
        names = tag_arrays(block.data)[:1] * (DIMENSIONS[block.kind] == dim - 1)
        if names:
            tags = checked_fields(path, block.data, len(block.cells))[names[0]]
            for tag in np.unique(tags[np.abs(tags) > 0]).astype(int).tolist():
                label = tag_names.get((dim - 1, tag), str(tag))
                earlier = mesh.surfaces.get(label, np.empty(0, dtype=np.int64))
                mesh.surfaces[label] = np.union1d(earlier, block.cells[tags == tag]).astype(
                    np.int64
                )
        if DIMENSIONS[block.kind] < dim and not names:
            mesh.unused.append(f"{block.kind} cells")
        used = shared if DIMENSIONS[block.kind] == dim else names or block.data
        mesh.unused += [f"{n} on {block.kind} cells" for n in block.data if n not in used]
    mesh.mark_surfaces()
    return mesh


def _as_simplices(path: Path, points: Array, blocks: list[CellBlock]) -> list[CellBlock]:
    if not (count := sum(len(block.cells) for block in blocks if block.kind in PIECES)):
        return blocks
    warn(
        "%s: %d cells were split into simplices on the same vertices.",
        path.name,
        count,
        topic="Cells",
    )
    ranks = ranks_by_place(points)

    def pieces(kind: str, cells: Array, data: dict[str, Array]) -> CellBlock:
        fields = checked_fields(path, data, len(cells)).items()
        repeated = {name: values.repeat(PIECES[kind], axis=0) for name, values in fields}
        return CellBlock(kind, split(kind, cells.astype(np.int64), ranks), repeated)

    return [pieces(*block) if block.kind in PIECES else block for block in blocks]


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
