"""From a solid heart to its marks, fibres and segments."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.anatomy.boundary import Boundary
from geasi_dolfinx.anatomy.chambers import Chambers, Landmarks, find_chambers
from geasi_dolfinx.anatomy.coordinates import Coordinates
from geasi_dolfinx.anatomy.fibres import rule_based_fibres
from geasi_dolfinx.anatomy.segments import atlas_of
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.topology import connect
from geasi_dolfinx.notes import warn

MARKS = ("endo", "lv", "rv", "epi", "base")


class Anatomy(NamedTuple):
    """What was found, or kept.

    Attributes:
        marks: The vertices of each of ``MARKS``.
        directions: The fibre of each cell and perhaps its sheet; none in a solid with no cavity.
        segments: Of each cell, if these are ventricles.
    """

    boundary: Boundary
    chambers: Chambers | None
    marks: dict[str, Array]
    directions: list[Array]
    segments: Array | None


def find_anatomy(
    points: Array,
    cells: Array,
    known: Mapping[str, Array],
    directions: list[Array],
    given: Landmarks,
) -> Anatomy:
    """Complete the ``known`` marks, and the ``directions`` if there are none."""
    boundary = Boundary(connect(points, np.sort(cells, axis=1).astype(np.int32)))
    chambers = find_chambers(boundary, known, given)
    if chambers is None:
        warn(
            "The heart has no cavity, so it is filled solid, and gets neither fibres nor segments. "
            "If it should have one, add the inner surfaces."
        )
        marks = dict.fromkeys(MARKS, boundary.vertices[:0]) | {"epi": boundary.vertices}
        return Anatomy(boundary, None, marks | dict(known), directions, None)
    endo = chambers.lv | chambers.rv
    base = np.isin(boundary.vertices, known["base"]) if "base" in known else chambers.base()
    # As on any tagged mesh, the base shares its outer rim with the epicardium.
    outer = ~endo & ~base
    masks = endo, chambers.lv, chambers.rv, outer | (boundary.rim(~outer) & ~endo), base
    marks = {name: boundary.vertices[mask] for name, mask in zip(MARKS, masks, strict=True)}
    marks |= known
    if not directions:
        openings = boundary.vertices[chambers.openings]
        directions = list(rule_based_fibres(points, cells, marks, chambers.ends[0], openings))
    coordinates = Coordinates.of(chambers)
    if (atlas := atlas_of(coordinates) if coordinates else None) is None:
        warn(
            "No septum between two ventricles was found, so there are no segments. To number "
            "them, give a point on the right ventricle's side with --rv (rv= in Python)."
        )
    segments = None if atlas is None else atlas(points[cells].mean(axis=1))
    return Anatomy(boundary, chambers, marks, directions, segments)
