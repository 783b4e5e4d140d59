"""Finding the sites of an activation map with no first guess.

A travel table proposes sites, Levenberg-Marquardt refines them on all the points, and an
information criterion accepts or rejects each addition, removal and exchange.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, spread_out
from geasi_dolfinx.inverse.damped_rule import DampedRule
from geasi_dolfinx.inverse.map_term import MapTerm
from geasi_dolfinx.inverse.problem import Problem, Trial
from geasi_dolfinx.inverse.run import Run
from geasi_dolfinx.inverse.selection import (
    cost_of_removal,
    criterion,
    each_left_out,
    is_better,
    most_sites,
    site_price,
)
from geasi_dolfinx.inverse.splitting import best_split
from geasi_dolfinx.inverse.travel_table import TravelTable
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.sites import Sites

_FIRST_ROWS = 48
_MORE_ROWS = 8
_ROWS_A_SITE = 8
_MOST_ROWS = 400
_NEIGHBOURS = 6
_MOST_SITES = 40
_LEAST_GAIN = 2.0  # In the table's loss: about this many rows explained.
_FACTORS = np.geomspace(0.1, 12.0, 40)
_FACTOR_STARTS = 3
_INDISTINGUISHABLE = 3.84  # In the loss: chi-square's 95 % point for one degree of freedom.


def late_points(trial: Trial, term: MapTerm) -> Array:
    """Where the wave is late over a whole neighbourhood, as for a missing site; worst first."""
    lateness = (trial.residual / trial.noise.sd).clip(-3, 3)
    together = lateness[term.neighbours[:, :_NEIGHBOURS]].mean(axis=1)
    late = np.flatnonzero((lateness > 1.5) & (together > 1.2))
    return late[np.argsort(-together[late], kind="stable")]


def polish(run: Run, trial: Trial) -> Trial:
    """Refine until nothing is left to gain."""
    return run.refine(trial, DampedRule(0.01), "refining", 60)


def refine_given(run: Run, problem: Problem, term: MapTerm, sites: Sites) -> Trial:
    """Refine a user's sites. Search only if some go inactive, or leave a part unexplained."""
    start = Trial(problem, sites)
    offset = np.median(start.residual / term.scale)  # The map's clock may have another zero.
    best = polish(
        run, start.moved(problem.domain.place(Sites(sites.positions, sites.times - offset)))
    )
    if best.wave.active.all() and len(late_points(best, term)) < 0.02 * len(term.times) + 2:
        return best
    return MapSearch(run, problem, term).keep_count(best, len(sites))


def _exchanged(sites: Sites, index: int, site: Sites) -> Sites:
    order = np.arange(len(sites))
    return (sites + site)[np.where(order == index, -1, order)]


