"""From data to the outcome that users get: the whole fit, at the level of arrays."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import Interrupted
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference import selection, snapshot
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.diagnosis import warn_about_map
from geasi_dolfinx.inference.ecg.assessment import ECG_CAVEAT, compare_ecg
from geasi_dolfinx.inference.ecg.origin import Origin
from geasi_dolfinx.inference.ecg.rhythm import Choice, choose_rhythm
from geasi_dolfinx.inference.ensemble import Members, solve_members
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.laplace import laplace_moments
from geasi_dolfinx.inference.map_assessment import compare_map, rmse_by_count
from geasi_dolfinx.inference.map_fit import MapFitter
from geasi_dolfinx.inference.measurements import Data
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.inference.regions import site_uncertainty
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import Strategy, plan
from geasi_dolfinx.notes import collect_warnings, warn
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.sites import Sites

_MANY_LOST = 0.01  # Of the geodesics: fewer are lost on any mesh with notches.
_CLOSE_COUNT = 0.05  # A probability that the 95 % regions cannot ignore.


class Fitted(NamedTuple):
    """An outcome, and the way to its geodesics, which only a report needs."""

    outcome: Outcome
    trace: Callable[[], list[Array]]


def run_fit(
    tissue: Tissue,
    data: Data,
    sites: Literal["auto"] | int | Sites,
    options: Options,
    callback: Callback | None = None,
    journal: Journal | None = None,
) -> Fitted:
    """Fit; if that is interrupted, the outcome is the best so far, and not complete. Collective.

    Raises:
        Interrupted: If there was no step yet.
    """
    # Threaded BLAS would compete with our threads, and round differently on each machine.
    with collect_warnings() as warnings, threadpool_limits(1, "blas"):
        strategy = plan(tissue, data, sites, options)
        run = Run(np.random.default_rng(options.seed), callback)
        choice = choose_rhythm(strategy, run)
        if choice and choice.origin:
            trial, outcome = choice.origin.trial, _assess_origin(strategy, choice.origin)
        else:
            strategy = choice.strategy if choice else strategy
            with choice.preparing() if choice else nullcontext():
                members = solve_members(strategy, callback, journal or Journal())
            if members is None:
                raise Interrupted
            trial = run.best = _in_order(strategy, members.best)
            outcome = _assess(strategy, _with_moments(members, choice, run), trial)
        if choice and outcome.ecg:
            outcome.ecg = replace(outcome.ecg, rhythm=choice.rhythm, reason=choice.reason)
        if not outcome.complete:
            warn("The fit was interrupted. These are the best sites so far.")
    outcome.warnings, outcome.settings = tuple(warnings), _settings(strategy)
    starts = strategy.measured.map.probes.located.points if strategy.measured.map else None
    tracer = strategy.posterior.tracer or options.device
    return Fitted(outcome, partial(snapshot.sketch_geodesics, trial.solution, starts, tracer))


def _in_order(strategy: Strategy, trial: Trial) -> Trial:
    start = strategy.start
    if len(trial.sites) < (asked := len(start) if isinstance(start, Sites) else start or 0):
        warn("Only %d of the %d sites are active.", len(trial.sites), asked)
    if isinstance(start, Sites):
        return trial
    return trial.moved(trial.sites[np.argsort(trial.sites.times, kind="stable")])


def _with_moments(members: Members, choice: Choice | None, run: Run) -> Members:
    if members.fields or not (members.complete and choice and choice.moments):
        return members
    try:
        return replace(members, fields=choice.moments(run))
    except KeyboardInterrupt:
        return replace(members, complete=False)


def _assess_origin(strategy: Strategy, origin: Origin) -> Outcome:
    solution, misfit = origin.trial.solution, strategy.measured.ecg
    assert misfit is not None
    outcome = snapshot.outcome_of(solution, origin.fields)
    outcome.grid.cell_fields.update(snapshot.tissue_fields(solution, strategy.posterior.tissue))
    if solution.speed != 1 and not strategy.options.fit_velocity:
        outcome.tissue_change = snapshot.tissue_change(solution, strategy.posterior.tissue)
    outcome.ecg, outcome.rmse = compare_ecg(solution, misfit, should_match=False)
    outcome.uncertainty, outcome.complete = origin.uncertainty, origin.complete
    outcome.history = origin.trial.history
    return outcome


def _assess(strategy: Strategy, members: Members, trial: Trial) -> Outcome:
    measured, given = strategy.measured, strategy.posterior
    if (tracer := given.tracer) and tracer.lost > _MANY_LOST * tracer.traced:
        warn("%d of %d geodesics did not arrive, and were left out.", tracer.lost, tracer.traced)
    outcome = snapshot.outcome_of(trial.solution, members.fields)
    outcome.grid.cell_fields.update(snapshot.tissue_fields(trial.solution, given.tissue))
    if len(trial.posterior.unknowns) > len(given.unknowns):
        outcome.tissue_change = snapshot.tissue_change(trial.solution, given.tissue)
    outcome.rmse, outcome.history, outcome.complete = trial.rmse, trial.history, members.complete
    outcome.ensemble = members.all if len(members.all) > 1 else ()
    outcome.rmse_by_count = {count: rmse for count, (rmse, _) in sorted(members.run.seen.items())}
    if measured.ecg:
        outcome.ecg, outcome.rmse = compare_ecg(trial.solution, measured.ecg)
        if not measured.map:
            warn(ECG_CAVEAT)
    if strategy.map_fitter:
        _assess_map(strategy, strategy.map_fitter, members, trial, outcome)
    return outcome


def _assess_map(
    strategy: Strategy, fitter: MapFitter, members: Members, trial: Trial, outcome: Outcome
) -> None:
    # A tissue that was kept may still be wrong, and the regions must allow for what that leaves.
    if not trial.posterior.has(TissueBlock.name):
        trial = fitter.scales.tuned(trial, None, doubting=True)
    elif trial.noise.smooth is None:  # The fit was stopped early.
        trial = fitter.scales.tuned(trial, fitter.tissue)
    outcome.map, outcome.rmse, outcome.cross_validated_rmse, corrected = compare_map(
        trial, fitter.scales
    )
    extra = {"activation_corrected": corrected}
    if strategy.measured.ecg and not members.fields:
        extra |= laplace_moments(trial, members.run.rng)
    outcome.grid.fields.update(snapshot.in_input_order(trial.posterior.tissue.layout, extra))
    length = fitter.tissue.length if trial.posterior.has(TissueBlock.name) else 0.0
    outcome.uncertainty = site_uncertainty(trial, outcome.tissue_change, length)
    if (loose := np.flatnonzero(outcome.uncertainty.flagged)).size:
        warn("The map barely fixes these sites: %s.", ", ".join(map(str, loose)))
    if not members.complete:
        return
    outcome.rmse_by_count = rmse_by_count(trial, members.run)
    warn_about_map(trial, fitter.misfit, members.run, fitter.choice != "given")
    if strategy.start is None and not strategy.measured.ecg:
        _weigh_counts(members.run.rivals, outcome)


def _weigh_counts(rivals: dict[int, tuple[float, Sites]], outcome: Outcome) -> None:
    count = len(outcome.sites)
    if count >= selection.MOST_SITES:
        warn(
            "The search stopped at its limit of %d sites, so there may be more. So many usually "
            "make up for a wrong tissue. Leave --tissue at auto, or give their number with "
            "--sites.",
            selection.MOST_SITES,
        )
    if count not in rivals:
        return
    least = min(value for value, _ in rivals.values())
    odds = {n: float(np.exp((least - value) / 2)) for n, (value, _) in sorted(rivals.items())}
    outcome.count_probability = chances = {n: odd / sum(odds.values()) for n, odd in odds.items()}
    second = max(set(chances) - {count}, key=chances.__getitem__, default=None)
    if second is not None and chances[second] > _CLOSE_COUNT:
        other = rivals[second][1]
        outcome.alternative = other[np.argsort(other.times, kind="stable")]
        warn(
            "The number of sites is not sure: %d has a probability of %.0f%%, and %d of %.0f%%. "
            "The other sites are in alternative_sites.csv (result.alternative in Python).",
            *(count, 100 * chances[count], second, 100 * chances[second]),
        )


def _settings(strategy: Strategy) -> dict[str, Any]:
    start, options = strategy.start, strategy.options
    return {
        **{item.name: getattr(options, item.name) for item in fields(options)},
        "sites": repr(start) if isinstance(start, Sites) else start or "auto",
        "on": options.on is not None,
        "time_bounds": options.time_bounds and list(options.time_bounds),
        "sensitivity": "geodesic" if options.traces else "upwind",
        "start": strategy.posterior.tissue.start,
    }
