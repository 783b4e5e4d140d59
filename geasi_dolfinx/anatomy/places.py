"""Places in two ventricles, in the words of those who ablate and pace there.

They follow from height and angle alone, as few meshes mark their valves.
"""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.anatomy.chambers import tree_of
from geasi_dolfinx.anatomy.coordinates import Coordinates
from geasi_dolfinx.arrays import Array

RIGHT_OUTFLOW, LEFT_OUTFLOW = "right outflow tract", "left outflow tract"
SEPTUM, APEX = "septum", "apex"
TRICUSPID, MITRAL = "tricuspid annulus", "mitral annulus"
RIGHT_WALL, LEFT_WALL = "right free wall", "left free wall"
PLACES = (RIGHT_OUTFLOW, LEFT_OUTFLOW, TRICUSPID, MITRAL, APEX, SEPTUM, RIGHT_WALL, LEFT_WALL)
_LIKELY = 0.6
# What is said where no one place is likely, the finest first.
WIDER = {
    "outflow tracts": (RIGHT_OUTFLOW, LEFT_OUTFLOW),
    "septum or apex": (SEPTUM, APEX),
    "base": (RIGHT_OUTFLOW, LEFT_OUTFLOW, TRICUSPID, MITRAL),
}


class Borders(NamedTuple):
    """Heights from the apex at 0 to the base at 1, and degrees from the septum to the front."""

    right_base: float = 0.68
    left_base: float = 0.78
    apex: float = 0.2
    septum: float = 1.6  # In its own thickness: the most that both of its sides are away together.
    right_outflow: tuple[float, float] = (20.0, 130.0)
    left_outflow: tuple[float, float] = (-20.0, 100.0)


BORDERS = Borders()


class Placed(NamedTuple):
    """For each of some points, its number in ``PLACES``, and whether it is the right chamber's."""

    places: Array
    is_right: Array

    def within(self, *names: str) -> Array:
        """Whether each lies in one of these places."""
        return np.isin(self.places, [PLACES.index(name) for name in names])


def finest_name(origins: Placed, probability: Array) -> tuple[str | None, float]:
    """The narrowest name that is likely for some origins, and its probability."""
    names = {name: origins.within(name) for name in PLACES}
    names |= {name: origins.within(*parts) for name, parts in WIDER.items()}
    names |= {"right ventricle": origins.is_right, "left ventricle": ~origins.is_right}
    chances = ((name, float(probability[own].sum())) for name, own in names.items())
    return next((pair for pair in chances if pair[1] >= _LIKELY), (None, 0.0))


def placed(coordinates: Coordinates, points: Array) -> Placed:
    """A point belongs to the cavity that is nearer, so the septum has two sides."""
    chambers = coordinates.chambers
    to_left, to_septum, to_free = (
        tree_of(chambers.boundary.points[wall]).query(points)[0]
        for wall in (chambers.lv, chambers.septum, chambers.rv & ~chambers.septum)
    )
    is_right = np.minimum(to_septum, to_free) < to_left
    height, angle = coordinates.heights(points), coordinates.angles(points)
    is_basal = height > np.where(is_right, BORDERS.right_base, BORDERS.left_base)
    low, high = np.where(is_right[:, None], BORDERS.right_outflow, BORDERS.left_outflow).T
    is_outflow = is_basal & (low < angle) & (angle < high)
    skin = chambers.boundary.points
    across = np.median(tree_of(skin[chambers.lv]).query(skin[chambers.septum])[0])
    is_septal = (to_septum < to_free) & (to_left + to_septum < BORDERS.septum * across)
    tests = [is_outflow & is_right, is_outflow, is_basal & is_right, is_basal]
    tests += [height < BORDERS.apex, is_septal, is_right]
    return Placed(np.select(tests, range(len(tests)), len(tests)), is_right)
