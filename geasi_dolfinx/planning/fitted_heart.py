"""A stored result, with its heart ready for waves."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.results.outcome import Outcome


class FittedHeart(NamedTuple):
    """``fit`` is in its file's unit, and ``heart`` in mm; a mesh with no unit is taken for mm.

    Attributes:
        vertices: The row of the fit's grid for each of the layout's vertices.
        cells: Likewise for its cells.
    """

    fit: Outcome
    heart: HeartModel
    vertices: Array
    cells: Array

    @classmethod
    def of(cls, fit: Outcome, comm: MPI.Comm) -> "FittedHeart":
        """Collective."""
        grid, scale = fit.grid, fit.heart.scale
        used = np.flatnonzero(np.bincount(grid.cells.ravel()))
        numbers = np.full(len(grid.points), -1)
        numbers[used] = np.arange(len(used))
        segments = grid.cell_fields.get("segment")
        frame = Frame(
            *(grid.points, used, numbers, fit.unit or "mm", scale),
            segments=None if segments is None else (grid.cells, segments),
        )
        layout = Layout(comm, scale * grid.points[used], numbers[grid.cells], frame=frame)
        cells = layout.gather_cells(np.arange(len(grid.cells)))
        return cls(fit, fit.heart_on(layout), used[layout.input_index], cells)

    def at_vertices(self, name: str) -> Array:
        """The fit's point data of this name, at the layout's vertices."""
        return self.fit.grid.fields[name][self.vertices].astype(np.float64)
