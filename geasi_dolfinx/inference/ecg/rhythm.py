"""Which kind of beat a record shows, and so which prior answers it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inference.ecg.calibration.further_beat import calibrated_origin
from geasi_dolfinx.inference.ecg.calibration.patient import KnownHeart
from geasi_dolfinx.inference.ecg.draws import BeatDraws
from geasi_dolfinx.inference.ecg.focal import OriginScan
from geasi_dolfinx.inference.ecg.origin import find_origin
from geasi_dolfinx.inference.ecg.readings import FREE, SINUS, Readings, weigh_rhythms
from geasi_dolfinx.inference.ecg.regression import Regression
from geasi_dolfinx.inference.ecg.sinus import SinusBeats
from geasi_dolfinx.inference.ecg.templates import Matcher, stacked
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.notes import DOUBT, collect_warnings, warn
from geasi_dolfinx.priors.beats import free_prior
from geasi_dolfinx.priors.endocardium import FOCAL_LAYER_SPEED, with_fast_layer
from geasi_dolfinx.results.outcome import FOCAL
from geasi_dolfinx.sites import Sites

_CLEARLY_NOT = 0.02  # The probability of a focal beat below which no origin is sought.
_FAR_SPEED = {FOCAL: 2.2, SINUS: 1.5}  # Either way, from what is usual for the given velocities.
_FREE_DRAWS = 240


class Choice(NamedTuple):
    """How a record is answered: by its ``origin`` if it is focal, or else as ``strategy`` says.

    Attributes:
        origin: The answer for a focal beat, unless it clearly is none.
        moments: Gives the map's mean and spread.
        preparing: Works towards them meanwhile.
        probability: That of each rhythm, if they were weighed.
    """

    rhythm: str
    reason: str
    strategy: Strategy
    origin: Answer | None = None
    moments: Callable[[], dict[str, Array]] | None = None
    preparing: Callable[[], AbstractContextManager[None]] = nullcontext
    probability: dict[str, float] | None = None


def choose_rhythm(strategy: Strategy, run: Run, known: KnownHeart | None) -> Choice | None:
    """``None`` unless the data are an ECG alone. Collective."""
    options = strategy.options
    misfit = strategy.measured.ecg
    start = strategy.starts[0]
    plain = options.method == "default" and options.ensemble == 1 and not options.traces
    plain &= bool(misfit and not strategy.measured.maps) and not isinstance(start, Sites)
    if options.rhythm != "auto" and not (plain and (options.rhythm == SINUS or start in (None, 1))):
        raise InputError(
            f"The rhythm {options.rhythm!r} is for an ECG alone, with "
            f"{'one site, ' * (options.rhythm == FOCAL)}no start, no ensemble and the default "
            "method. Leave those out, or leave the rhythm as 'auto'."
        )
    if misfit is None or strategy.measured.maps:
        return None
    matcher = Matcher(misfit, options.time_bounds)
    if options.rhythm != SINUS and (not plain or start not in (None, 1)):
        return _free(strategy, run, matcher, None, "as the sites, the method or the ensemble ask")
    if known and known.outcome.calibration and options.rhythm != SINUS:
        domain = strategy.posterior.domain.during(options.time_bounds)
        if origin := calibrated_origin(known, matcher, domain):
            return Choice(FOCAL, "one origin in the calibrated heart explains it", strategy, origin)
        warn(
            "No single origin in the calibrated heart explains this ECG, so its region gains "
            "nothing from the paced beats. Check that the electrodes have not been moved.",
            rank=DOUBT,
        )
    sinus = SinusBeats.of(strategy, run, matcher)
    scan = _scan(strategy, run, matcher, sinus)
    if options.rhythm == SINUS:
        return _as_sinus(scan, sinus)
    if options.rhythm == FOCAL or start == 1:
        return _focal(strategy, run, scan, "as asked")
    return _from_record(strategy, run, scan, sinus if sinus and sinus.is_endocardial else None)


def _scan(strategy: Strategy, run: Run, matcher: Matcher, sinus: SinusBeats | None) -> OriginScan:
    """In the given tissue; and over a fast layer, if that has none and may change."""
    options = strategy.options
    tissues = [given := strategy.posterior.tissue]
    if sinus and sinus.tissue is not given and options.tissue != "given":
        tissues.append(with_fast_layer(given, sinus.lining, FOCAL_LAYER_SPEED))
    speed_is_free = options.tissue != "given" or options.fit_velocity
    return OriginScan(run, strategy.posterior, matcher, tissues, speed_is_free)


def _from_record(
    strategy: Strategy, run: Run, scan: OriginScan, sinus: SinusBeats | None
) -> Choice:
    readings = weigh_rhythms(scan, sinus)
    reason = (
        f"one origin would usually take {readings.speed[FOCAL]:.1f} times as long as this "
        f"complex, and a normal beat {readings.speed[SINUS]:.1f} times"
    )
    if readings.likeliest == FOCAL:
        return _focal(strategy, run, scan, reason)._replace(probability=readings.probability)
    origin = None
    if readings.probability[FOCAL] > _CLEARLY_NOT:
        with collect_warnings(quiet=True, passing_on=False):  # They are of the other reading.
            origin = find_origin(strategy, run, scan).answer
        run.best = None
    if readings.likeliest == SINUS and sinus:
        choice = _sinus(readings, sinus, reason)
    else:
        choice = _free(strategy, run, scan.matcher, sinus, reason)
    return choice._replace(origin=origin, probability=readings.probability)


def _warn_about_speed(rhythm: str, speed: float) -> None:
    if abs(np.log(speed)) > np.log(_FAR_SPEED[rhythm]):
        warn(
            "This may not be a %s beat: as one, it runs at %.2g times the usual speed for the "
            "given velocities. Check those, the mesh's unit and the ECG's rate.",
            "normal" if rhythm == SINUS else rhythm,
            speed,
            rank=DOUBT,
        )


def _focal(strategy: Strategy, run: Run, scan: OriginScan, reason: str) -> Choice:
    answer, in_conductor = find_origin(strategy, run, scan)
    _warn_about_speed(FOCAL, answer.trial.solution.speed)
    if answer.trial.solution.tissue is not strategy.posterior.tissue:
        reason += (
            f"; over an added endocardial layer at {FOCAL_LAYER_SPEED:g} times the fibre's speed"
        )
    return Choice(FOCAL, reason, in_conductor, answer)


def _as_sinus(scan: OriginScan, sinus: SinusBeats | None) -> Choice:
    if sinus is None:
        raise InputError(
            "The rhythm 'sinus' needs an endocardium, but the mesh has no cavity and no surface "
            "named endo. Mark one with point data of 0 and 1, or leave the rhythm as 'auto'."
        )
    if sinus.unlikeness > 0.5:
        warn(
            "This may not be a normal beat: none has its shape. The spread holds only if it is.",
            rank=DOUBT,
        )
    return _sinus(weigh_rhythms(scan, sinus), sinus, "as asked")


def _sinus(readings: Readings, sinus: SinusBeats, reason: str) -> Choice:
    _warn_about_speed(SINUS, readings.speed[SINUS])
    reason = f"{reason}; {sinus.layer}"
    return Choice(SINUS, reason, sinus.strategy(), None, sinus.moments, sinus.drawing)


def _free(
    strategy: Strategy, run: Run, matcher: Matcher, sinus: SinusBeats | None, reason: str
) -> Choice:
    def moments() -> dict[str, Array]:
        posterior = strategy.posterior
        start = strategy.start
        count = len(start) if isinstance(start, Sites) else start
        kinds = [(posterior.tissue, posterior.domain.locator.vertices())]
        kinds += [(sinus.tissue, sinus.places)] if sinus else []
        draws = []
        for tissue, places in kinds:
            prior = free_prior(tissue, places, count, matcher.length)
            varies = strategy.options.tissue != "given"
            source = BeatDraws(prior, matcher, varies, int(run.rng.integers(2**31)))
            draws += source.draw(run, _FREE_DRAWS // len(kinds))
        evidences = matcher.evidences(stacked([draw.flux for draw in draws], matcher.width))
        regression = Regression(matcher.misfit, draws)
        return regression.moments(matcher.in_best_conductor(evidences))

    return Choice(FREE, reason, strategy, moments=moments)
