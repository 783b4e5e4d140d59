"""Finding the sites of an activation map with no first guess.

A travel table proposes sites, Levenberg-Marquardt refines them on all the points, and an
information criterion accepts or rejects each addition, removal and exchange.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, spread_out
from geasi_dolfinx.inference import selection
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.posterior import Posterior, Trial, Values
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.selection import (
    CLEAR_WIN,
    MOST_SITES,
    cost_of_removal,
    criterion,
    each_left_out,
    may_go,
    most_sites,
    site_price,
)
from geasi_dolfinx.inference.splits import best_split
from geasi_dolfinx.inference.travel_table import TravelTable
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.sites import Sites

# The table's rows. Each costs a solve.
_FIRST_ROWS = 48  # Spread over the map: several for each of eight sites.
_EARLY_ROWS = 16  # More at the locally earliest points, which lie nearest the sites.
_MORE_ROWS = 8  # Added in each round, where the wave is late.
_ROWS_A_SITE = 8  # Two for each unknown. A territory with two fewer gets more.
_MOST_ROWS = 400  # Beyond this, the table costs more than the descents that it saves.
_SMALL_MAP = 144  # Points. Up to here, every one gets a row.

# A point is late if its residual, and the mean of its ring's, exceed these, in deviations.
_RING, _LATE, _RING_LATE, _CLIPPED = 6, 1.5, 1.2, 3.0
_LATE_BY_CHANCE = 0.02  # Of the points, and two more.

# The table's loss counts unexplained rows, and its tolerance says what is unexplained.
_LEAST_GAIN = 2.0  # Rows that a new site must explain to be tried first,
_WEAK_GAIN = 0.5  # and to be tried at all. An exchange may lose as many.
_FIRST_TOLERANCE = 0.1  # Of the times' spread: what a wrong tissue or a coarse place costs.
_LOOSE_TOLERANCE = 0.3  # So wide that a wrong tissue seldom earns a site.
_MIDDLE_TOLERANCE = 0.16  # Narrow enough to see a small territory, at the price of spare sites.
_NEARBY_SPEEDS = (0.88, 1.0, 1.13, 1.3)  # Fewer sites need a higher speed.
_SCAN_TOLERANCE = 0.12  # Wider by half the step between the speeds that are scanned.
_FIRST_GRAIN, _GRAIN = 0.3, 0.15  # Of the time between places: the least tolerance, then later.

_SPEEDS = np.geomspace(
    0.1, 12.0, 40
)  # 13 % apart, from diseased tissue to a surface's breakthrough.
_SCAN_SITES, _SCAN_STRIDE = 10, 3  # The scan is rough: few sites, at every third place.
# Descents from speeds within this part of the rows of the best.
_SPEED_STARTS, _CLOSE_SCORE = 3, 0.1

_SETTLED, _SETTLE_STEPS = 0.01, 20  # In site prices: enough to tell whether a change pays.
_ROUGHLY, _ROUGH_STEPS = 3.0, 6  # In the cost: the tissue will move these sites again anyway.
_POLISHED, _POLISH_STEPS = 0.01, 60  # In the cost: a tenth of a deviation.
_SPLIT_PROMISE = 0.3  # In site prices: first order sees only part of what a split gains.
_REMOVALS_TRIED = 3  # On the way down to a count that was asked for.


def late_points(trial: Trial, misfit: MapMisfit) -> Array:
    """Where the wave is late over a whole neighbourhood, as for a missing site; worst first."""
    lateness = (trial.residual / trial.noise.sd).clip(-_CLIPPED, _CLIPPED)
    together = lateness[misfit.neighbours[:, :_RING]].mean(axis=1)
    late = np.flatnonzero((lateness > _LATE) & (together > _RING_LATE))
    return late[np.argsort(-together[late], kind="stable")]


def is_late_somewhere(trial: Trial, misfit: MapMisfit) -> bool:
    """Whether more points are late than chance would make so."""
    return len(late_points(trial, misfit)) >= _LATE_BY_CHANCE * len(misfit.times) + 2


def polish(run: Run, trial: Trial) -> Trial:
    """Refine until nothing is left to gain."""
    return run.refine(trial, DampedRule(_POLISHED), "refining", _POLISH_STEPS)


def refine_given(run: Run, start: Trial, misfit: MapMisfit) -> Trial:
    """Refine a user's sites. Search only if some go inactive, or leave a part unexplained."""
    best = polish(run, on_maps_clock(start, misfit))
    if best.solution.active.all() and not is_late_somewhere(best, misfit):
        return best
    return MapSearch(run, start.posterior, misfit).keep_count(best, len(start.sites))


def on_maps_clock(start: Trial, misfit: MapMisfit) -> Trial:
    """A user's sites with their onsets shifted, as the map's clock may have another zero."""
    sites, offset = start.sites, np.median(start.residual / misfit.scale)
    return start.moved(start.posterior.domain.place(Sites(sites.positions, sites.times - offset)))


