"""Height and angle in two ventricles, which name the same place in any heart."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.anatomy.chambers import Chambers
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors

_LEAST_WALL = 0.12  # Of the left cavity's radius: two chambers with thinner walls are atria.


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Cylindrical coordinates round the left cavity's long axis.

    Attributes:
        septal: The unit vector from that axis towards the middle of the septum.
    """

    chambers: Chambers
    septal: Array

    @classmethod
    def of(cls, chambers: Chambers) -> "Coordinates | None":
        """Nothing, if there is no septum to take bearings from."""
        boundary = chambers.boundary
        radius = np.linalg.norm(np.std(boundary.points[chambers.lv], axis=0))
        middle = chambers.septum & (np.abs(_heights(chambers, boundary.points) - 0.55) < 0.25)
        if middle.any() and chambers.wall > _LEAST_WALL * radius:
            mean = boundary.mean(_bearings(chambers, boundary.points), middle)
            return cls(chambers, unit_vectors(mean[None])[0])
        if chambers.given.rv is not None:
            return cls(chambers, _bearings(chambers, chambers.given.rv[None])[0])
        return None

    @property
    def anterior(self) -> Array:
        """The unit vector towards the anterior wall, in any heart that is not mirrored."""
        return np.cross(self.chambers.axis, self.septal)

    def heights(self, points: Array) -> Array:
        """Each point's height, from 0 at the left cavity's apex to 1 at its base."""
        return _heights(self.chambers, points)

    def angles(self, points: Array) -> Array:
        """Each point's angle in degrees, from the middle of the septum towards the front."""
        towards = _bearings(self.chambers, points)
        return np.degrees(np.arctan2(towards @ self.anterior, towards @ self.septal))


def _heights(chambers: Chambers, points: Array) -> Array:
    apex, base = chambers.ends
    return (points - apex) @ chambers.axis / np.linalg.norm(base - apex)


def _bearings(chambers: Chambers, points: Array) -> Array:
    offsets = points - chambers.ends[0]
    return unit_vectors(offsets - np.outer(offsets @ chambers.axis, chambers.axis))
