"""The 17 segments of the American Heart Association, and seven for the right free wall.

The left ventricle's follow Cerqueira et al., Circulation 105:539, 2002.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.anatomy.chambers import tree_of
from geasi_dolfinx.anatomy.coordinates import Coordinates
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.parallel import thread_count

type Atlas = Callable[[Array], Array]  # From points to their segments.

_RING = ("anterior", "anteroseptal", "inferoseptal", "inferior", "inferolateral", "anterolateral")
_FREE_WALL = ("anterior", "lateral", "inferior")
_WALLS = [
    *(f"{level} {wall} wall" for level in ("basal", "mid") for wall in _RING),
    *(f"apical {wall} wall" for wall in ("anterior", "septal", "inferior", "lateral")),
    "apex",
    "outflow tract",
    *(f"basal {wall} wall" for wall in _FREE_WALL[1:]),
    *(f"mid {wall} wall" for wall in _FREE_WALL),
    "apex",
]
_LAST_LEFT = 17
SEGMENTS = range(1, len(_WALLS) + 1)
LEFT_FREE_WALL = [k for k in SEGMENTS[:_LAST_LEFT] if "septal" not in _WALLS[k - 1]]
RIGHT_FREE_WALL = SEGMENTS[_LAST_LEFT:]


def place_of(segment: int) -> str:
    """A segment in words."""
    side = "left" if segment <= _LAST_LEFT else "right"
    return f"{side} ventricle, {_WALLS[segment - 1]} (segment {segment})"


def stored_atlas(centres: Array, segments: Array) -> Atlas:
    """From the segment of each cell, and where that lies."""
    tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
    return lambda points: segments[tree.query(points)[1]]


def atlas_of(coordinates: Coordinates) -> Atlas:
    """The segments of two ventricles."""
    chambers = coordinates.chambers
    boundary, angles = chambers.boundary, coordinates.angles
    free = chambers.rv & ~chambers.septum
    left = tree_of(boundary.points[chambers.lv | chambers.septum])
    right = tree_of(boundary.points[free]) if free.any() else None

    def segments(points: Array) -> Array:
        level = coordinates.heights(points)
        angle = angles(points)
        sixth = (1 - np.floor(angle / 60).astype(int)) % 6
        quarter = (1 - np.round(angle / 90).astype(int)) % 4
        bands = [level > 2 / 3, level > 1 / 3, level > 0]
        found = np.select(bands, [1 + sixth, 7 + sixth, 13 + quarter], _LAST_LEFT)
        if right is not None:
            third = 2 - np.searchsorted(np.quantile(angles(right.data), [1 / 3, 2 / 3]), angle)
            to_right, to_left = (
                tree.query(points, workers=thread_count())[0] for tree in (right, left)
            )
            is_right = to_right < to_left
            found[is_right] = np.select(bands[:2], [18 + third, 21 + third], 24)[is_right]
        return found.astype(np.int32)

    return segments
