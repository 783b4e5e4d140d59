"""The cavities of the ventricles, their long axis and their base, from the shape alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.anatomy.boundary import Boundary
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors

# Of the enclosure: deep in a cavity; and at its rim, where a flat base leaves half the view.
_DEEP = 0.7
_SHALLOW = 0.35
_FLARED = 0.05  # A cavity that widens like a bowl goes on down to this, until its wall bends.
_RISE = 0.03
_STRAIGHT = 0.96  # The length of the mean normal round a vertex.
_LEAST_CAVITY = 0.04  # Of the whole surface: a smaller hollow is a dent.
_SAMPLE = 3000  # Vertices that stand for a surface in a search for the nearest.
_TIP = 0.01  # Of the left cavity's lining: the part that gives its apex.
_FACING_BASE = 0.6  # The cosine between the long axis and the normal of the base.
_BASE_WIDTH = 1.5  # In thicknesses of the left wall, from a cavity's rim.
_SEPTUM_WIDTH = 2.5  # Likewise.
_NAMES = {
    "lv": r"(endo\w*?)?lv|lvendo\w*",
    "rv": r"(endo\w*?)?rv|rvendo\w*",
    "endo": r"endo(cardium)?",
    "epi": r"epi(cardium)?",
    "base": r"base",
}


class Landmarks(NamedTuple):
    """Points that a user gives in place of a guess: ``rv`` lies in or towards that cavity."""

    apex: Array | None = None
    base: Array | None = None
    rv: Array | None = None


def standard_marks(surfaces: Mapping[str, Array]) -> dict[str, Array]:
    """A file's surfaces whose names say what they are, under our names."""
    keys = {re.sub(r"[\W_]", "", name.casefold()): rows for name, rows in surfaces.items()}
    return {
        name: rows
        for name, pattern in _NAMES.items()
        for key, rows in keys.items()
        if re.fullmatch(pattern, key)
    }


