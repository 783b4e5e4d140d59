"""How a mesh in memory relates to the file that it was read from."""

from dataclasses import dataclass, field, replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.notes import warn


@dataclass(frozen=True, eq=False)
class Frame:
    """A file's order of vertices and its unit.

    Attributes:
        points: Every vertex of the file, used or not, in its own unit.
        vertex_rows: The file's row of each vertex that the mesh was made from.
        row_vertex: The reverse; -1 for a row that no cell uses.
        unit: The file's unit.
        scale: That unit's length in mm, the unit in memory.
        surfaces: The rows of each surface that the file names.
        segments: The file's cells and the segment of each, if it numbers them.
    """

    points: Array
    vertex_rows: Array
    row_vertex: Array
    unit: str
    scale: float
    surfaces: dict[str, Array] = field(default_factory=dict)
    segments: tuple[Array, Array] | None = None

    def in_file_order(self, values: Array, missing: float) -> Array:
        """A value for each of the file's rows, from one for each of the mesh's vertices."""
        return np.concatenate([values, np.full_like(values[:1], missing)])[self.row_vertex]

    def following(self, inputs: Array, points: Array) -> "Frame":
        """The frame of a mesh whose vertices of these numbers now lie at these points, in mm."""
        rows = self.vertex_rows[inputs]
        if np.allclose(self.scale * self.points[rows], points, rtol=1e-9, atol=1e-9):
            return self
        warn(
            "The mesh was moved after it was read, so results are saved in its present coordinates."
        )
        moved = self.points * self.scale
        moved[rows] = points
        return replace(self, points=moved, unit="mm", scale=1.0)
