"""The 17 segments of the American Heart Association, and seven for the right free wall.

The left ventricle's follow Cerqueira et al., Circulation 105:539, 2002.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.anatomy.chambers import Chambers, tree_of
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors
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
_LEAST_WALL = 0.12  # Of the left cavity's radius: two chambers with thinner walls are atria.


def place_of(segment: int) -> str:
    """A segment in words."""
    side = "left" if segment <= _LAST_LEFT else "right"
    return f"{side} ventricle, {_WALLS[segment - 1]} (segment {segment})"


def stored_atlas(centres: Array, segments: Array) -> Atlas:
    """From the segment of each cell, and where that lies."""
    tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
    return lambda points: segments[tree.query(points)[1]]


def atlas_of(chambers: Chambers) -> Atlas | None:
    """The segments of two ventricles; nothing, with no septum to take bearings from."""
    boundary = chambers.boundary
    apex, base = chambers.ends
    axis = chambers.axis
    radius = np.linalg.norm(np.std(boundary.points[chambers.lv], axis=0))

    def levels(points: Array) -> Array:
        return (points - apex) @ axis / np.linalg.norm(base - apex)

    def bearings(points: Array) -> Array:
        offsets = points - apex
        return unit_vectors(offsets - np.outer(offsets @ axis, axis))

    middle = chambers.septum & (np.abs(levels(boundary.points) - 0.55) < 0.25)
    if middle.any() and chambers.wall > _LEAST_WALL * radius:
        septal = unit_vectors(boundary.mean(bearings(boundary.points), middle)[None])[0]
    elif chambers.given.rv is not None:
        septal = bearings(chambers.given.rv[None])[0]
    else:
        return None
    anterior = np.cross(axis, septal)  # So in any heart that is not mirrored.

    def angles(points: Array) -> Array:
        """Each point's angle in degrees, from the middle of the septum towards the front."""
        towards = bearings(points)
        return np.degrees(np.arctan2(towards @ anterior, towards @ septal))

    free = chambers.rv & ~chambers.septum
    left = tree_of(boundary.points[chambers.lv | chambers.septum])
    right = tree_of(boundary.points[free]) if free.any() else None

    def segments(points: Array) -> Array:
        level = levels(points)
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
