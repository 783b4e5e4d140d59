"""Which search serves which data, method and start."""

from dataclasses import dataclass
from typing import Literal

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sensitivity.cuda import require_gpu
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.solution import Model
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.ecg.search import ECGSearch, damped_rule, through_stages
from geasi_dolfinx.inference.map_fit import FEWEST_POINTS, MOST_POINTS, MapFitter
from geasi_dolfinx.inference.map_search import at_speed
from geasi_dolfinx.inference.measurements import Data, Measurements, staged_posteriors
from geasi_dolfinx.inference.options import Options, TissueChoice, is_count
from geasi_dolfinx.inference.paper.fit import PaperFit
from geasi_dolfinx.inference.posterior import Posterior, Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.priors.prior import ANY_SPEED
from geasi_dolfinx.sites import Sites

# From a user's start there is no search, so the descent goes all the way, and begins cautiously.
FINE_TOLERANCE, CAUTIOUS = 0.01, 0.1
_USER_STEPS = 100
_ECG_STEPS, _ECG_GAIN = 40, 1e-5


@dataclass(frozen=True)
class Strategy:
    """All that decides a fit, apart from its random numbers.

    Attributes:
        posterior: That of the first measurement, in the given tissue.
        start: The user's sites, or their number, or ``None`` to find the number too.
        guesses: For an ECG, beats to begin with in place of random ones.
    """

    posterior: Posterior
    measured: Measurements
    start: Sites | int | None
    options: Options
    map_fitter: MapFitter | None
    guesses: tuple[Model, ...] = ()

    def solve(self, run: Run) -> Trial:
        """Fit the map, and then the ECG, beside the map if there are both."""
        measured, start = self.measured, self.start
        if measured.user and not isinstance(start, Sites):
            raise InputError("A Misfit of your own needs a start. Pass sites=Sites(...).")
        if self.options.method == "paper":
            return PaperFit(run, self.posterior, measured, start).solve()
        fitted_map = self.map_fitter.fit(run, start) if self.map_fitter else None
        if measured.ecg:
            return self._fit_ecg(run, measured.ecg, fitted_map)
        if fitted_map is not None:
            return fitted_map
        assert isinstance(start, Sites)
        rule = DampedRule(FINE_TOLERANCE, CAUTIOUS)
        return run.refine(self.posterior.at(start, at_speed(1.0)), rule, "refining", _USER_STEPS)

    def _fit_ecg(self, run: Run, ecg: ECGMisfit, fitted_map: Trial | None) -> Trial:
        start = self.start
        staged = staged_posteriors(self.posterior, ecg, fitted_map, not isinstance(start, Sites))
        if not isinstance(start, Sites):
            return ECGSearch(run, staged, ecg).find(start, fitted_map, self.guesses)
        trial = fitted_map or staged(ecg.stages[0]).at(start, at_speed(1.0))
        return through_stages(
            run, staged, ecg.stages, trial, lambda t: damped_rule(t, _ECG_GAIN), _ECG_STEPS
        )


def given_posterior(tissue: Tissue, measured: Measurements, options: Options) -> Posterior:
    """That of the first measurement, in the given tissue. Collective."""
    domain, tracer = Domain(tissue, options.on, measured.time_bounds(options.time_bounds)), None
    if isinstance(options.sensitivity, Tracer):
        tracer = options.sensitivity
        if tracer.tissue is not tissue:
            raise InputError("The tracer was made for another solver. Make one for this solver.")
    elif options.traces:
        tracer = Tracer(tissue, options.device)
    posterior = Posterior.of_sites(tissue, domain, measured.first, tracer)
    return posterior.with_block(SpeedBlock(), ANY_SPEED) if options.fit_velocity else posterior


def plan(
    tissue: Tissue, data: Data, sites: Literal["auto"] | int | Sites, options: Options
) -> Strategy:
    """Check that the data, the sites and the options go together. Collective."""
    if not (isinstance(sites, Sites) or is_count(sites, 1) or str(sites) == "auto"):
        raise InputError(f"sites is {sites!r}. Give 'auto', a number from 1 up, or Sites.")
    if options.device == "cuda":
        require_gpu()
    measured = Measurements(tissue, data, options.robust)
    posterior, choice = (
        given_posterior(tissue, measured, options),
        _tissue_choice(measured, options),
    )
    fitter = MapFitter(posterior, measured.map, choice) if measured.map else None
    if isinstance(sites, Sites | str):
        start = posterior.domain.admit(sites) if isinstance(sites, Sites) else None
        return Strategy(posterior, measured, start, options, fitter)
    require_within(sites, "sites", "sites")
    if (
        measured.map
        and not measured.ecg
        and sites * (tissue.medium.gdim + 1) > len(measured.map.rows)
    ):
        raise InputError(
            f"{sites} sites have more unknowns than the map has points "
            f"({len(measured.map.rows)}). Ask for fewer."
        )
    return Strategy(posterior, measured, int(sites), options, fitter)


def _tissue_choice(measured: Measurements, options: Options) -> TissueChoice:
    if measured.map is None:
        if options.tissue == "fitted":
            raise InputError(
                "Only an activation map can fit the tissue. Add one, or leave the tissue as 'auto'."
            )
        return "given"
    if options.tissue == "given" or options.traces or options.method == "paper":
        return "given"
    if not FEWEST_POINTS <= (points := len(measured.map.rows)) <= MOST_POINTS:
        warn(
            "The map's %d points are too %s to fit the tissue, which takes %d to %d. So the "
            "given one was kept, and the regions hold only if it is right.",
            *(points, "few" if points < FEWEST_POINTS else "many", FEWEST_POINTS, MOST_POINTS),
        )
        return "given"
    return options.tissue