class MapSearch:
    """One search. Collective."""

    def __init__(self, run: Run, problem: Problem, term: MapTerm) -> None:
        self._run, self._problem, self._term = run, problem, term
        self._points = term.probes.located.points
        self._table = TravelTable(problem, term)
        self._table.add(self._first_rows())

    def find(self, count: int | None) -> Trial:
        """The best sites: ``count`` of them, or as many as the data support."""
        starts = list(map(self._settle, self._starts()))
        best = self._run.best = min(starts, key=lambda t: criterion(t, site_price(starts[0])))
        best = self._improve(best, self._proposals)
        best = polish(self._run, best).without_inactive()
        if best.shares().sum(axis=0).min() < _ROWS_A_SITE:  # Polishing has starved a site.
            best = polish(self._run, self._improve(best, self._proposals)).without_inactive()
        if count is not None and count != len(best.sites):
            return self.keep_count(best, count)
        return self._prefer_fast_tissue(best)

    def keep_count(self, start: Trial, count: int) -> Trial:
        """Go to ``count`` active sites, and exchange those that would do better elsewhere."""
        best = self._improve(self._with_count(start, count), self._exchanges, count)
        return self._prefer_fast_tissue(polish(self._run, best))

    def _prefer_fast_tissue(self, best: Trial) -> Trial:
        """Move sites into a fast layer beside them, if the map cannot tell the difference.

        A wave that spreads through the layer looks the same from any depth beneath it, given an
        earlier onset. Of those answers, the one in the layer is the physiological one.
        """
        medium, domain = self._problem.solver._medium, self._problem.domain
        jumps = np.flatnonzero(np.isfinite(medium.metric.divide))
        for i in range(len(best.sites) if len(jumps) and domain.is_whole else 0):
            wave = best.wave
            gap = np.linalg.norm(medium.mesh.points[jumps] - wave._located.points[i], axis=1)
            near = jumps[(gap < 3 * medium.spacing) & (wave._owners[jumps] == i)]
            slowness = medium.metric.cell[wave._located.cells[i], :3].sum()
            if not len(near) or slowness < medium.metric.divide[jumps[gap.argmin()]]:
                continue
            entry = near[wave._times[near].argmin()]
            site = Sites(medium.mesh.points[entry, : domain.gdim], wave._times[entry])
            start = best.moved(_exchanged(best.sites, i, domain.place(site)))
            moved = self._run.refine(start, DampedRule(0.3, 0.03), "refining", 8, tentative=True)
            if moved.wave.active.all() and moved.loss < best.loss + _INDISTINGUISHABLE:
                best = self._run.best = moved
        return best

    def _improve(
        self, best: Trial, propose: Callable[[Trial], Iterator[Trial]], fewest: int = 1
    ) -> Trial:
        for _ in range(2 * _MOST_SITES):
            self._extend_table(best)
            for candidate in map(self._settle, propose(best)):
                if is_better(candidate, best) and len(candidate.sites) >= fewest:
                    best = self._run.best = candidate
                    break
            else:
                break
        return best

    def likely_factors(self) -> list[float]:
        """The velocity factors at which a few sites explain the table best, best first."""
        tolerance = 0.12 * self._term.spread
        scores = np.array(
            over_threads(
                lambda f: self._table.cover(f, tolerance, 10, _LEAST_GAIN, stride=3)[1],
                list(_FACTORS),
            )
        )
        padded = np.pad(scores, 1, constant_values=np.inf)
        dips = np.flatnonzero((scores <= padded[:-2]) & (scores <= padded[2:]))
        dips = dips[np.argsort(scores[dips], kind="stable")]
        close = scores[dips] < scores.min() + 0.1 * len(self._table.rows)
        return _FACTORS[dips[close][:_FACTOR_STARTS]].tolist()

    def _first_rows(self) -> Array:
        """Points spread over the map, and its locally earliest, which lie nearest the sites."""
        times = self._term.times
        smooth = np.median(times[self._term.neighbours[:, :_NEIGHBOURS]], axis=1)
        first = int(self._run.rng.integers(len(times)))
        spread = spread_out(self._points, _FIRST_ROWS, first)
        territory = KDTree(self._points[spread]).query(self._points)[1]
        earliest = np.lexsort((smooth + times, territory))
        earliest = earliest[np.unique(territory[earliest], return_index=True)[1]]
        early = earliest[np.argsort(smooth[earliest], kind="stable")[: _FIRST_ROWS // 3]]
        return np.union1d(spread, early)

    def _starts(self) -> Iterator[Trial]:
        most = max(len(self._table.rows) // (2 * self._problem.domain.gdim), 1)
        for factor in self.likely_factors() if self._problem.fit_velocity else [1.0]:
            tolerance = max(0.1 * self._term.spread, 0.3 * self._table.resolution / factor)
            sites = self._table.cover(factor, tolerance, most, _LEAST_GAIN)[0]
            yield Trial(self._problem, self._problem.domain.place(sites), factor)

    def _settle(self, start: Trial) -> Trial:
        rule = DampedRule(site_price(start) / 100)
        return self._run.refine(start, rule, "searching", 20, tentative=True).without_inactive()

    def _proposals(self, best: Trial) -> Iterator[Trial]:
        """Changes worth refining, the most promising first."""
        price = site_price(best)
        room = len(best.sites) < min(most_sites(best), _MOST_SITES)
        addition, gain = self._addition(best)
        if room and gain > _LEAST_GAIN:
            yield addition
        others = each_left_out(best)
        costs = over_threads(lambda fewer: cost_of_removal(best, fewer), others)
        for i in np.argsort(costs, kind="stable"):
            if costs[i] < 4 * price:
                yield others[i]
        if room and 0.5 < gain <= _LEAST_GAIN:
            yield addition
        if room:
            sites, promised = best_split(best)
            if promised > 0.3 * price:
                yield best.moved(sites)
        yield from self._exchanges(best, others)

    def _exchanges(self, best: Trial, others: list[Trial] | None = None) -> Iterator[Trial]:
        for i, fewer in enumerate(others or each_left_out(best) or [None]):
            site, gain = self._table_site(best, fewer)
            gap = np.linalg.norm(best.sites.positions - site.positions, axis=1).min()
            if gain > -0.5 and gap > self._problem.solver._medium.spacing:
                yield best.moved(_exchanged(best.sites, i, site))

    def _extend_table(self, trial: Trial) -> None:
        if len(self._points) <= 3 * _FIRST_ROWS:
            self._table.add(np.arange(len(self._points)))
        late = late_points(trial, self._term)
        late = late[~np.isin(late, self._table.rows)]
        if len(late) and len(self._table.rows) < _MOST_ROWS:
            self._table.add(late[spread_out(self._points[late], _MORE_ROWS)])
        for share in trial.shares().T:  # A site with a small territory may have no row yet.
            mine = np.flatnonzero(share > 0.5 * self._term.scale)
            if len(mine) and np.isin(mine, self._table.rows).sum() < _ROWS_A_SITE - 2:
                self._table.add(mine[spread_out(self._points[mine], _ROWS_A_SITE)])

    def _table_site(self, best: Trial, kept: Trial | None) -> tuple[Sites, float]:
        """The best site to join ``kept``, and what the table gains by that over ``best``."""
        rows, scale = self._table.rows, self._term.scale
        tolerance = float(np.hypot(best.noise.sd, 0.15 * self._table.resolution / best.factor))
        late_by = (kept.residual / scale)[rows] if kept else np.full(len(rows), np.inf)
        site, _, loss = self._table.best_site(late_by, best.factor, tolerance)
        gain = self._table.loss((best.residual / scale)[rows], tolerance) - loss
        return self._problem.domain.place(site), gain

    def _addition(self, best: Trial) -> tuple[Trial, float]:
        site, gain = self._table_site(best, best)
        return best.moved(best.sites + site), gain

    def _with_count(self, best: Trial, count: int) -> Trial:
        while len(best.sites) > count:
            others = each_left_out(best)
            costs = [cost_of_removal(best, fewer) for fewer in others]
            likely = [others[i] for i in np.argsort(costs, kind="stable")[:3]]
            found = (self._run.refine(t, DampedRule(1.0), "removing", 20, True) for t in likely)
            best = self._run.best = min(found, key=lambda trial: trial.loss)
        for _ in range(2 * count):
            best = best.without_inactive()
            if len(best.sites) == count:
                break
            self._extend_table(best)
            starts = self._addition(best)[0], best.moved(best_split(best)[0])
            grown = [self._settle(start) for start in starts]
            best = min([*grown, *starts], key=lambda t: (-t.wave.active.sum(), t.loss))
        return best
