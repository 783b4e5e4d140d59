"""Plane cuts through a solid mesh, so that the page need not hold all its cells."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array

# By the number of corners below the plane, with the corners in that order: the edges that are cut.
_CUT_EDGES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Section(NamedTuple):
    """Triangles whose vertices each lie on an edge of the mesh, ``along`` from its first end."""

    ends: Array
    along: Array
    triangles: Array

    def read(self, values: Array) -> Array:
        """Values at the section's vertices, from those at the mesh's. Labels are not blended."""
        first, second = values[self.ends.T]
        if values.dtype.kind != "f":
            return np.where(self.along < 0.5, first, second)
        along = self.along.reshape(-1, *[1] * (values.ndim - 1))
        with np.errstate(invalid="ignore"):
            return first + along * (second - first)


def sections(cells: Array, heights: Array, levels: Array) -> list[Section]:
    """Where a function of the vertices takes each of some falling levels."""
    passed = np.searchsorted(-levels, -heights).astype(np.int8)[cells]  # Levels above each corner.
    a, b, c, d = passed.T
    low = np.minimum(np.minimum(a, b), np.minimum(c, d))
    high = np.maximum(np.maximum(a, b), np.maximum(c, d))
    return [
        _section(cells[(low <= k) & (k < high)], heights - level) for k, level in enumerate(levels)
    ]


def _section(cells: Array, heights: Array) -> Section:
    cells = np.take_along_axis(cells, np.argsort(heights[cells], axis=1), axis=1).astype(np.int64)
    below = (heights[cells] < 0).sum(axis=1)
    edges = np.concatenate(
        [cells[below == count][:, cut].reshape(-1, 2) for count, cut in _CUT_EDGES.items()]
    )
    keys, triangles = np.unique(edges[:, 0] * len(heights) + edges[:, 1], return_inverse=True)
    ends = np.column_stack(np.divmod(keys, len(heights)))
    low, high = heights[ends.T]
    return Section(ends, low / (low - high), triangles.reshape(-1, 3))
