"""Which search serves which data, method and start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sensitivity.devices import require_gpu_on
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.damped_rule import local_rule
from geasi_dolfinx.inference.ecg.regression import DrawnSites
from geasi_dolfinx.inference.ecg.search import match_leads
from geasi_dolfinx.inference.maps.fit import FEWEST_POINTS, MOST_POINTS, fit_maps
from geasi_dolfinx.inference.measurements import Data, Measurements
from geasi_dolfinx.inference.options import AskedSites, Options, Start, TissueChoice, is_count
from geasi_dolfinx.inference.paper.fit import PaperFit
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import DOUBT, about_beat, warn
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.priors.substrate import with_flagged_scar, with_voltage
from geasi_dolfinx.results.records import FOCAL
from geasi_dolfinx.sites import Sites

_USER_STEPS = 100


@dataclass(frozen=True)
class Strategy:
    """All that decides a fit, apart from its random numbers.

    Attributes:
        posterior: With each beat's first measurement, in the given tissue.
        starts: For each beat, the user's sites, or their number, or ``None`` to find that too.
        tissue: What the maps may do to the tissue.
        finds_block: Whether lines of block are unknowns too.
        guesses: For an ECG, beats to begin with in place of random ones.
    """

    heart: HeartModel
    posterior: Posterior
    measured: Measurements
    starts: tuple[Start, ...]
    options: Options
    tissue: TissueChoice
    finds_block: bool
    guesses: tuple[DrawnSites, ...] = ()

    @property
    def start(self) -> Start:
        """The start of the only beat."""
        (start,) = self.starts
        return start

    def solve(self, run: Run) -> Trial:
        """Fit the maps, and then the ECG, beside the map if there are both."""
        measured = self.measured
        if measured.user and not isinstance(self.start, Sites):
            raise InputError("A Misfit of your own needs a start. Pass sites=Sites(...).")
        if self.options.method == "paper":
            return PaperFit(run, self.posterior, measured, self.start).solve()
        mapped = None
        if measured.maps:
            choices = self.starts, self.tissue, self.finds_block
            mapped = fit_maps(run, self.heart, self.posterior, *choices)
        if measured.ecgs:
            return match_leads(
                run, self.heart, self.posterior, measured.ecgs, self.start, mapped, self.guesses
            )
        if mapped is not None:
            return mapped
        assert isinstance(self.start, Sites)
        start = Trial.at(self.posterior, self.start)
        return run.refine(start, local_rule(), "refining", _USER_STEPS)


def given_posterior(
    heart: HeartModel, tissue: Tissue, measured: Measurements, options: Options
) -> Posterior:
    """The posterior of each beat's first measurement, in the given tissue. Collective."""
    on = heart.surface(options.on) if isinstance(options.on, str) else options.on
    domain = Domain(tissue, on, measured.time_bounds(options.time_bounds))
    tracer = None
    if isinstance(options.sensitivity, Tracer):
        tracer = options.sensitivity
        tracer.require_for(tissue)
    elif options.traces:
        tracer = Tracer(tissue, options.device)
    posterior = replace(Posterior.of_sites(tissue, domain, measured.first), tracer=tracer)
    return posterior.with_block(*FREE_SPEED) if options.fit_velocity else posterior


def plan(
    heart: HeartModel, beats: Sequence[Data], sites: Sequence[AskedSites], options: Options
) -> Strategy:
    """Check that each beat's data and sites, and the options, go together. Collective."""
    if options.device == "cuda":
        require_gpu_on(heart.layout.comm)
    if len(beats) > 1 and options.method == "paper":
        raise InputError(
            "The paper's method fits one beat. Use the default method, or fit each map alone."
        )
    measured = Measurements(heart, beats, options)
    _require_rhythm_allowed(measured, sites[0], options)
    tissue = heart.tissue
    choice = _tissue_choice(measured, options)
    # An ECG's sources would reach across a line.
    finds_block = options.block == "auto" and choice != "given" and not measured.ecgs
    if choice != "given":
        tissue = with_voltage(tissue, [misfit.data for misfit in measured.maps])
    if finds_block:
        tissue = with_flagged_scar(tissue, [misfit.data for misfit in measured.maps])
    posterior = given_posterior(heart, tissue, measured, options)
    starts = []
    for index, asked in enumerate(sites):
        with about_beat(index, len(beats)):
            points = None if measured.ecgs or measured.user else len(measured.maps[index].times)
            starts.append(_start(asked, posterior.domain, points))
    return Strategy(heart, posterior, measured, tuple(starts), options, choice, finds_block)


def _require_rhythm_allowed(measured: Measurements, sites: AskedSites, options: Options) -> None:
    is_focal = options.rhythm == FOCAL
    is_alone = measured.ecgs and not measured.maps and options.is_plain
    if options.rhythm != "auto" and not (
        is_alone and not isinstance(sites, Sites) and (sites in ("auto", 1) or not is_focal)
    ):
        raise InputError(
            f"The rhythm {options.rhythm!r} is for an ECG alone, with "
            f"{'one site, ' if is_focal else ''}no start, no ensemble and the default method. "
            "Leave those out, or leave the rhythm as 'auto'."
        )


def _start(sites: AskedSites, domain: Domain, points: int | None) -> Start:
    if isinstance(sites, Sites):
        return domain.admit(sites)
    if isinstance(sites, str) and sites == "auto":
        return None
    if not is_count(sites, 1):
        raise InputError(f"sites is {sites!r}. Give 'auto', a number from 1 up, or Sites.")
    require_within(sites, "sites", "sites")
    if points is not None and sites * (domain.gdim + 1) > points:
        raise InputError(
            f"{sites} sites have more unknowns than the map has points ({points}). Ask for fewer."
        )
    return int(sites)


def _tissue_choice(measured: Measurements, options: Options) -> TissueChoice:
    if not measured.maps:
        if options.tissue == "fitted":
            raise InputError(
                "Only an activation map can fit the tissue. Add one, or leave the tissue as 'auto'."
            )
        return "given"
    if options.tissue == "given" or options.traces or options.method == "paper":
        return "given"
    points = sum(len(misfit.times) for misfit in measured.maps)
    if not FEWEST_POINTS <= points <= MOST_POINTS:
        warn(
            "The %s %d points are too %s to fit the tissue, which takes %d to %d. So the "
            "given one was kept, and the regions hold only if it is right.",
            "map's" if len(measured.maps) == 1 else "maps'",
            *(points, "few" if points < FEWEST_POINTS else "many", FEWEST_POINTS, MOST_POINTS),
            rank=DOUBT,
        )
        return "given"
    return options.tissue