def at_speed(speed: float) -> Values:
    """The speed block's values for a factor."""
    return {SpeedBlock.name: np.log([[speed]])}


def _exchanged(sites: Sites, index: int, site: Sites) -> Sites:
    order = np.arange(len(sites))
    return (sites + site)[np.where(order == index, -1, order)]


class MapSearch:
    """One search. Collective."""

    def __init__(self, run: Run, posterior: Posterior, misfit: MapMisfit) -> None:
        self._run, self._posterior, self._misfit = run, posterior, misfit
        self._points = misfit.probes.located.points
        self._table = TravelTable(
            posterior.tissue,
            posterior.domain,
            misfit,
            None if posterior.has(SpeedBlock.name) else 1.0,
        )
        self._table.add(self._first_rows())

    def first_guess(self, count: int | None = None) -> Trial:
        """The table's sites, up to ``count`` of them, settled."""
        starts = [
            self._settle(self._cover([speed], _FIRST_TOLERANCE, count)) for speed in self._speeds
        ]
        self._run.best = min(starts, key=lambda t: criterion(t, site_price(starts[0])))
        return self._run.best

    def loose_guesses(self, count: int | None) -> list[Trial]:
        """Few sites that explain the map as well as a wrong tissue lets them."""
        speeds = np.outer(self._speeds, _NEARBY_SPEEDS).ravel().tolist()
        guesses = [self._cover(speeds, _LOOSE_TOLERANCE, count)]
        if (
            count is None and len(guesses[0].sites) > 1
        ):  # One deep site breaks through in many places.
            guesses.append(self._cover(speeds, _LOOSE_TOLERANCE, 1))
        finer = self._cover([guesses[0].solution.speed], _MIDDLE_TOLERANCE, count)
        guesses += [finer] * (len(finer.sites) > len(guesses[0].sites))
        rule = partial(DampedRule, _ROUGHLY)
        return [
            self._run.refine(g, rule(), "searching", _ROUGH_STEPS, True).without_inactive()
            for g in guesses
        ]

    @cached_property
    def _speeds(self) -> list[float]:
        return self.likely_speeds() if self._posterior.has(SpeedBlock.name) else [1.0]

    def _cover(self, speeds: list[float], tolerance: float, most: int | None) -> Trial:
        """The table's best sites at any of these speeds. ``tolerance`` is in spreads."""
        table, domain = self._table, self._posterior.domain
        most = most or int(np.clip(len(table.rows) // (2 * domain.gdim), 1, selection.MOST_SITES))

        def cover(speed: float) -> tuple[Sites, float]:
            within = max(tolerance * self._misfit.spread, _FIRST_GRAIN * table.resolution / speed)
            return table.cover(
                speed, within, most, _LEAST_GAIN, 1 if len(speeds) == 1 else _SCAN_STRIDE
            )

        found = over_threads(cover, speeds)
        best = int(np.argmin([loss for _, loss in found]))
        return self._posterior.at(domain.place(found[best][0]), at_speed(speeds[best]))

    def sketch(self, start: Trial, count: int | None) -> Trial:
        """Roughly the best sites: ``count`` of them, or as many as the data support."""
        if count is None:
            return self._improve(start, self._proposals)
        return self._improve(self._with_count(start, count), self._exchanges, count)

    def find(self, start: Trial, count: int | None) -> Trial:
        """The best sites: ``count`` of them, or as many as the data support."""
        best = self.sketch(start, None)
        best = polish(self._run, best).without_inactive()
        if best.shares().sum(axis=0).min() < _ROWS_A_SITE:  # Polishing has starved a site.
            best = polish(self._run, self._improve(best, self._proposals)).without_inactive()
        if count is not None and count != len(best.sites):
            return self.keep_count(best, count)
        return best

    def keep_count(self, start: Trial, count: int) -> Trial:
        """Go to ``count`` active sites, and exchange those that would do better elsewhere."""
        return polish(self._run, self.sketch(start, count))

    def _improve(
        self, best: Trial, propose: Callable[[Trial], Iterator[Trial]], fewest: int = 1
    ) -> Trial:
        for _ in range(2 * MOST_SITES):
            self._extend_table(best)
            price = site_price(best)
            to_beat = criterion(best, price) - CLEAR_WIN
            for candidate in map(self._settle, propose(best)):
                if criterion(candidate, price) < to_beat and len(candidate.sites) >= fewest:
                    best = self._run.best = candidate
                    break
            else:
                break
        return best

    def likely_speeds(self) -> list[float]:
        """The velocity factors at which a few sites explain the table best, best first."""
        tolerance = _SCAN_TOLERANCE * self._misfit.spread
        scores = np.array(
            over_threads(
                lambda f: self._table.cover(f, tolerance, _SCAN_SITES, _LEAST_GAIN, _SCAN_STRIDE)[
                    1
                ],
                list(_SPEEDS),
            )
        )
        padded = np.pad(scores, 1, constant_values=np.inf)
        dips = np.flatnonzero((scores <= padded[:-2]) & (scores <= padded[2:]))
        dips = dips[np.argsort(scores[dips], kind="stable")]
        close = scores[dips] < scores.min() + _CLOSE_SCORE * len(self._table.rows)
        return _SPEEDS[dips[close][:_SPEED_STARTS]].tolist()

    def _first_rows(self) -> Array:
        """Points spread over the map, and its locally earliest, which lie nearest the sites."""
        times = self._misfit.times
        smooth = np.median(times[self._misfit.neighbours[:, :_RING]], axis=1)
        first = int(self._run.rng.integers(len(times)))
        spread = spread_out(self._points, _FIRST_ROWS, first)
        territory = KDTree(self._points[spread]).query(self._points)[1]
        earliest = np.lexsort((smooth + times, territory))
        earliest = earliest[np.unique(territory[earliest], return_index=True)[1]]
        early = earliest[np.argsort(smooth[earliest], kind="stable")[:_EARLY_ROWS]]
        return np.union1d(spread, early)

    def _settle(self, start: Trial) -> Trial:
        rule = DampedRule(_SETTLED * site_price(start))
        return self._run.refine(
            start, rule, "searching", _SETTLE_STEPS, tentative=True
        ).without_inactive()

    def _proposals(self, best: Trial) -> Iterator[Trial]:
        """Changes worth refining, the most promising first."""
        price = site_price(best)
        room = len(best.sites) < most_sites(best)
        addition, gain = self._addition(best)
        if room and gain > _LEAST_GAIN:
            yield addition
        others = each_left_out(best)
        costs = over_threads(lambda fewer: cost_of_removal(best, fewer), others)
        for i in np.argsort(costs, kind="stable"):
            if may_go(best, costs[i]):
                yield others[i]
        if room and _WEAK_GAIN < gain <= _LEAST_GAIN:
            yield addition
        if room:
            sites, promised = best_split(best)
            if promised > _SPLIT_PROMISE * price:
                yield best.moved(sites)
        yield from self._exchanges(best, others)

    def _exchanges(self, best: Trial, others: list[Trial] | None = None) -> Iterator[Trial]:
        for i, fewer in enumerate(others or each_left_out(best) or [None]):
            site, gain = self._table_site(best, fewer)
            gap = np.linalg.norm(best.sites.positions - site.positions, axis=1).min()
            if gain > -_WEAK_GAIN and gap > self._posterior.tissue.medium.spacing:
                yield best.moved(_exchanged(best.sites, i, site))

    def _extend_table(self, trial: Trial) -> None:
        if len(self._points) <= _SMALL_MAP:
            self._table.add(np.arange(len(self._points)))
        late = late_points(trial, self._misfit)
        late = late[~np.isin(late, self._table.rows)]
        if len(late) and len(self._table.rows) < _MOST_ROWS:
            self._table.add(late[spread_out(self._points[late], _MORE_ROWS)])
        for share in trial.shares().T:  # A site with a small territory may have no row yet.
            mine = np.flatnonzero(share > 0.5 * self._misfit.scale)
            if len(mine) and np.isin(mine, self._table.rows).sum() < _ROWS_A_SITE - 2:
                self._table.add(mine[spread_out(self._points[mine], _ROWS_A_SITE)])

    def _table_site(self, best: Trial, kept: Trial | None) -> tuple[Sites, float]:
        """The best site to join ``kept``, and what the table gains by that over ``best``."""
        rows, scale = self._table.rows, self._misfit.scale
        tolerance = float(
            np.hypot(best.noise.sd, _GRAIN * self._table.resolution / best.solution.speed)
        )
        late_by = (kept.residual / scale)[rows] if kept else np.full(len(rows), np.inf)
        site, _, loss = self._table.best_site(late_by, best.solution.speed, tolerance)
        gain = self._table.loss((best.residual / scale)[rows], tolerance) - loss
        return self._posterior.domain.place(site), gain

    def _addition(self, best: Trial) -> tuple[Trial, float]:
        site, gain = self._table_site(best, best)
        return best.moved(best.sites + site), gain

    def _with_count(self, best: Trial, count: int) -> Trial:
        while len(best.sites) > count:
            others = each_left_out(best)
            costs = [cost_of_removal(best, fewer) for fewer in others]
            likely = [others[i] for i in np.argsort(costs, kind="stable")[:_REMOVALS_TRIED]]
            found = (
                self._run.refine(t, DampedRule(CLEAR_WIN / 2), "removing", _SETTLE_STEPS, True)
                for t in likely
            )
            best = self._run.best = min(found, key=lambda trial: trial.cost)
        for _ in range(2 * count):
            best = best.without_inactive()
            if len(best.sites) == count:
                break
            self._extend_table(best)
            starts = self._addition(best)[0], best.moved(best_split(best)[0])
            grown = [self._settle(start) for start in starts]
            best = min([*grown, *starts], key=lambda t: (-t.solution.active.sum(), t.cost))
        return best
