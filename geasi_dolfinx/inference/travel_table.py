"""Travel times from some measured points to every place where a site could be.

Travel time is symmetric, so one wave from a measured point says when a site anywhere would reach
it. With a few dozen such waves, the best place for one more site is found by trying all places,
for any velocity factor, and with a bounded loss that no wrong annotation can throw.
"""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.fim import propagate
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.sites import Sites

_MOST_PLACES = 20_000  # About 2 mm apart in a human heart, which a descent easily bridges.
_ONSETS = 5  # Tried at each place: the latest that the points ask for, in case some are wrong.
_REACH = 2.5  # In units of the tolerance: a residual beyond this is unexplained.
_EARLY = 1.6  # A late point costs 1, as another site may explain it. An early one costs more.
_BLOCK = 512  # Places whose scratch rows fit the first cache.
_LEAD = 0.25  # Of the reach: the latest of several noisy times is about this late.
_SLACK_SPREADS, _SLACK_EDGES = 0.3, 2  # How much earlier than the map's first time a point may be.


class TravelTable:
    """A row of travel times for each measured point that has been added.

    ``speed`` is the factor on the tissue's velocities, if it is known. That saves time.
    """

    def __init__(
        self, tissue: Tissue, domain: Domain, misfit: MapMisfit, speed: float | None
    ) -> None:
        self._tissue, self._domain, self._misfit = tissue, domain, misfit
        vertices = domain.locator.vertices()
        self._places = vertices[:: 1 + len(vertices) // _MOST_PLACES]
        thinning = len(vertices) / len(self._places)
        dimension = domain.locator.cells.shape[1] - 1
        self.resolution = tissue.medium.edge_time * thinning ** (1 / dimension)
        self.rows = np.empty(0, dtype=np.int64)
        self._travel = np.empty((0, len(self._places)), dtype=np.float32)
        self._clock = float(np.median(misfit.times))  # Keeps single precision useful.
        # No site starts so early that it would reach a point before the map's first time. That
        # bounds how far a wave must be followed, if the velocity is known.
        self._horizon, self._lateness = None, (misfit.times - misfit.times.min()) * (speed or 1.0)
        if speed is not None:
            depth = np.full(len(tissue.layout.points), np.inf)
            depth[misfit.probes.vertices] = 0.0
            propagate(tissue.medium, depth, np.empty(len(depth), np.int32))
            slack = _SLACK_SPREADS * misfit.spread * speed + _SLACK_EDGES * tissue.medium.edge_time
            self._horizon = depth + slack

    def add(self, rows: Array) -> None:
        """Send a wave from each of these measured points. Collective."""
        tissue, located = self._tissue, self._misfit.probes.located
        rows = np.setdiff1d(rows, self.rows)

        def travel(row: int) -> Array:
            horizon = None if self._horizon is None else self._horizon + self._lateness[row]
            times = tissue.spread(located.take(np.array([row])), np.zeros(1), horizon).times
            return times[self._places].astype(np.float32).clip(max=1e15)

        self._travel = np.vstack(
            [self._travel, *over_ranks(travel, list(rows), tissue.layout.comm)]
        )
        self.rows = np.append(self.rows, rows)

    def best_site(
        self, late_by: Array, factor: float, tolerance: float, stride: int = 1
    ) -> tuple[Sites, Array, float]:
        """The site that best helps rows that are reached ``late_by`` ms, of every ``stride``-th.

        Returns it, how late it would reach each row, and the loss that remains.
        """
        scale = 1 / (_REACH * tolerance)
        travel = np.ascontiguousarray(self._travel[:, ::stride])
        times = self._misfit.times[self.rows] - self._clock
        scaled = (times * scale).astype(np.float32), (late_by * scale).astype(np.float32)
        scratch = np.empty((2 * _ONSETS + 1, _BLOCK), np.float32)
        place, onset, loss = _best_place(travel, np.float32(scale / factor), *scaled, scratch)
        position = self._tissue.layout.points[self._places[place * stride]]
        site = Sites(position[: self._domain.gdim], onset / scale + self._clock)
        return site, onset / scale + travel[:, place] / factor - times, float(loss)

    @staticmethod
    def loss(late_by: Array, tolerance: float) -> float:
        """The bounded loss that ``best_site`` minimises."""
        scaled = late_by / (_REACH * tolerance)
        return float(np.minimum(scaled**2, np.where(scaled < 0, _EARLY, 1.0)).sum())

    def cover(
        self, factor: float, tolerance: float, most: int, least_gain: float, stride: int = 1
    ) -> tuple[Sites, float]:
        """Sites that explain the rows, added greedily and then exchanged, and their score."""
        chosen: list[tuple[Sites, Array]] = []
        loss = np.inf

        def arrival(pairs: list[tuple[Sites, Array]]) -> Array:
            return np.min([np.full(len(self.rows), np.inf), *(late for _, late in pairs)], axis=0)

        while len(chosen) < most:
            site, late_by, remaining = self.best_site(arrival(chosen), factor, tolerance, stride)
            if remaining > loss - least_gain:
                break
            chosen.append((site, late_by))
            loss = remaining
        for i in range(len(chosen) if len(chosen) > 1 else 0):
            others = arrival(chosen[:i] + chosen[i + 1 :])
            site, late_by, loss = self.best_site(others, factor, tolerance, stride)
            chosen[i] = site, late_by
        sites = sum((site for site, _ in chosen[1:]), chosen[0][0])
        return sites, loss + least_gain * len(chosen)


@kernel
def _best_place(
    travel: Array, slowness: np.float32, times: Array, late_by: Array, scratch: Array
) -> tuple[int, float, float]:
    """All times are in units of the reach. The inner loops run over places, to vectorise."""
    late, early, lead = np.float32(1), np.float32(_EARLY), np.float32(_LEAD)
    best, best_place, best_onset, carried = np.inf, 0, 0.0, scratch[2 * _ONSETS]
    for first in range(0, travel.shape[1], _BLOCK):
        size = min(_BLOCK, travel.shape[1] - first)
        scratch[:_ONSETS], scratch[_ONSETS:] = -np.inf, 0.0
        for j in range(len(times)):
            if late_by[j] < -late:  # Already too early, so probably wrong: it asks for no onset.
                continue
            block, time = travel[j, first : first + size], times[j]
            for i in range(size):
                carried[i] = time - slowness * block[i] - lead
            for k in range(_ONSETS):
                onsets = scratch[k]
                for i in range(size):
                    a, b = onsets[i], carried[i]
                    onsets[i], carried[i] = (a if a > b else b), (b if a > b else a)
        for j in range(len(times)):
            block, time, current = travel[j, first : first + size], times[j], late_by[j]
            for k in range(_ONSETS):
                onsets, losses = scratch[k], scratch[_ONSETS + k]
                for i in range(size):
                    r = onsets[i] + slowness * block[i] - time
                    r = r if r < current else current
                    cap = early if r < 0 else late
                    losses[i] += r * r if r * r < cap else cap
        for k in range(_ONSETS):
            for i in range(size):
                if scratch[_ONSETS + k, i] < best and scratch[k, i] > -1e6:
                    best, best_place, best_onset = scratch[_ONSETS + k, i], first + i, scratch[k, i]
    return best_place, best_onset, best
