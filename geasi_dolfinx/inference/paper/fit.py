"""A whole fit by the paper's method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from geasi_dolfinx.inference.ecg.search import early_part, random_start, through_stages
from geasi_dolfinx.inference.measurements import Measurements, staged_posteriors
from geasi_dolfinx.inference.paper.rule import OVER_RELAXATION, STEP_SIZE, PaperRule
from geasi_dolfinx.inference.paper.search import split_until_done
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.sites import Sites


class Schedule(NamedTuple):
    """How long the paper's descents are, and where they begin."""

    iterations: int = 200  # The paper's setups settle within this.
    ecg_iterations: int = 40  # For each smoothing: a step traces a geodesic from every vertex.
    ecg_step: float = 0.25  # The paper says only that it must be smaller than for a map.
    shorter: float = 0.8  # Of that step, for a second try.
    off_centre: float = 0.1  # Of the mesh's deviation: breaks the symmetry of a first site.


SCHEDULE = Schedule()


def settle(
    run: Run, trial: Trial, step_size: float = STEP_SIZE, over_relaxation: float = OVER_RELAXATION
) -> Trial:
    """Algorithm 1, until it rests."""
    return run.refine(trial, PaperRule(step_size, over_relaxation), "paper", SCHEDULE.iterations)


@dataclass(frozen=True)
class PaperFit:
    """From the user's sites, from a number of random ones, or from one that splits."""

    run: Run
    posterior: Posterior
    measured: Measurements
    start: Sites | int | None

    def solve(self) -> Trial:
        """Fit the map, and then the ECG, beside the map if there are both."""
        measured = self.measured
        found = None
        if measured.maps or measured.user:
            earliest = measured.maps[0].times.min() if measured.maps else 0.0
            found = self._from_start(
                self.posterior, (earliest, earliest), lambda t: settle(self.run, t)
            )
        if measured.ecgs:
            return self._fit_ecg(measured.ecgs[0], found)
        assert found is not None
        return found

    def _fit_ecg(self, ecg: ECGMisfit, fitted_map: Trial | None) -> Trial:
        staged = staged_posteriors(self.posterior, ecg, fitted_map)

        def descend(trial: Trial, step: float = SCHEDULE.ecg_step) -> Trial:
            widths = ecg.qrs.stages[1::2]  # Steps are dear, so it skips every other width.
            iterations = round(SCHEDULE.ecg_iterations * SCHEDULE.ecg_step / step)
            return through_stages(
                self.run, staged, widths, trial, lambda _: PaperRule(step), iterations
            )

        if fitted_map is not None:
            return descend(fitted_map)
        found = self._from_start(staged(ecg.qrs.stages[0]), early_part(ecg.times), descend)
        if isinstance(self.start, Sites) and not found.beat.noise.at_floor:
            # Over-relaxation may throw a site out of its basin, as rounding happens to decide.
            again = descend(
                Trial.at(staged(ecg.qrs.stages[0]), self.start),
                SCHEDULE.shorter * SCHEDULE.ecg_step,
            )
            return min(found, again, key=lambda trial: trial.rmse)
        return found

    def _from_start(
        self, posterior: Posterior, onsets: tuple[float, float], descend: Callable[[Trial], Trial]
    ) -> Trial:
        if isinstance(self.start, Sites):
            return descend(Trial.at(posterior, self.start))
        if self.start is not None:
            return descend(random_start(self.run, posterior, self.start, onsets))
        points = posterior.tissue.layout.points[:, : posterior.domain.gdim]
        near_centre = self.run.rng.normal(
            points.mean(axis=0), SCHEDULE.off_centre * points.std(axis=0)
        )
        first = Trial.at(posterior, posterior.domain.place(Sites(near_centre, onsets[0])))
        return split_until_done(self.run, first, descend)
