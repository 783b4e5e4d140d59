"""A VTK data set as plain arrays, and from that a mesh."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.splitting import CORNERS, FROM_TENSOR_ORDER
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble, checked_fields
from geasi_dolfinx.io.meshes.polygons import triangles_of

_STRIP, _POLYGON = 6, 7
_KINDS = dict.fromkeys((5, 22, 34, 69), "triangle") | {10: "tetra", 24: "tetra", 71: "tetra"}
_KINDS |= dict.fromkeys((3, 21, 68), "line") | dict.fromkeys((8, 9, 23, 28, 70), "quad")
_KINDS |= dict.fromkeys((11, 12, 25, 29, 72), "hexahedron") | {42: "polyhedron"}
_KINDS |= dict.fromkeys((13, 26, 32, 73), "wedge") | dict.fromkeys((14, 27, 74), "pyramid")
_PIXEL, _VOXEL = 8, 11
_IGNORED = (0, 1, 2, 4)  # Empty cells, single points and polylines.
_CORNERS = {"line": 2, "triangle": 3, "tetra": 4} | CORNERS
_GHOST, _BOOKKEEPING = "vtkGhostType", ("vtkGhostType", "vtkOriginalCellIds", "vtkOriginalPointIds")
_DUPLICATE_CELL = 1


class DataSet(NamedTuple):
    """Cell ``i`` has the vertices ``corners[offsets[i] : offsets[i + 1]]``."""

    points: Array
    corners: Array
    offsets: Array
    types: Array
    point_data: dict[str, Array]
    cell_data: dict[str, Array]
    space: str | None = None
    steps: int = 1
    others: tuple[str, ...] = ()  # The names of arrays that hold text, or have no place.


def as_mesh(path: Path, found: DataSet) -> MeshFile:
    """Without ghost cells, which belong to another piece."""
    sizes, starts = np.diff(found.offsets), found.offsets[:-1]
    if (
        len(sizes) != len(found.types)
        or (sizes < 0).any()
        or found.offsets[0]
        or found.offsets[-1] > len(found.corners)
    ):
        raise InputError(f"{path}: its cells are cut short or damaged. Export it again.")
    data = checked_fields(path, found.cell_data, len(sizes))
    own = data[_GHOST] != _DUPLICATE_CELL if _GHOST in data and data[_GHOST].ndim == 1 else True
    types, blocks = np.where(own, found.types, 0), []
    if np.isin(types, (9, _POLYGON)).any() and (types == _POLYGON).any():
        types = np.where(np.isin(types, (5, 9)), _POLYGON, types)  # Keeps the faces' order.
    for kind in np.setdiff1d(types, _IGNORED).tolist():
        rows = np.flatnonzero(types == kind)
        mine = {name: v[rows] for name, v in data.items() if name not in _BOOKKEEPING}
        if kind in (_STRIP, _POLYGON):
            blocks.append(
                triangles_of(path, found.corners, starts[rows], sizes[rows], mine, kind == _STRIP)
            )
            continue
        name = _KINDS.get(kind, f"VTK type {kind}")
        # One node beyond the corners shows that the cells are of a higher order.
        width = min(int(sizes[rows].min()), _CORNERS.get(name, 0) + 1)
        order = np.array(FROM_TENSOR_ORDER[name] if kind in (_PIXEL, _VOXEL) else range(width), int)
        blocks.append(CellBlock(name, found.corners[starts[rows, None] + order], mine))
    by_point = {name: v for name, v in found.point_data.items() if name not in _BOOKKEEPING}
    mesh = assemble(path, found.points, blocks, by_point)
    mesh.space = found.space
    mesh.unused += [
        *found.others,
        *["single points or polylines"] * bool(np.isin(types, _IGNORED[1:]).any()),
    ]
    return mesh


def joined(pieces: Sequence[DataSet]) -> DataSet:
    """Pieces as one, with the arrays that all have. A piece may be empty."""
    pieces = [piece for piece in pieces if len(piece.points)] or pieces[:1]
    firsts = np.cumsum([0, *(len(piece.points) for piece in pieces)])

    def common(tables: list[dict[str, Array]]) -> dict[str, Array]:
        shapes = [{(name, v.shape[1:]) for name, v in table.items()} for table in tables]
        names = {name for name, _ in set.intersection(*shapes)}
        return {n: np.concatenate([table[n] for table in tables]) for n in tables[0] if n in names}

    return DataSet(
        np.vstack([piece.points for piece in pieces]),
        np.concatenate(
            [piece.corners + first for piece, first in zip(pieces, firsts, strict=False)]
        ),
        np.cumsum(np.concatenate([[0], *(np.diff(piece.offsets) for piece in pieces)])),
        np.concatenate([piece.types for piece in pieces]),
        common([piece.point_data for piece in pieces]),
        common([piece.cell_data for piece in pieces]),
        pieces[0].space,
    )


def welded(found: DataSet) -> DataSet:
    """With each vertex once, where pieces share it."""
    _, first, label = np.unique(found.points, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(first)
    if len(found.corners) and not 0 <= found.corners.min() <= found.corners.max() < len(label):
        return found  # It is damaged, which ``as_mesh`` says.
    return found._replace(
        points=found.points[kept],
        corners=np.searchsorted(kept, first)[label.ravel()[found.corners]],
        point_data={name: v[kept] for name, v in found.point_data.items() if len(v) == len(label)},
    )
