"""Quadrilaterals, hexahedra, prisms and pyramids as simplices on the same vertices.

Each cell is a cone from its lowest vertex over the faces without it, and each face a fan from its
own lowest. So neighbours agree on their shared face, whatever their kinds.
"""

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.geometry.ordering import inverse_permutation, morton_order

# In VTK's order of corners, which is also Gmsh's and Medit's.
FACES: dict[str, list[tuple[int, ...]]] = {
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}
CORNERS = {"quad": 4, "hexahedron": 8, "wedge": 6, "pyramid": 5}
PIECES = {"quad": 2, "hexahedron": 6, "wedge": 3, "pyramid": 2}
# DOLFINx, and VTK's pixels and voxels, count along one axis after another.
FROM_TENSOR_ORDER = {
    "quad": [0, 1, 3, 2],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "wedge": [0, 1, 2, 3, 4, 5],
    "pyramid": [0, 1, 3, 2, 4],
}


def ranks_by_place(points: Array) -> Array:
    """An order of the vertices that their numbers play no part in."""
    finite = in_3d(np.where(np.abs(points) < 1e15, points, 0.0))
    return inverse_permutation(morton_order(finite, np.arange(len(points))))


def split(kind: str, cells: Array, ranks: Array) -> Array:
    """The simplices of each cell in turn."""
    cells = cells[:, : CORNERS[kind]]
    lowest = ranks[cells].argmin(axis=1)
    pieces = np.empty((len(cells), PIECES[kind], 3 if kind == "quad" else 4), cells.dtype)
    pieces[..., 0] = np.take_along_axis(cells, lowest[:, None], axis=1)
    for corner in np.unique(lowest):
        own = cells[lowest == corner]
        bases = [fan(own[:, face], ranks) for face in FACES[kind] if corner not in face]
        pieces[lowest == corner, :, 1:] = np.concatenate(bases, axis=1)
    return pieces.reshape(-1, pieces.shape[2])


def fan(faces: Array, ranks: Array) -> Array:
    """Edges, triangles or quadrilaterals as simplices, shaped (faces, pieces, corners)."""
    if faces.shape[1] < 4:
        return faces[:, None]
    turned = np.take_along_axis(faces, (ranks[faces].argmin(1)[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def as_simplices(corners: Array, dim: int, points: Array) -> Array:
    """DOLFINx's entities of one dimension, given by their corners among some points."""
    if corners.shape[1] == dim + 1:
        return corners
    kind = next(name for name, count in CORNERS.items() if count == corners.shape[1])
    return split(kind, corners[:, FROM_TENSOR_ORDER[kind]], ranks_by_place(points))