def tree_of(points: Array) -> KDTree:
    """For the distance to a surface, to within its sample's spacing."""
    return KDTree(points[:: 1 + len(points) // _SAMPLE])


@dataclass(frozen=True, eq=False)
class Chambers:
    """One ventricle or two. ``lv`` and ``rv`` are masks of the boundary; ``rv`` may be empty."""

    boundary: Boundary
    lv: Array
    rv: Array
    given: Landmarks

    @cached_property
    def wall(self) -> float:
        """The thickness of the left ventricle's free wall."""
        return _thickness(self.boundary, self.lv, ~(self.lv | self.rv))

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """The left cavity's apex, and the middle of its base."""
        boundary = self.boundary
        lining = boundary.points[self.lv]
        apex, base, _ = self.given
        # A gap in a mark, as at a thin apex, is no opening.
        rim = self.lv & boundary.rim(~boundary.patches(~self.lv)[0])
        if base is None and apex is None and rim.any():
            base = boundary.mean(boundary.points, rim)
        if base is None:
            base = _far_end(lining, self._tapered_end() if apex is None else apex)
        if apex is None:
            return _far_end(lining, base), base
        # A user points at the apex from outside; the cavity ends sooner.
        axis = unit_vectors((base - apex)[None])[0]
        return apex + axis * np.quantile((lining - apex) @ axis, _TIP / 2), base

    @property
    def axis(self) -> Array:
        """From the apex to the base, of unit length."""
        return unit_vectors(np.diff(self.ends, axis=0))[0]

    @cached_property
    def septum(self) -> Array:
        """The part of ``rv`` that has the left cavity behind it."""
        boundary = self.boundary
        tree = tree_of(boundary.points[self.lv])
        distance, nearest = tree.query(boundary.points[self.rv])
        away = unit_vectors(boundary.points[self.rv] - tree.data[nearest])
        facing = np.einsum("ij,ij->i", away, boundary.normals[self.rv])
        septum = self.rv.copy()
        septum[self.rv] = (facing > 0) & (distance < _SEPTUM_WIDTH * self.wall)
        return septum

    @cached_property
    def openings(self) -> Array:
        """The rims of the cavities; or the lids of sealed ones."""
        lining = self.lv | self.rv
        rim = self.boundary.rim(lining)
        return rim if rim.any() else lining & (self.boundary.normals @ self.axis < -_FACING_BASE)

    def base(self) -> Array:
        """What joins the inner surfaces to the outer: a cut, or the rings of the valves."""
        boundary = self.boundary
        lining = self.lv | self.rv
        faces_base = boundary.normals @ self.axis > _FACING_BASE
        gap = KDTree(boundary.points[self.openings]).query(boundary.points)[0]
        return (faces_base & ~lining & (gap < _BASE_WIDTH * self.wall)) | boundary.rim(lining)

    def _tapered_end(self) -> Array:
        """The end of a sealed cavity at which the heart is narrower."""
        boundary = self.boundary
        offsets = boundary.points - boundary.mean(boundary.points, self.lv)
        along = offsets @ np.linalg.eigh(np.cov(offsets[self.lv].T))[1][:, -1]
        widths = [
            np.trace(np.cov(offsets[half].T, aweights=boundary.areas[half]))
            for half in (along > along[self.lv].max() / 2, along < along[self.lv].min() / 2)
        ]
        return boundary.points[self.lv][(along[self.lv] * np.diff(widths)).argmax()]


def find_chambers(
    boundary: Boundary, marks: Mapping[str, Array], given: Landmarks | None = None
) -> Chambers | None:
    """Unless the solid has no cavity. ``marks`` are the vertices of any known ``lv`` and ``rv``."""
    given = given or Landmarks()
    # A mark that is named after a ventricle may cover its whole wall.
    known = {
        name: mask
        for name in ("lv", "rv")
        if name in marks
        and (mask := np.isin(boundary.vertices, marks[name])).sum() > 0.9 * len(marks[name])
    }
    if len(known) == 2:
        return Chambers(boundary, known["lv"], known["rv"] & ~known["lv"], given)
    cavities = _cavities(boundary)
    if len(cavities) < 2:
        empty = np.zeros(len(boundary.points), bool)
        return Chambers(boundary, known.get("lv", *cavities), empty, given) if cavities else None

    def leftness(cavity: Array) -> float:
        if known:
            return float(sum((cavity & known[n]).sum() * (1 if n == "lv" else -1) for n in known))
        if given.rv is not None:
            return float(tree_of(boundary.points[cavity]).query(given.rv)[0])
        # The left has the thicker wall, and is round where the right is a crescent.
        inward = unit_vectors(boundary.mean(boundary.points, cavity) - boundary.points)
        roundness = boundary.mean(np.einsum("ij,ij->i", inward, boundary.normals), cavity)
        return float(roundness * _thickness(boundary, cavity, ~(cavities[0] | cavities[1])))

    rv, lv = sorted(cavities, key=leftness)
    return Chambers(boundary, known.get("lv", lv), known.get("rv", rv), given)


def _cavities(boundary: Boundary) -> list[Array]:
    """The linings of the largest two."""
    enclosure = boundary.enclosure()
    least = _LEAST_CAVITY * boundary.areas.sum()
    cores = [c for c in boundary.patches(enclosure > _DEEP)[:2] if boundary.areas[c].sum() > least]
    if not cores:
        return []
    owner = np.select(cores, range(1, len(cores) + 1))
    is_straight = np.linalg.norm(boundary.smoothed(boundary.normals, 2), axis=1) > _STRAIGHT
    allowed = enclosure > np.where(is_straight, _FLARED, _SHALLOW)
    while True:  # Each takes the free vertices beside its own, so that two meet halfway.
        near = boundary.smoothed(1.0 * (owner[:, None] == np.arange(1, len(cores) + 1)))
        level = boundary.smoothed(enclosure * (owner > 0)) / near.sum(axis=1).clip(min=1e-9)
        # Beyond a rim the enclosure may rise again, in a groove of the outside.
        reached = allowed & (owner == 0) & near.any(axis=1) & (enclosure < level + _RISE)
        if not reached.any():
            break
        owner[reached] = 1 + near[reached].argmax(axis=1)
    linings = [owner == k + 1 for k in range(len(cores))]
    return [_without_gaps(boundary, lining) for lining in linings]


def _without_gaps(boundary: Boundary, lining: Array) -> Array:
    """With the patches that it surrounds, and the crease at its rim."""
    lining = ~boundary.patches(~lining)[0]
    return lining | boundary.rim(~lining)


def _thickness(boundary: Boundary, lining: Array, outer: Array) -> float:
    """A lower quantile, as the septum is far from the outside."""
    inner = tree_of(boundary.points[lining]).data[::5]
    return float(np.quantile(KDTree(boundary.points[outer]).query(inner)[0], 0.4))


def _far_end(points: Array, start: Array) -> Array:
    distance = np.linalg.norm(points - start, axis=1)
    return points[distance >= np.quantile(distance, 1 - _TIP)].mean(axis=0)
