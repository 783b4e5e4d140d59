"""From data to the outcomes that users get: the one path of the command and of ``fit``."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.heart.leads import LeadSystem
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.ecg.assessment import compare_ecg, whole_record
from geasi_dolfinx.inference.ecg.t_wave import fit_t_wave
from geasi_dolfinx.inference.ecg.weighing import best_explanation
from geasi_dolfinx.inference.ensemble import solve_members
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.maps.assessment import rmse_by_count
from geasi_dolfinx.inference.maps.diagnosis import warn_about_speed
from geasi_dolfinx.inference.maps.growing import as_given, first_tissue
from geasi_dolfinx.inference.maps.mistakes import warn_about_frame, warn_about_times
from geasi_dolfinx.inference.maps.scales import tuned
from geasi_dolfinx.inference.measurements import Data, parts_of
from geasi_dolfinx.inference.options import AskedSites, Options, Start
from geasi_dolfinx.inference.outcomes.maps import assess_map
from geasi_dolfinx.inference.outcomes.places import with_places
from geasi_dolfinx.inference.outcomes.snapshot import (
    outcome_of,
    sketch_geodesics,
    speed_ratio,
    tissue_change,
)
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.strategy import Strategy, plan
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.misfits.ecg import closest
from geasi_dolfinx.notes import DOUBT, GRAVE, about_beat, collect_warnings, for_beat, warn
from geasi_dolfinx.results.framing import in_file_terms
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import (
    Activation,
    BesideECG,
    Fit,
    FittedTissue,
    LikelyMap,
    Mechanism,
    Repolarisation,
)
from geasi_dolfinx.results.verdict import inherit, is_inherited
from geasi_dolfinx.sites import Sites

_MANY_LOST = 0.01  # Of the geodesics: fewer are lost on any mesh with notches.
_SHAPING = ("method", "tissue", "block", "fit_velocity")  # Options that a search must keep.


class Fitted(NamedTuple):
    """An outcome, and the way to its geodesics, which only a report needs."""

    outcome: Outcome
    trace: Callable[[], list[Array]]

    def stored(self, frame: Frame | None) -> Outcome:
        """The whole outcome, in the terms of the mesh's file."""
        return in_file_terms(replace(self.outcome, geodesics=self.trace()), frame)


def run_fit(
    heart: HeartModel,
    beats: Sequence[Data],
    sites: Sequence[AskedSites],
    options: Options,
    callback: Callback | None = None,
    journal: Journal | None = None,
    earlier: Outcome | None = None,
) -> list[Fitted]:
    """Fit beats of one heart; if interrupted, give the best so far, as not complete. Collective.

    ``earlier`` is the result that the heart comes from, whose map may have grown.

    Raises:
        Interrupted: If there was no step yet.
    """
    # Threaded BLAS would compete with our threads, and round differently on each machine.
    with collect_warnings() as warnings, threadpool_limits(1, "blas"):
        strategy = _plan_after(earlier, heart, beats, sites, options)
        inherit(strategy.heart.caveat)
        run = Run(np.random.default_rng(options.seed), callback, journal or Journal())
        if strategy.measured.ecgs and not strategy.measured.maps:
            answer = best_explanation(strategy, run)
        else:
            answer = solve_members(strategy, run)
        if answer.complete and strategy.measured.maps:
            answer = _checked_for_mistakes(strategy, answer, run)
        if not answer.complete:
            warn("The fit was interrupted. These are the best sites so far.", rank=GRAVE)
        outcomes = _assess(strategy, answer, run)
    fitted = []
    maps = strategy.measured.maps
    can_grow = len(maps) == 1 and not strategy.measured.ecgs and options.method != "paper"
    given = as_given(strategy.posterior.tissue) if can_grow else None
    tracer = strategy.posterior.tracer or options.device
    for index, (outcome, beat) in enumerate(zip(outcomes, answer.trial.beats, strict=True)):
        settings = _settings(strategy, strategy.starts[index])
        if len(outcomes) > 1:
            settings["beat_of"] = [index + 1, len(outcomes)]
        outcome = replace(outcome, settings=settings, given=given)
        points = maps[index].probes.located.points if maps else None
        trace = partial(sketch_geodesics, beat.solution, points, tracer)
        fitted.append(Fitted(outcome.judged(for_beat(warnings, index), answer.complete), trace))
    return fitted


def _plan_after(
    earlier: Outcome | None,
    heart: HeartModel,
    beats: Sequence[Data],
    sites: Sequence[AskedSites],
    options: Options,
) -> Strategy:
    """A map that has grown is fitted in the tissue that was first given, and is judged anew.

    The fitted tissue has seen the earlier points, which would then count twice.
    """
    data = parts_of(beats)
    if (
        earlier
        and all(earlier.settings.get(name) == getattr(options, name) for name in _SHAPING)
        and len(data) == 1
        and isinstance(data[0], ActivationMap)
        and (tissue := first_tissue(earlier, heart.tissue, data[0]))
    ):
        caveat = heart.caveat if is_inherited(heart.caveat) else None
        heart = replace(heart, tissue=tissue, caveat=caveat)
        options = replace(
            options, cycle_length=options.cycle_length or earlier[Mechanism].cycle_length
        )
    return plan(heart, beats, sites, options)


