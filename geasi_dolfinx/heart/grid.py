"""A mesh with its values, as plain arrays."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.vectors import FULL

# The cell data of D: xx, yy, zz, xy, yz, xz as VTK orders them, in (mm/ms)² if the unit is known.
TENSOR = "conduction_tensor"
VTK_ORDER = [0, 1, 2, 3, 5, 4]  # From the kernels' order, and back.
_SAME_PLACE = 1e-6  # Of the diagonal.


@dataclass(frozen=True)
class Grid:
    """Points in the order of a mesh's input, and cells; with values at each, and named vertices."""

    points: Array
    cells: Array
    fields: dict[str, Array]
    cell_fields: dict[str, Array] = field(default_factory=dict)
    surfaces: dict[str, Array] = field(default_factory=dict)

    def rows_for(self, layout: Layout, scale: float) -> tuple[Array, Array]:
        """The grid's row for each of a layout's vertices, and for each of its cells.

        ``scale`` is the length of its unit in the layout's.
        """
        used = np.flatnonzero(np.bincount(self.cells.ravel()))
        if len(used) == len(layout.points) and self.cells.shape == layout.cells.shape:
            tree = KDTree(in_3d(self.points[used]) * scale, balanced_tree=False)
            gaps, nearest = tree.query(layout.points)
            number = np.zeros(len(self.points), np.int32)
            number[used[nearest]] = np.arange(len(used))
            cells = np.sort(number[self.cells], axis=1)
            order = np.arange(len(cells))
            if not np.array_equal(cells, layout.cells):
                order[np.lexsort(layout.cells.T)] = np.lexsort(cells.T)
            is_near = gaps.max() < _SAME_PLACE * np.linalg.norm(np.ptp(layout.points, axis=0))
            if is_near and np.array_equal(cells[order], layout.cells):
                return used[nearest], order
        raise InputError(
            "The stored heart is on another mesh. Use the one that it was made with, or read_mesh "
            "of its activation.vtu."
        )


def tensor_matrices(rows: Array, gdim: int) -> Array:
    """Stored tensors, shaped (cells, 6), as matrices shaped (cells, gdim, gdim)."""
    return rows[:, VTK_ORDER][:, FULL][:, :gdim, :gdim].astype(np.float64)
