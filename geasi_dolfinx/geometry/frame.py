"""How a mesh in memory relates to the file that it was read from."""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from geasi_dolfinx.arrays import Array, format_point
from geasi_dolfinx.geometry.layout import Layout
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


# Users hand back only a function space, so its mesh has to lead to the frame.
_FRAMES: WeakKeyDictionary[object, Frame] = WeakKeyDictionary()


def remember_frame(identity: object, frame: Frame) -> None:
    """Keep the frame for as long as the mesh of that ``Layout.identity`` lives."""
    _FRAMES[identity] = frame


def named_surfaces(layout: Layout) -> dict[str, Array]:
    """The layout's vertices on each surface that the mesh's file names."""
    if (frame := _FRAMES.get(layout.identity)) is None:
        return {}
    return {
        name: np.flatnonzero(np.isin(layout.input_index, frame.row_vertex[rows]))
        for name, rows in frame.surfaces.items()
    }


def stored_segments(layout: Layout) -> tuple[Array, Array] | None:
    """The centres of the file's cells in mm, and their segments."""
    known = _FRAMES.get(layout.identity)
    if known is None or known.segments is None or (frame := frame_of(layout)) is None:
        return None
    cells, segments = known.segments
    return frame.scale * sum(frame.points[corner] for corner in cells.T) / cells.shape[1], segments


def frame_of(layout: Layout) -> Frame | None:
    """The frame of a mesh that was read from a file, and has not been moved since."""
    frame = _FRAMES.get(layout.identity)
    if frame is None:
        return None
    as_read = frame.scale * frame.points[frame.vertex_rows[layout.input_index]]
    if np.allclose(as_read, layout.points[:, : layout.gdim], rtol=1e-9, atol=1e-9):
        return frame
    warn("The mesh was moved after it was read, so results are saved in its present coordinates.")
    points = frame.points * frame.scale
    points[frame.vertex_rows[layout.input_index]] = layout.points[:, : layout.gdim]
    return replace(frame, points=points, unit="mm", scale=1.0)


def format_length(layout: Layout, length: float) -> str:
    """A length for a message; in mm if the mesh's unit is known."""
    return f"{length:.3g}" + " mm" * bool(frame_of(layout))


def format_in_file(layout: Layout, point: Array) -> str:
    """A point for a message, in the unit of the mesh's file."""
    frame = frame_of(layout)
    return f"{format_point(point / frame.scale)} {frame.unit}" if frame else format_point(point)
