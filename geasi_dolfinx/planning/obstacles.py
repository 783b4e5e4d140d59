"""What a fitted circuit runs between, and how sure each obstacle is."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from geasi_dolfinx.arrays import Array, in_3d, wrapped
from geasi_dolfinx.geometry.graph import rims_of
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.inference.maps.growing import given_block
from geasi_dolfinx.planning.fitted_heart import FittedHeart
from geasi_dolfinx.planning.winding import Winding
from geasi_dolfinx.results.parts import BesideMap, Mechanism
from geasi_dolfinx.results.records import USED


class Trust(NamedTuple):
    """When the points really show a line of block, and how far it may lie off. Lengths are mm."""

    jump: float = 50.0  # ms across it.
    points: int = 3  # So many lie
    near: float = 9.0  # this near.
    chance: float = 0.9  # The posterior's probability of that piece.
    off: float = 0.5  # The deviation of its place, over the distance to those points.
    smooth: float = 10.0  # The length over which that error, and any gap, is one.
    waves: int = 16  # That make up a smooth random field.


TRUST = Trust()


class Obstacles:
    """The openings, scars and lines of block of a fitted circuit.

    Attributes:
        is_given: Whether each of the layout's cells was known to be scar.
        is_sure: Whether it was, or lies in a line that the points show.
        winding: That of the circuit, with the phase continued into all obstacles.
    """

    def __init__(self, fitted: FittedHeart) -> None:
        fit, layout = fitted.fit, fitted.heart.layout
        self._fitted, self._cells, self._points = fitted, layout.cells, layout.points
        self.middles = layout.points[layout.cells].mean(axis=1)
        self._chance = fit.grid.cell_fields["block_probability"][fitted.cells]
        times, cycle = fitted.at_vertices("activation_time"), fit[Mechanism].cycle_length
        assert cycle is not None
        known = np.isfinite(times)
        times[~known] = times[known][KDTree(self._points[known]).query(self._points[~known])[1]]
        sizes = measures(layout.points, layout.cells)
        self.winding = Winding.of(layout.points, layout.cells, sizes, times / cycle % 1)
        is_closed = ~fitted.heart.tissue.medium.conducts
        self.is_given = self.is_sure = is_closed
        self._mapped = None
        if (mapped := fit[BesideMap].map) is not None and fit[Mechanism].mechanism_probability:
            self._mapped = KDTree(in_3d(mapped.points[mapped.status == USED]) * fit.heart.scale)
            self.is_given = given_block(fit, layout) & is_closed
            corners = times[layout.cells[is_closed]]
            jumps = np.abs(wrapped(corners[:, :, None] - corners[:, None], cycle)).max(axis=(1, 2))
            # A wide line has its jump in the middle, and each side is as sure as that.
            own = self.middles[is_closed]
            gaps = KDTree(own[jumps > TRUST.jump]).query(own)[0]
            is_shown = (gaps < TRUST.near / 3) & (self.unmapped(own) < TRUST.near)
            self.is_sure = self.is_given.copy()
            self.is_sure[is_closed] |= is_shown & (self._chance[is_closed] > TRUST.chance)

    def unmapped(self, points: Array) -> Array:
        """The distance in mm within which the map has a few points; 0 if nothing was fitted."""
        if self._mapped is None:
            return np.zeros(len(points))
        return self._mapped.query(points, [TRUST.points])[0][:, 0]

    @cached_property
    def _known(self) -> tuple[Array, KDTree]:
        """The vertices of openings and of given scar."""
        rims = rims_of(self._cells) if self._cells.shape[1] == 3 else []
        vertices = np.unique(np.concatenate([self._cells[self.is_given].ravel(), *rims]))
        return vertices, KDTree(self._points[vertices])

    def to_known(self, points: Array) -> Array:
        """The distance in mm to the nearest opening or given scar."""
        return self._known[1].query(points)[0]

    def name_at(self, point: Array, reach: float) -> str:
        """The obstacle that a line ends at, in words."""
        heart, (vertices, tree) = self._fitted.heart, self._known
        gap, nearest = tree.query(point)
        place = heart.layout.format_place(point.round())
        if gap > reach:
            return f"the block at {place}"
        if vertices[nearest] in self._cells[self.is_given]:
            return f"the scar at {place}"
        name = heart.atrium.name_at(vertices[[nearest]]) if heart.atrium else None
        return name or f"the opening at {place}"

    def draws(
        self, rng: np.random.Generator, centres: Array, count: int
    ) -> Iterator[tuple[Array, Array]]:
        """Whether each cell is closed in a draw of the lines; and the lesions beside those.

        Each piece is closed with its posterior probability. It also lies off as far as the points
        allow, for which the lesions move the other way, except near what is known.
        """
        unsure = np.flatnonzero((self._chance > 0) & ~self.is_given)
        freedom = -np.expm1(-((self.to_known(centres) / TRUST.smooth) ** 2))
        off = (TRUST.off * self.unmapped(centres) * freedom)[:, None]
        for _ in range(count):
            is_closed = self.is_given.copy()
            is_closed[unsure] = ndtr(_field(rng, self.middles[unsure])) < self._chance[unsure]
            shift = np.column_stack([_field(rng, centres) for _ in range(3)])
            yield is_closed, centres + off * shift


def _field(rng: np.random.Generator, points: Array) -> Array:
    """Smooth and random, with unit variance."""
    numbers = rng.normal(0, 1 / TRUST.smooth, (3, TRUST.waves))
    phases = rng.uniform(0, 2 * np.pi, TRUST.waves)
    return np.cos(points @ numbers + phases).sum(axis=1) * np.sqrt(2 / TRUST.waves)
