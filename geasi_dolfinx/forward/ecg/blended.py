"""The ECG of sites anywhere on a surface, and its derivatives, with no solve.

Waves are solved from some places of the surface, on the user's mesh. That from a point between them
is a blend of its triangle's three, and a beat is the least of its sites' waves.
"""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import Share, over_waves
from geasi_dolfinx.geometry.graph import Graph
from geasi_dolfinx.geometry.locate import Locator
from geasi_dolfinx.geometry.spreading import spread_over
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.sites import Sites

_TICKS = 2**16 - 1  # A time is kept as a share of the longest that matters.
# A time in bins, its fraction and its site share one integer, whose minimum then gives all three.
_FRACTION, _SITE = 8, 8  # Bits.
_CACHED = 2048  # Vertices that are finished together.


class Binned(NamedTuple):
    """A beat's sources by the time of their activation.

    Attributes:
        sites: Rows of x, y, z and t, as they were moved onto the surface.
        steps: At each edge of the bins, the load that becomes active; shaped (modes, edges).
        slopes: Each bin's load times the derivative of its time; shaped (sites, 4, modes, bins).
    """

    sites: Array
    steps: Array
    slopes: Array


class BlendedWaves:
    """The waves from ``count`` places of a surface or a line, for ``longest`` ms. Collective.

    Attributes:
        locator: Of the triangles or the segments between those places.
        spacing: Their mean edge length.
    """

    def __init__(
        self, tissue: Tissue, surface: Locator, count: int, longest: float, share: Share
    ) -> None:
        points, places = surface.points, surface.vertices()
        self._places = places = places[np.sort(spread_over(points[places], count))]
        nearest = Graph.of(points, np.sort(surface.cells, axis=1)).nearest(places)[1]
        cells = np.unique(np.sort(nearest[surface.cells], axis=1), axis=0)
        cells = cells[(np.diff(cells, axis=1, prepend=-1) > 0).all(axis=1)]
        self.locator = Locator(points[places], cells)
        self._corners = cells[:, [0, 1, -1]]
        edges = points[places[self._corners[:, 1:]]] - points[places[cells[:, :1]]]
        self.spacing = float(np.linalg.norm(edges, axis=2).mean())
        self._tick = longest / _TICKS
        self._by_position = (self._tick * np.linalg.pinv(edges)).astype(np.float32)
        self._table = np.empty((len(places), len(points)), np.uint16)

        def in_ticks(_: int, times: Array) -> Array:
            return (times / self._tick).clip(max=_TICKS).round().astype(np.uint16)

        starts = [Sites(point[: tissue.medium.gdim]) for point in self.locator.points]
        rows = over_waves(in_ticks, tissue, starts, share=share)
        for row in self._table[::-1]:  # Each is let go as it is copied.
            row[:] = rows.pop()

    def arrival(self, sites: Array, place: int) -> float:
        """When the wave of some sites reaches one of the locator's points, in ms."""
        _, cells, weights = self._located(sites)
        travel = self._table[self._corners[cells], self._places[place]]
        return float(np.min(sites[:, 3] + self._tick * np.sum(travel * weights, axis=1)))

    def binned(self, sites: Array, loads: Array, bins: tuple[float, float, int]) -> Binned:
        """For rows of x, y, z and t. ``loads`` is shaped (modes, vertices), in single precision."""
        start, width, count = bins
        sites, cells, weights = self._located(sites)
        weights = (weights * (self._tick / width)).astype(np.float32)
        onsets = ((sites[:, 3] - start) / width).clip(min=0).astype(np.float32)
        sums = np.zeros((len(loads), len(sites), count + 1, 4), np.float32)
        scratch = np.empty((2, _CACHED), np.int32), np.empty((_CACHED, 4), np.float32)
        _add_blends(self._table, self._corners[cells], weights, onsets, loads, *scratch, sums)
        steps, late = sums[..., 0].sum(axis=1), sums[:, :, :-1, 1].sum(axis=1)
        steps[:, :-1] -= late
        steps[:, 1:] += late
        by_site = sums[:, :, :-1].transpose(1, 3, 0, 2).reshape(len(sites), 4, -1)
        slopes = np.hstack([self._by_position[cells] @ by_site[:, 2:], by_site[:, :1]])
        return Binned(sites, steps, slopes.reshape(len(sites), 4, len(loads), count))

    def _located(self, sites: Array) -> tuple[Array, Array, Array]:
        points, cells, weights, _ = self.locator.project(sites[:, :3])
        weights[:, 2] = 1 - weights[:, 0] - weights[:, 1]
        return np.column_stack([points, sites[:, 3]]), cells, weights[:, :3]


@kernel
def _add_blends(
    table: Array,
    corners: Array,
    weights: Array,
    onsets: Array,
    loads: Array,
    scratch: Array,
    factors: Array,
    sums: Array,
) -> None:
    """By mode, site and bin: the load; that times its fraction of the bin; and times two rises."""
    bins, scale = sums.shape[2], np.float32(1 << _FRACTION)
    keys, slots = scratch[0], scratch[1]
    for first in range(0, table.shape[1], _CACHED):
        size = min(_CACHED, table.shape[1] - first)
        keys[:] = np.iinfo(np.int32).max
        for site in range(len(corners)):
            a, b, c = (
                table[corners[site, 0]][first:],
                table[corners[site, 1]][first:],
                table[corners[site, 2]][first:],
            )
            wa, wb, wc, onset = weights[site, 0], weights[site, 1], weights[site, 2], onsets[site]
            for i in range(size):
                time = onset + wa * np.float32(a[i]) + wb * np.float32(b[i]) + wc * np.float32(c[i])
                key = np.int32(np.minimum(time, np.float32(bins - 1)) * scale)
                keys[i] = np.minimum(keys[i], np.int32((key << _SITE) + site))
        for i in range(size):
            vertex, own = np.uint32(first + i), np.uint32(keys[i] & ((1 << _SITE) - 1))
            slots[i] = 4 * (own * bins + (keys[i] >> (_SITE + _FRACTION)))
            time = np.float32(table[np.uint32(corners[own, 0]), vertex])
            factors[i, 1] = np.float32((keys[i] >> _SITE) & ((1 << _FRACTION) - 1)) / scale
            factors[i, 2] = np.float32(table[np.uint32(corners[own, 1]), vertex]) - time
            factors[i, 3] = np.float32(table[np.uint32(corners[own, 2]), vertex]) - time
        for mode in range(len(loads)):
            own_loads, total = loads[mode][first:], sums[mode].reshape(-1)
            for i in range(size):
                slot, load = np.uint64(np.uint32(slots[i])), own_loads[i]
                total[slot] += load
                total[slot + np.uint64(1)] += load * factors[i, 1]
                total[slot + np.uint64(2)] += load * factors[i, 2]
                total[slot + np.uint64(3)] += load * factors[i, 3]
