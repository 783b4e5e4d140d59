"""Closed triangle surfaces: their faults, and what they enclose."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, format_point
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.graph import touching

_SIDES = [[0, 1], [1, 2], [2, 0]]
_TRIANGLES_AT_ONCE = 4000
_NUDGE = 1e-6
_RAY = np.linalg.qr(np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 29]]))[0]  # Along no mesh's edges.


class Surface(NamedTuple):
    """Triangles in 3D. Every point is used, and none is there twice."""

    points: Array
    triangles: Array

    @classmethod
    def of(cls, points: Array, triangles: Array) -> "Surface":
        """From some of a mesh's points."""
        used, corners = np.unique(triangles, return_inverse=True)
        return cls(points[used], corners.reshape(-1, 3))

    def edges(self) -> tuple[Array, Array]:
        """The ends of each edge, and how many triangles meet at it."""
        ends = np.sort(self.triangles[:, _SIDES].reshape(-1, 2), axis=1).astype(np.int64)
        keys, counts = np.unique(ends @ [len(self.points), 1], return_counts=True)
        return np.column_stack(np.divmod(keys, len(self.points))), counts

    @property
    def spacing(self) -> float:
        """The mean length of an edge."""
        corners = self.points[self.triangles]
        return float(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean())

    def pieces(self) -> list["Surface"]:
        """The surface's separate parts, the widest first."""
        labels = touching(self.triangles)
        parts = [Surface.of(self.points, self.triangles[labels == k]) for k in np.unique(labels)]
        return sorted(parts, key=lambda part: -np.linalg.norm(np.ptp(part.points, axis=0)))

    def oriented(self) -> "Surface":
        """With every triangle anticlockwise from outside."""
        a, b, c = self.points[self.triangles.T]
        step = _NUDGE * self.spacing * unit_vectors(np.cross(b - a, c - a))
        is_inward = self.encloses((a + b + c) / 3 + step)[:, None]
        return self._replace(triangles=np.where(is_inward, self.triangles[:, ::-1], self.triangles))

    def encloses(self, places: Array) -> Array:
        """For each place, whether a ray from it crosses the surface an odd number of times."""
        corners = (self.points @ _RAY)[self.triangles]
        places = places @ _RAY
        tree = KDTree(places[:, :2])
        triangle, place = _within_reach(corners[..., :2], tree, 1.0)
        offsets = corners[triangle] - places[place, None]
        after, last = np.roll(offsets, -1, axis=1), np.roll(offsets, -2, axis=1)
        shares = after[..., 0] * last[..., 1] - after[..., 1] * last[..., 0]
        shares *= np.sign(shares.sum(axis=1, keepdims=True))
        hits = (shares > 0).all(axis=1) & (np.sum(shares * offsets[..., 2], axis=1) > 0)
        return np.bincount(place[hits], minlength=len(places)) % 2 == 1


def require_closed(surface: Surface, scale: float = 1.0) -> None:
    """Refuse one that is open or crosses itself. Places are named in a unit of ``scale`` mm."""
    ends, counts = surface.edges()
    if len(loose := ends[counts % 2 == 1]):
        holes = touching(loose)
        widest = surface.points[loose[holes == np.bincount(holes).argmax()]].reshape(-1, 3)
        raise InputError(
            f"The surface is open in {holes.max() + 1} place{'s' * bool(holes.max())}. The longest "
            f"rim has {len(widest) // 2} edges, round {format_point(widest.mean(axis=0) / scale)}, "
            f"through {format_point(widest[0] / scale)}. Close it, or add the surface that does."
        )
    if len(places := _crossings(surface)):
        raise InputError(
            f"The surface crosses itself at {format_point(places[0] / scale)}; {len(places)} edges "
            "pass through a triangle. Smooth it there, or move the surfaces apart."
        )


def _within_reach(corners: Array, tree: KDTree, factor: float) -> tuple[Array, Array]:
    """Pairs of a triangle and a point that is within ``factor`` times its radius."""
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    near = tree.query_ball_point(centres, factor * radii, return_sorted=False)
    counts = list(map(len, near))
    return np.repeat(np.arange(len(near)), counts), np.concatenate(near).astype(np.int64)


def _crossings(surface: Surface) -> Array:
    """Where an edge passes through a triangle that it does not touch."""
    triangles = surface.triangles
    corners = surface.points[triangles]
    tree = KDTree(corners.mean(axis=1))
    found = []
    for first in range(0, len(corners), _TRIANGLES_AT_ONCE):
        # The larger of two triangles that meet has the other's centre within twice its radius.
        mine, other = _within_reach(corners[first : first + _TRIANGLES_AT_ONCE], tree, 2.0)
        for pierced, piercing in (mine + first, other), (other, mine + first):
            for side in _SIDES:
                ends = triangles[piercing][:, side]
                apart = (ends[:, :, None] != triangles[pierced, None]).all(axis=(1, 2))
                found.append(_piercings(corners[pierced[apart]], surface.points[ends[apart]]))
    return np.unique(np.vstack(found).round(9), axis=0)


def _piercings(corners: Array, ends: Array) -> Array:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    heights = np.einsum("nkj,nj->nk", ends - corners[:, :1], normals)
    rounding = 1e-6 * np.linalg.norm(normals, axis=1) ** 1.5
    through = (heights.min(axis=1) < -rounding) & (heights.max(axis=1) > rounding)
    corners, ends, heights = corners[through], ends[through], heights[through]
    part = heights[:, :1] / (heights[:, :1] - heights[:, 1:])
    places = ends[:, 0] + part * (ends[:, 1] - ends[:, 0])
    offsets = corners - places[:, None]
    turns = np.einsum("nkj,nj->nk", np.cross(offsets, np.roll(offsets, -1, 1)), normals[through])
    return places[(turns >= 0).all(axis=1)]
