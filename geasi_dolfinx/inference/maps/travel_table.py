"""Travel times from some measured points to every place where a site could be.

Travel time is symmetric, so one wave from a measured point says when a site anywhere would reach
it. With a few dozen such waves, the best place for one more site is found by trying all places,
for any velocity factor, and with a bounded loss that no wrong annotation can throw.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.forward.waves import EXACT, over_waves
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.heart.coarse import CoarseHeart
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.sites import Sites

# The kernel's loss. Numba needs these as plain constants.
_REACH = 2.5  # In units of the tolerance: a residual beyond this is unexplained.
_EARLY = 1.6  # A late point costs 1, as another site may explain it. An early one costs more.
_ONSETS = 5  # Tried at each place: the latest that the points ask for, in case some are wrong.
_LEAD = 0.25  # Of the reach: the latest of several noisy times is about this late.
_BLOCK = 512  # Places whose scratch rows fit the first cache.


class TableSize(NamedTuple):
    """What a table holds."""

    rows: int = 64  # Each costs a solve. These give eight sites two for each unknown.
    places: int = 8_000  # About 3 mm apart in a human heart, which a descent easily bridges.
    grain: float = 0.3  # Of the time between places: the least tolerance.
    # 13 % apart, from diseased tissue to a surface's breakthrough.
    speeds: tuple[float, ...] = tuple(np.geomspace(0.1, 12.0, 40))


TABLE = TableSize()


class Fineness(NamedTuple):
    """How closely sites are to explain a table."""

    tolerance: float  # In spreads of the times.
    price: float  # The rows that a further site must explain.
    most: int = 10  # The number of sites at most, unless the user gave one.


class TravelTable:
    """A row of travel times for each of some measured points. Collective."""

    def __init__(
        self, heart: CoarseHeart, domain: Domain, misfit: MapMisfit, rng: np.random.Generator
    ) -> None:
        tissue = heart.fine
        vertices = domain.locator.vertices()
        places = vertices[:: 1 + len(vertices) // TABLE.places]
        dimension = domain.locator.cells.shape[1] - 1
        located = misfit.probes.located
        rows = spread_out(located.points, TABLE.rows, int(rng.integers(len(located.points))))
        self._room = max(len(rows) // (2 * domain.gdim), 1)
        self._step = tissue.medium.edge_time * (len(vertices) / len(places)) ** (1 / dimension)
        self._positions = domain.locator.points[places, : domain.gdim]
        probes = Probes(heart.tissue, heart.tissue.project(self._positions))
        self._spread = misfit.spread
        self._clock = float(np.median(misfit.times))  # Keeps single precision useful.
        self._times = misfit.times[rows] - self._clock
        starts = list(map(Sites, located.points[rows, : domain.gdim]))

        def travel(_: int, times: Array) -> Array:
            return probes.read(times).astype(np.float32).clip(max=1e15)

        self._travel = np.array(over_waves(travel, heart.tissue, starts, EXACT))

    def reversed(self) -> "TravelTable":
        """A copy for the negated times."""
        other = copy.copy(self)
        vars(other).update(_clock=-self._clock, _times=-self._times)
        return other

    def cover(
        self, speed: float, level: Fineness, most: int | None = None, stride: int = 1
    ) -> tuple[Sites, float]:
        """Sites at every ``stride``-th place, added greedily and then exchanged; and their loss."""
        scale = 1 / (_REACH * max(level.tolerance * self._spread, TABLE.grain * self._step / speed))
        travel = np.ascontiguousarray(self._travel[:, ::stride])
        times = (self._times * scale).astype(np.float32)
        slowness = np.float32(scale / speed)
        scratch = np.empty((2 * _ONSETS + 1, _BLOCK), np.float32)

        def best_beside(others: list[tuple[int, float]]) -> tuple[tuple[int, float], float]:
            arrival = np.full_like(times, np.inf)
            for place, onset in others:
                arrival = np.minimum(arrival, np.float32(onset) + slowness * travel[:, place])
            place, onset, loss = _best_place(travel, slowness, times, arrival - times, scratch)
            return (place, onset), loss

        chosen: list[tuple[int, float]] = []
        loss = np.inf
        while len(chosen) < (most or min(self._room, level.most)):
            site, remaining = best_beside(chosen)
            if remaining > loss - level.price:
                break
            chosen.append(site)
            loss = remaining
        for i in range(len(chosen) if len(chosen) > 1 else 0):
            chosen[i], loss = best_beside(chosen[:i] + chosen[i + 1 :])
        places, onsets = (np.array(column) for column in zip(*chosen, strict=True))
        sites = Sites(self._positions[places * stride], onsets / scale + self._clock)
        return sites, loss + level.price * len(chosen)


def likely_speed(tables: Sequence[TravelTable], level: Fineness) -> float:
    """The factor on the velocities at which sites, roughly placed, explain the tables best."""
    losses = over_threads(
        lambda speed: sum(table.cover(speed, level, stride=3)[1] for table in tables), TABLE.speeds
    )
    return float(TABLE.speeds[np.argmin(losses)])


@kernel
def _best_place(
    travel: Array, slowness: np.float32, times: Array, late_by: Array, scratch: Array
) -> tuple[int, float, float]:
    """All times are in units of the reach. The inner loops run over places, to vectorise."""
    late = np.float32(1)
    early = np.float32(_EARLY)
    lead = np.float32(_LEAD)
    best = np.inf
    best_place = 0
    best_onset = 0.0
    carried = scratch[2 * _ONSETS]
    for first in range(0, travel.shape[1], _BLOCK):
        size = min(_BLOCK, travel.shape[1] - first)
        scratch[:_ONSETS], scratch[_ONSETS:] = -np.inf, 0.0
        for j in range(len(times)):
            if late_by[j] < -late:  # Already too early, so probably wrong: it asks for no onset.
                continue
            block = travel[j, first : first + size]
            time = times[j]
            for i in range(size):
                carried[i] = time - slowness * block[i] - lead
            for k in range(_ONSETS):
                onsets = scratch[k]
                for i in range(size):
                    a, b = onsets[i], carried[i]
                    onsets[i], carried[i] = (a if a > b else b), (b if a > b else a)
        for j in range(len(times)):
            block = travel[j, first : first + size]
            time = times[j]
            current = late_by[j]
            for k in range(_ONSETS):
                onsets = scratch[k]
                losses = scratch[_ONSETS + k]
                for i in range(size):
                    r = onsets[i] + slowness * block[i] - time
                    r = r if r < current else current
                    cap = early if r < 0 else late
                    losses[i] += r * r if r * r < cap else cap
        for k in range(_ONSETS):
            for i in range(size):
                if scratch[_ONSETS + k, i] < best and scratch[k, i] > -1e6:
                    best = scratch[_ONSETS + k, i]
                    best_place = first + i
                    best_onset = scratch[k, i]
    return best_place, best_onset, best
