"""A mesh with its values, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, format_box, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.ordering import inverse_permutation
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

    @classmethod
    def of(
        cls,
        layout: Layout,
        fields: Mapping[str, Array],
        cell_fields: dict[str, Array],
        surfaces: Mapping[str, Array],
    ) -> "Grid":
        """From values at a layout's vertices and in its cells, and its vertices on each surface."""
        number = inverse_permutation(np.argsort(layout.input_index, kind="stable"))
        return cls(
            layout.in_input_order(layout.points)[:, : layout.gdim],
            number[layout.cells],
            {name: layout.in_input_order(values) for name, values in fields.items()},
            cell_fields,
            {name: np.sort(number[on]) for name, on in surfaces.items()},
        )

    def on(self, layout: Layout) -> "Grid":
        """Its values, on a layout of the same mesh in the same unit."""
        vertices, cells = self.rows_for(layout, 1.0)
        fields = {name: values[vertices] for name, values in self.fields.items()}
        in_cells = {name: values[cells] for name, values in self.cell_fields.items()}
        return Grid.of(layout, fields, in_cells, {})

    def rows_for(self, layout: Layout, scale: float) -> tuple[Array, Array]:
        """The grid's row for each of a layout's vertices, and for each of its cells.

        ``scale`` is the length of its unit in the layout's.
        """
        used = np.flatnonzero(np.bincount(self.cells.ravel()))
        if len(used) == len(layout.points) and self.cells.shape == layout.cells.shape:
            points = in_3d(self.points) * scale
            gaps, nearest = KDTree(points[used], balanced_tree=False).query(layout.points)
            if np.bincount(nearest).max() > 1:  # A cut has a vertex on each side, at one place.
                tree = KDTree(_drawn_in(points, self.cells)[used], balanced_tree=False)
                gaps, nearest = tree.query(_drawn_in(layout.points, layout.cells))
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
            f"The stored heart is on another mesh. It has {len(used):,} vertices from "
            f"{format_box(self.points[used] * scale)}, and this one {len(layout.points):,} from "
            f"{format_box(layout.points[:, : layout.gdim])}. Use the mesh that it was made with, "
            "or read_mesh of its activation.vtu."
        )


def _drawn_in(points: Array, cells: Array) -> Array:
    """Each vertex, moved a little towards the cells that it belongs to."""
    corners = cells.ravel()
    centres = points[cells].mean(axis=1).repeat(cells.shape[1], axis=0)
    sums = np.column_stack([np.bincount(corners, x, len(points)) for x in centres.T])
    return 0.9 * points + 0.1 * sums / np.bincount(corners, None, len(points)).clip(min=1)[:, None]


def tensor_matrices(rows: Array, gdim: int) -> Array:
    """Stored tensors, shaped (cells, 6), as matrices shaped (cells, gdim, gdim)."""
    return rows[:, VTK_ORDER][:, FULL][:, :gdim, :gdim].astype(np.float64)
