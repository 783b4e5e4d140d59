"""Finding sites for an ECG with no first guess.

Random sites on the endocardium are fitted to heavily smoothed signals, and the smoothing is then
lowered. Small numbers of sites are tried first. If many do not match the leads either, more are
added where earlier activation would help most.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from geasi_dolfinx.arrays import Array, spread_out
from geasi_dolfinx.inverse.damped_rule import DampedRule
from geasi_dolfinx.inverse.descent import Rule
from geasi_dolfinx.inverse.ecg_term import ECGTerm, correlations
from geasi_dolfinx.inverse.problem import Problem, Trial
from geasi_dolfinx.inverse.run import Run
from geasi_dolfinx.sites import Sites

Staged = Callable[[float], Problem]  # The problem for a width of smoothing.

_FEW, _MANY, _MOST = (1, 4, 12), 40, 100
_PROMISING = 0.15  # A relative misfit above which less smoothing is not worth trying.
_ROUNDS = 5
_ITERATIONS = 10
_GOOD_MEAN, _GOOD_WORST = 0.988, 0.97  # Correlations at which no more sites are added.
_PLACES = 600
_CAVITY_DEPTH = 0.025  # Of the diagonal.


def starting_places(problem: Problem) -> Array:
    """Vertices where a beat is likely to start: on the chosen surface, else lining the cavities."""
    medium = problem.solver._medium
    vertices = problem.domain.locator.vertices()
    if not problem.domain.is_whole or medium.is_surface:
        return vertices
    skin = np.unique(medium.skin())
    points = medium.mesh.points[skin, : medium.gdim]
    try:
        planes = ConvexHull(points[:: 1 + len(points) // 2000]).equations
    except QhullError:
        return vertices
    parts = np.array_split(points, 1 + len(points) // 5000)
    depth = np.concatenate([-(p @ planes[:, :-1].T + planes[:, -1]).max(axis=1) for p in parts])
    lining = skin[depth > _CAVITY_DEPTH * medium.diameter]
    return lining if len(lining) > 0.1 * len(skin) else vertices


def random_sites(run: Run, problem: Problem, count: int, earliest: float, span: float) -> Sites:
    """Sites spread at random over the starting places, with onsets in the given span."""
    points = problem.solver._layout.points[starting_places(problem), : problem.domain.gdim]
    pool = points[run.rng.permutation(len(points))[: 4 * count]]
    positions = pool[spread_out(pool, count)]
    return problem.domain.place(Sites(positions, earliest + span * run.rng.random(len(positions))))


def damped_rule(trial: Trial, gain: float = 0.003) -> Rule:
    """The default rule, done when a step gains less than this part of the squared residual."""
    return DampedRule(gain * len(trial.residual), damping=1.0)


def through_stages(
    run: Run,
    staged: Staged,
    widths: tuple[float, ...],
    trial: Trial,
    rule: Callable[[Trial], Rule],
    iterations: int,
) -> Trial:
    """Refine at each width of smoothing in turn."""
    for width in widths:
        start = Trial(staged(width), trial.sites, trial.factor, trial.history)
        trial = run.refine(start, rule(start), f"smoothing {width:.2g} ms", iterations)
    return trial


class ECGSearch:
    """One search. Collective."""

    def __init__(self, run: Run, staged: Staged, term: ECGTerm) -> None:
        self._run, self._staged, self._term = run, staged, term
        self._problem = problem = staged(term.stages[0])
        self._points = problem.solver._layout.points
        places = starting_places(problem)
        first = int(run.rng.integers(len(places)))
        self._places = places[spread_out(self._points[places], _PLACES, first)]
        tree = KDTree(self._points[self._places])
        self._nearest_place = tree.query(self._points)[1]
        self._around = tree.query(tree.data, range(1, min(5, len(self._places)) + 1))[1]

    def find(self, count: int | None, start: Trial | None = None) -> Trial:
        """``count`` sites, or as few as match the leads; grown from ``start`` if that is given."""
        stages = self._term.stages
        if start is not None:
            trial = self._refine(start, stages[1:])
        elif count is not None:
            starts = [self._from_random(count) for _ in range(max(_MANY // count // 4, 1))]
            trial = self._refine(min(starts, key=lambda t: t.rmse), stages[1:])
        else:
            for few in _FEW:
                trial = self._from_random(few)
                for width in stages[1:]:
                    if trial.rmse < _PROMISING:
                        trial = self._refine(trial, (width,))
                if trial.rmse < _PROMISING and self._is_matched(trial):
                    return trial
            # Growing from a poor fit with few sites keeps its faults, so start afresh.
            trial = self._refine(self._from_random(_MANY), stages[1:])
        for _ in range(_ROUNDS):
            active = int(trial.wave.active.sum())
            wanted = count or min(max(2 * active, active + 4), active + _MANY // 2, _MOST)
            if active >= wanted or (count is None and self._is_matched(trial)):
                break
            trial = self._refine(self._grown(trial, wanted), stages[-2:])
        return trial

    def _from_random(self, count: int) -> Trial:
        times = self._term.times
        sites = random_sites(self._run, self._problem, count, times[0], 0.3 * np.ptp(times))
        return self._refine(Trial(self._problem, sites), self._term.stages[:1])

    def _refine(self, trial: Trial, widths: tuple[float, ...]) -> Trial:
        return through_stages(self._run, self._staged, widths, trial, damped_rule, _ITERATIONS)

    def _is_matched(self, trial: Trial) -> bool:
        found = correlations(self._term.fitted(trial.wave)[0], self._term.measured)
        return bool(found.mean() >= _GOOD_MEAN and found.min() >= _GOOD_WORST)

    def _grown(self, trial: Trial, count: int) -> Trial:
        """Fill up to ``count`` active sites, each new one a little ahead of the wave."""
        trial = trial.without_inactive()
        if len(trial.sites) >= count:
            return trial
        medium, arrival = trial.problem.solver._medium, trial.wave._times[self._places]
        pull = trial.problem.term.vertex_pull(trial.wave, trial.residual)
        score = np.bincount(self._nearest_place, pull, len(self._places))[self._around].sum(axis=1)
        lead = 0.7 * medium.edge_time / trial.factor
        score[arrival - lead < trial.problem.domain.earliest] = -np.inf
        chosen = []
        for _ in range(count - len(trial.sites)):
            chosen.append(int(score.argmax()))
            score[self._around[chosen[-1]]] = -np.inf
        onsets = np.minimum(arrival[chosen] - lead, self._term.times[-1])
        added = Sites(self._points[self._places[chosen], : medium.gdim], onsets)
        return trial.moved(trial.sites + trial.problem.domain.place(added))
