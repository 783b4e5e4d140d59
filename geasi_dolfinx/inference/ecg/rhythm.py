"""Which kind of beat a record shows, and so which prior answers it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inference.ecg.draws import BeatDraws
from geasi_dolfinx.inference.ecg.focal import OriginScan
from geasi_dolfinx.inference.ecg.origin import find_origin
from geasi_dolfinx.inference.ecg.regression import Regression
from geasi_dolfinx.inference.ecg.sinus import SinusBeats
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.notes import warn
from geasi_dolfinx.priors.beats import free_prior
from geasi_dolfinx.sites import Sites

# A complex that many times shorter than a focal one comes through the conduction system.
_FASTEST_FOCAL = 2.0
# In usual lengths of a normal complex: the range for the longest that is normal; the longest that
# is usual with a blocked branch; and that beyond which no conducted beat is considered.
_LONGEST_NORMAL = (1.7, 2.0)
_USUAL_BLOCK = 2.5
_LONGEST_BLOCK = 3.2
_NARROW = 75.0  # ms: what holds 98 % of the energy of a QRS of 120 ms, the clinical limit.
_LENGTH_SD = 0.35  # Of its logarithm, round the usual length of its kind.
_LEAST_LIKENESS = 0.5  # A smaller cosine to every normal beat is another shape.
_FREE_DRAWS = 240


class Choice(NamedTuple):
    """How a record is answered: by its ``origin``, or else by fitting as ``strategy`` says.

    ``moments`` gives the map's mean and spread; ``preparing`` works towards them meanwhile.
    """

    rhythm: str
    reason: str
    strategy: Strategy
    origin: Answer | None = None
    moments: Callable[[Run], dict[str, Array]] | None = None
    preparing: Callable[[], AbstractContextManager[None]] = nullcontext


def choose_rhythm(strategy: Strategy, run: Run) -> Choice | None:
    """``None`` unless the data are an ECG alone. Collective."""
    options = strategy.options
    misfit = strategy.measured.ecg
    start = strategy.starts[0]
    plain = options.method == "default" and options.ensemble == 1 and not options.traces
    plain &= bool(misfit and not strategy.measured.maps) and not isinstance(start, Sites)
    if options.rhythm != "auto" and not (
        plain and (options.rhythm == "sinus" or start in (None, 1))
    ):
        raise InputError(
            f"The rhythm {options.rhythm!r} is for an ECG alone, with "
            f"{'one site, ' * (options.rhythm == 'focal')}no start, no ensemble and the default "
            "method. Leave those out, or leave the rhythm as 'auto'."
        )
    if misfit is None or strategy.measured.maps:
        return None
    matcher = Matcher(misfit, options.time_bounds)
    if options.rhythm == "sinus":
        return _as_sinus(strategy, run, matcher)
    if not plain or start not in (None, 1):
        return _free(strategy, matcher, None, "as the sites, the method or the ensemble ask")
    scan = OriginScan(
        run, strategy.posterior, matcher, options.tissue != "given" or options.fit_velocity
    )
    if options.rhythm == "focal" or start == 1:
        return Choice("focal", "as asked", strategy, find_origin(strategy, run, scan, False))
    return _from_record(strategy, run, matcher, scan)


def _from_record(strategy: Strategy, run: Run, matcher: Matcher, scan: OriginScan) -> Choice:
    sinus = SinusBeats.of(strategy, run)
    sinus = sinus if sinus and sinus.is_endocardial else None
    not_focal = _against_focal(run, matcher, scan, sinus)
    if not not_focal:
        if origin := find_origin(strategy, run, scan, True):
            reason = "one origin explains the leads, and the complex is long enough for it"
            return Choice("focal", reason, strategy, origin)
        not_focal = "no single origin explains the leads"
        run.best = None
    if sinus is None:
        return _free(strategy, matcher, None, not_focal)
    if not_normal := _against_sinus(run, matcher, sinus):
        return _free(strategy, matcher, sinus, f"{not_focal}, and {not_normal}")
    return _sinus(run, matcher, sinus, f"{not_focal}, and it has a normal beat's length and shape")


def _against_focal(run: Run, matcher: Matcher, scan: OriginScan, sinus: SinusBeats | None) -> str:
    """Why the beat does not have one origin, if that can be told without a scan."""
    speedup = scan.usual_length() / matcher.length
    if speedup > _FASTEST_FOCAL:
        return f"one origin would take {speedup:.1f} times as long as this complex"
    if sinus is None or (delay := matcher.length / sinus.usual_length(run, True)) > _LONGEST_BLOCK:
        return ""
    by_length = (np.log(max(delay / _USUAL_BLOCK, 1)) ** 2 - np.log(speedup) ** 2) / (
        2 * _LENGTH_SD**2
    )
    if scan.evidence() + by_length > sinus.evidence(run, matcher):
        return ""
    return "beats through the conduction system explain the leads better than one origin does"


def _against_sinus(run: Run, matcher: Matcher, sinus: SinusBeats) -> str:
    """Why the beat is not a normal one, if it is not."""
    usual = sinus.usual_length(run)
    if matcher.length > np.clip(_NARROW, *np.multiply(_LONGEST_NORMAL, usual)):
        return f"the complex is {matcher.length / usual:.1f} times as long as a normal beat's"
    is_unlike = sinus.looks_miswired(run) or sinus.likeness(run) < _LEAST_LIKENESS
    return "no normal beat has its shape" if is_unlike else ""


def _as_sinus(strategy: Strategy, run: Run, matcher: Matcher) -> Choice:
    if (sinus := SinusBeats.of(strategy, run)) is None:
        raise InputError(
            "The rhythm 'sinus' needs an endocardium, but the mesh has no cavity and no surface "
            "named endo. Mark one with point data of 0 and 1, or leave the rhythm as 'auto'."
        )
    if not_normal := _against_sinus(run, matcher, sinus):
        warn("This may not be a normal beat: %s. The map's spread holds only if it is.", not_normal)
    return _sinus(run, matcher, sinus, "as asked")


def _sinus(run: Run, matcher: Matcher, sinus: SinusBeats, reason: str) -> Choice:
    def moments(run: Run) -> dict[str, Array]:
        return Regression(matcher.misfit, sinus.draws(run)).moments()

    reason = f"{reason}; {sinus.layer}"
    return Choice("sinus", reason, sinus.strategy(run), None, moments, sinus.drawing)


def _free(strategy: Strategy, matcher: Matcher, sinus: SinusBeats | None, reason: str) -> Choice:
    def moments(run: Run) -> dict[str, Array]:
        posterior = strategy.posterior
        start = strategy.start
        count = len(start) if isinstance(start, Sites) else start
        kinds = [(posterior.tissue, posterior.domain.locator.vertices())]
        kinds += [(sinus.tissue, sinus.places)] if sinus else []
        draws = []
        for tissue, places in kinds:
            prior = free_prior(tissue, places, count, matcher.length)
            varies = strategy.options.tissue != "given"
            source = BeatDraws(prior, matcher.misfit, varies, int(run.rng.integers(2**31)))
            draws += source.draw(run, _FREE_DRAWS // len(kinds))
        return Regression(matcher.misfit, draws).moments()

    return Choice("free", reason, strategy, moments=moments)
