"""Which search serves which data, method and start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inverse.damped_rule import DampedRule
from geasi_dolfinx.inverse.descent import Rule
from geasi_dolfinx.inverse.ecg_search import ECGSearch, damped_rule, random_sites, through_stages
from geasi_dolfinx.inverse.ecg_term import ECGTerm
from geasi_dolfinx.inverse.map_search import MapSearch, polish, refine_given
from geasi_dolfinx.inverse.measurements import Measurements, joint_term
from geasi_dolfinx.inverse.optimizer import Method
from geasi_dolfinx.inverse.paper_rule import PaperRule
from geasi_dolfinx.inverse.paper_search import split_until_done
from geasi_dolfinx.inverse.problem import Problem, Trial
from geasi_dolfinx.inverse.run import Run
from geasi_dolfinx.sites import Sites

_PAPER_ITERATIONS = 200
_PAPER_ECG_STEP = 0.25  # The paper says only that it must be smaller than for a map.
_ECG_ITERATIONS = 40


@dataclass(frozen=True)
class Strategy:
    """All that decides a fit, apart from its random numbers.

    Attributes:
        start: The user's sites, or their number, or ``None`` to find the number too.
    """

    problem: Problem
    measured: Measurements
    start: Sites | int | None
    method: Method

    def solve(self, run: Run) -> Trial:
        """Fit the map, and then the ECG, beside the map if there are both."""
        problem, measured, start = self.problem, self.measured, self.start
        if measured.user:
            if not isinstance(start, Sites):
                raise InputError("A Misfit of your own needs a start. Pass sites=Sites(...).")
            if self.method == "paper":
                return self._settle(run, Trial(problem, start))
            return run.refine(Trial(problem, start), DampedRule(0.01, 0.1), "refining", 100)
        fitted_map = self._fit_map(run) if measured.map else None
        if measured.ecg:
            return self._fit_ecg(run, measured.ecg, fitted_map)
        assert fitted_map is not None
        return fitted_map

    def varied(self, run: Run) -> "Strategy":
        """For an ensemble: the same fit, with a user's sites shaken by about two edges."""
        if not isinstance(self.start, Sites):
            return self
        shake = run.rng.normal(0, self.problem.solver._medium.spacing, self.start.positions.shape)
        shaken = Sites(self.start.positions + shake, self.start.times)
        return replace(self, start=self.problem.domain.place(shaken))

    def with_fresh_noise(self, run: Run, trial: Trial) -> Trial:
        """For an ensemble of maps, where all starts may agree: refit with the noise drawn again."""
        term = self.measured.map
        if term is None or self.measured.ecg:
            return trial
        noise = run.rng.normal(0, trial.rmse, len(term.times)) / term.scale
        problem = replace(trial.problem, term=term.with_times(term.times + noise))
        start = Trial(problem, trial.sites, trial.factor)
        found = self._settle(run, start) if self.method == "paper" else polish(run, start)
        return trial.moved(found.sites, found.factor)

    def _settle(self, run: Run, trial: Trial) -> Trial:
        return run.refine(trial, PaperRule(), "paper", _PAPER_ITERATIONS)

    def _paper_start(self, run: Run, problem: Problem, earliest: float, span: float) -> Trial:
        if isinstance(self.start, Sites):
            return Trial(problem, self.start)
        if self.start is not None:
            return Trial(problem, random_sites(run, problem, self.start, earliest, span))
        points = problem.solver._layout.points[:, : problem.domain.gdim]
        near_centre = run.rng.normal(points.mean(axis=0), 0.1 * points.std(axis=0))
        return Trial(problem, problem.domain.place(Sites(near_centre, earliest)))

    def _fit_map(self, run: Run) -> Trial:
        problem, term, start = self.problem, self.measured.map, self.start
        assert term is not None
        if self.method == "paper":
            trial = self._paper_start(run, problem, term.times.min(), 0.0)
            if start is None:
                return split_until_done(run, trial, lambda t: self._settle(run, t))
            return self._settle(run, trial)
        if isinstance(start, Sites):
            return refine_given(run, problem, term, start)
        return MapSearch(run, problem, term).find(start)

    def _fit_ecg(self, run: Run, ecg: ECGTerm, fitted_map: Trial | None) -> Trial:
        def staged(width: float) -> Problem:
            term = ecg.smoothed(width)
            return replace(self.problem, term=joint_term(fitted_map, term) if fitted_map else term)

        def settle(trial: Trial, rule: Callable[[Trial], Rule]) -> Trial:
            # Each of the paper's steps traces a geodesic from every vertex, so it skips stages.
            stages = ecg.stages[1::2] if self.method == "paper" else ecg.stages
            return through_stages(run, staged, stages, trial, rule, _ECG_ITERATIONS)

        first, start = staged(ecg.stages[0]), self.start
        if self.method == "paper":
            trial = fitted_map or self._paper_start(
                run, first, ecg.times[0], 0.3 * np.ptp(ecg.times)
            )
            if start is None and not fitted_map:
                return split_until_done(run, trial, lambda t: settle(t, _paper_ecg_rule))
            return settle(trial, _paper_ecg_rule)
        if isinstance(start, Sites):
            return settle(fitted_map or Trial(first, start), lambda t: damped_rule(t, 1e-5))
        return ECGSearch(run, staged, ecg).find(start, fitted_map)


def _paper_ecg_rule(_: Trial) -> Rule:
    return PaperRule(_PAPER_ECG_STEP)