def _checked_for_mistakes(strategy: Strategy, answer: Answer, run: Run) -> Answer:
    """They are named before all else, as they explain what else is wrong."""
    measured, is_off = strategy.measured, False
    for index, misfit in enumerate(measured.maps):
        with about_beat(index, len(measured.maps)):
            is_off |= warn_about_frame(misfit, strategy)
    is_alone = len(measured.maps) == 1 and not measured.ecgs
    if is_alone and not is_off and strategy.options.is_plain:
        try:
            warn_about_times(strategy, answer.trial, run)
        except KeyboardInterrupt:
            return answer._replace(complete=False)
    return answer


def _assess(strategy: Strategy, answer: Answer, run: Run) -> list[Outcome]:
    maps = strategy.measured.maps
    if (tracer := strategy.posterior.tracer) and tracer.lost > _MANY_LOST * tracer.traced:
        warn("%d of %d geodesics did not arrive, and were left out.", tracer.lost, tracer.traced)
    trial = answer.trial
    # A tissue that was kept may still be wrong, and the regions must allow for what that leaves.
    # A fit that was stopped early has no scales yet.
    if maps and not (trial.tissue_blocks and trial.beats[0].noise.smooth_sd):
        answer = answer._replace(trial=tuned(trial, tissue_is_exact=False))
    outcomes = []
    for index in range(len(trial.beats)):
        with about_beat(index, len(trial.beats)):
            outcomes.append(with_places(_outcome(strategy, answer, index, run), strategy.heart))
    if maps and answer.complete and trial.beats[0].solution.cycle is None:
        warn_about_speed(strategy.heart, answer.trial, strategy.tissue == "given", run)
    return outcomes


def _outcome(strategy: Strategy, answer: Answer, index: int, run: Run) -> Outcome:
    """All that there is to say of the beat with this number."""
    measured = strategy.measured
    given = answer.given or strategy.posterior
    trial = answer.trial
    beat = trial.beats[index]
    solution = beat.solution
    start = strategy.starts[index]
    if 0 < len(beat.sites) < (asked := len(start) if isinstance(start, Sites) else start or 0):
        warn("Only %d of the %d sites are active.", len(beat.sites), asked, rank=DOUBT)
    change = None
    is_changed = solution.speed != 1 or solution.tissue is not given.tissue
    if is_changed and len(trial.posterior.heart) > len(given.heart):
        change = tissue_change(solution, given.tissue)

    by_count = dict(sorted(answer.seen.items())) if len(trial.beats) == 1 and beat.sites else {}
    if measured.maps:
        parts, fields, cell_fields, rmse = assess_map(strategy, answer, index, change, run)
        if answer.complete and beat.sites:
            by_count = rmse_by_count(trial, beat, [r for r in answer.rivals if r.beat == index])
    else:
        finding = answer.finding or beat.source.describe(trial.values[beat.name], solution)
        parts, fields, cell_fields, rmse = [finding], answer.fields[index], {}, beat.rmse
    leads = None
    if measured.ecgs:
        misfit = answer.ecg or closest(measured.ecgs, solution)
        is_free = isinstance(answer.finding, LikelyMap) and answer.finding.matches_leads
        fit, error = compare_ecg(solution, misfit, should_match=is_free or bool(measured.maps))
        rmse = rmse if measured.maps else error
        parts.append(BesideECG(replace(fit, **answer.explanation._asdict())))
        if misfit.qrs.record.shapes:
            parts.append(whole_record(misfit.qrs.record))
        leads = LeadSystem.of(misfit.model, fit.gain * misfit.model.fields)
        if recovery := fit_t_wave(
            strategy.heart, misfit, fit.gain, fields.get("activation_mean", solution.times)
        ):
            fields = fields | {"repolarisation_time": recovery[0]}
            parts.append(Repolarisation(recovery[1]))
    if change or measured.maps:
        parts.append(FittedTissue(change))
    members = tuple(finals[index] for finals in answer.members)
    parts += [Fit(rmse, by_count, trial.history[index :: len(trial.beats)], members)]
    waves = strategy.heart.solved_waves()
    heart = replace(strategy.heart, leads=leads, calibration=None, waves=waves)
    cell_fields |= speed_ratio(solution, given.tissue)
    return outcome_of(heart, solution, [Activation(), *parts, *answer.parts], fields, cell_fields)


def _settings(strategy: Strategy, start: Start) -> dict[str, Any]:
    options = strategy.options
    return {
        **{item.name: getattr(options, item.name) for item in fields(options)},
        "robust": options.is_robust,
        "sites": repr(start) if isinstance(start, Sites) else start or "auto",
        "on": options.on is not None,
        "time_bounds": options.time_bounds and list(options.time_bounds),
        "sensitivity": "geodesic" if options.traces else "upwind",
        "start": strategy.posterior.tissue.start,
    }
