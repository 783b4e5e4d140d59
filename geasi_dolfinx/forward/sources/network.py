"""The conduction system's anatomy: five roots, and a fast network with junctions to the muscle.

The roots are where Durrer et al. (Circulation 41:899, 1970) saw human hearts start.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.anatomy.coordinates import Coordinates
from geasi_dolfinx.arrays import Array, bell, wrapped
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.graph import Graph
from geasi_dolfinx.geometry.spreading import spread_over

LEFT, RIGHT_SEPTUM, RIGHT_FREE = range(3)  # The walls that a network lies on.
_HIGHEST = 1.1  # No junction lies in an outflow tract.
_DEGREES = 170.0  # Those that go as far along the lining as the whole height does.
_BLUR = 0.05  # In heights: over this, a root passes from one place to the next.


class Root(NamedTuple):
    """Where a branch usually joins the network, by ``Coordinates``."""

    wall: int
    height: float
    angle: float


ROOTS = {
    "left anterior": Root(LEFT, 0.66, 90.0),
    "left septal": Root(LEFT, 0.5, 15.0),
    "left posterior": Root(LEFT, 0.47, -87.0),
    "right septal": Root(RIGHT_SEPTUM, 0.28, 15.0),
    "moderator band": Root(RIGHT_FREE, 0.38, 20.0),
}
ROOT_WALLS, ROOT_HEIGHTS, ROOT_ANGLES = np.transpose([*ROOTS.values()])


class Spots(NamedTuple):
    """Some points, each with its wall and its coordinates."""

    points: Array
    walls: Array
    heights: Array
    angles: Array

    def shares(self, heights: Array, angles: Array) -> Array:
        """Each spot's share of each root, for roots shaped (beats, 5); (beats, 5, spots)."""
        turns = np.abs(wrapped(angles, 360.0)[..., None] - self.angles)
        turns = np.minimum(turns, 360 - turns) / _DEGREES
        squares = (heights[..., None] - self.heights) ** 2 + turns**2
        # A root whose wall is missing goes to the nearest spot of another.
        squares += self.walls != ROOT_WALLS[:, None]
        shares = bell((squares - squares.min(axis=-1, keepdims=True)).astype(np.float32) / _BLUR**2)
        return shares / shares.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Network:
    """Distances along the fast fibres, in the mesh's unit. The two ventricles' are not joined.

    Attributes:
        junctions: Where it may meet the muscle.
        entries: Where a root may join it.
        from_entries: Shaped (entries, junctions); infinite where there is no way.
        between: Shaped (junctions, junctions).
        vertices: The mesh's vertex at each junction, if it lies on the lining.
    """

    junctions: Spots
    entries: Spots
    from_entries: Array
    between: Array
    vertices: Array

    @classmethod
    def on_lining(cls, coordinates: Coordinates, usable: Array, places: int) -> "Network | None":
        """Fibres all over both cavities, with so many ``places`` among the ``usable`` vertices."""
        boundary = coordinates.chambers.boundary
        lining = _lining(coordinates)
        is_usable = (lining.walls >= 0) & np.isin(boundary.vertices, usable)
        rows = np.flatnonzero(is_usable & (lining.heights < _HIGHEST))
        if len(np.unique(lining.walls[rows] == LEFT)) < 2:
            return None
        rows = rows[spread_over(boundary.points[rows], places)]
        sides = np.where(lining.walls < 0, -1, lining.walls != LEFT)[boundary.triangles]
        inside = (sides[:, 0] >= 0) & (sides == sides[:, :1]).all(axis=1)
        graph = Graph.of(boundary.points, np.sort(boundary.triangles[inside], axis=1))
        between = graph.between(rows)
        spots = Spots(*(values[rows] for values in lining))
        return cls(spots, spots, between, between, boundary.vertices[rows])

    @classmethod
    def of_tree(cls, coordinates: Coordinates, points: Array, edges: Array) -> "Network":
        """A branching tree, whose ends are the junctions. Each root joins its nearest vertex."""
        lining = _lining(coordinates)
        known = np.flatnonzero(lining.walls >= 0)
        walls = lining.walls[known[KDTree(lining.points[known]).query(points)[1]]]
        spots = Spots(points, walls, coordinates.heights(points), coordinates.angles(points))
        ends = np.flatnonzero(np.bincount(edges.ravel(), minlength=len(points)) == 1)
        if not len(ends):
            raise InputError("The tree has no ends, so it has no junctions. Give it some.")
        # A bundle of His would carry a wave round any block.
        edges = edges[np.equal(*(walls[edges.T] == LEFT))]
        starts = spots.shares(ROOT_HEIGHTS, ROOT_ANGLES).argmax(axis=1)
        distances = Graph.of(points, np.sort(edges, axis=1)).between(np.append(starts, ends))
        entries = Spots(points[starts], ROOT_WALLS, ROOT_HEIGHTS, ROOT_ANGLES)
        from_entries, between = np.split(distances[:, len(ROOTS) :].copy(), [len(ROOTS)])
        junctions = Spots(*(values[ends] for values in spots))
        return cls(junctions, entries, from_entries, between, np.empty(0, int))

    def smooth_fields(self, reach: float, count: int) -> Array:
        """Columns whose sum with normal weights is smooth over ``reach``, and of unit RMS."""
        kept = spread_over(self.junctions.points, 4 * count)
        covariance = np.exp(-0.5 * (self.between[:, kept].astype(np.float64) / reach) ** 2)
        sizes, fields = (part[..., -count:] for part in np.linalg.eigh(covariance[kept]))
        return covariance @ fields * np.sign(fields[0]) / np.sqrt(sizes.clip(min=1e-6))

    def from_roots(self, heights: Array, angles: Array) -> Array:
        """The distance from each root to each junction, shaped (beats, 5, junctions)."""
        shares = self.entries.shares(heights, angles)
        has_way = np.isfinite(self.from_entries)
        flat = shares.reshape(-1, shares.shape[-1])
        reached = flat @ has_way.astype(np.float32)
        total = flat @ np.where(has_way, self.from_entries, np.float32(0))
        distances = np.divide(total, reached, np.full_like(total, np.inf), where=reached > 0.5)
        # The nearest junction fires with its root, however the places happen to lie.
        nearest = distances.min(axis=1, keepdims=True)
        distances -= np.where(np.isfinite(nearest), nearest, 0)
        return distances.reshape(*shares.shape[:-1], -1)


def _lining(coordinates: Coordinates) -> Spots:
    """The boundary's vertices. Those that line no cavity have the wall -1."""
    chambers = coordinates.chambers
    points = chambers.boundary.points
    masks = [chambers.lv, chambers.septum, chambers.rv]
    walls = np.select(masks, [LEFT, RIGHT_SEPTUM, RIGHT_FREE], -1)
    return Spots(points, walls, coordinates.heights(points), coordinates.angles(points))
