"""From data to the outcomes that users get: the one path of the command and of ``fit``."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import Interrupted
from geasi_dolfinx.forward.circuit import Circuit
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.inference import snapshot
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.ecg.assessment import ECG_CAVEAT, compare_ecg
from geasi_dolfinx.inference.ecg.calibration.kriging import Kriging
from geasi_dolfinx.inference.ecg.calibration.patient import KnownHeart
from geasi_dolfinx.inference.ecg.regions import representatives
from geasi_dolfinx.inference.ecg.rhythm import Choice, choose_rhythm
from geasi_dolfinx.inference.ensemble import solve_members
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.laplace import laplace_moments
from geasi_dolfinx.inference.maps.assessment import compare_map, rmse_by_count
from geasi_dolfinx.inference.maps.counts import weigh_counts
from geasi_dolfinx.inference.maps.diagnosis import warn_about_speed
from geasi_dolfinx.inference.maps.growing import earlier_search, search_state, state_of
from geasi_dolfinx.inference.maps.regions import site_uncertainty
from geasi_dolfinx.inference.maps.scales import tuned
from geasi_dolfinx.inference.maps.verdict import block_probability, describe_circuit, judge
from geasi_dolfinx.inference.measurements import Data, parts_of
from geasi_dolfinx.inference.options import AskedSites, Options, Start
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.strategy import Strategy, plan
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.notes import DOUBT, GRAVE, about_beat, collect_warnings, for_beat, warn
from geasi_dolfinx.results.framing import in_file_terms
from geasi_dolfinx.results.outcome import FOCAL, UNCLEAR, Outcome
from geasi_dolfinx.results.patient import SearchState
from geasi_dolfinx.results.places import name_places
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
    tissue: Tissue,
    beats: Sequence[Data],
    sites: Sequence[AskedSites],
    options: Options,
    callback: Callback | None = None,
    journal: Journal | None = None,
    known: KnownHeart | None = None,
) -> list[Fitted]:
    """Fit beats of one heart; if interrupted, give the best so far, as not complete. Collective.

    A ``known`` heart's tissue is ``tissue``, and its leads stand in for an ECG's own.

    Raises:
        Interrupted: If there was no step yet.
    """
    # Threaded BLAS would compete with our threads, and round differently on each machine.
    with collect_warnings() as warnings, threadpool_limits(1, "blas"):
        strategy = (
            _plan_in(known, beats, sites, options) if known else plan(tissue, beats, sites, options)
        )
        run = Run(np.random.default_rng(options.seed), callback)
        choice = choose_rhythm(strategy, run, known)
        strategy = choice.strategy if choice else strategy
        answer = _answer(strategy, choice, run, journal or Journal())
        outcomes = _assess(strategy, answer, run)
        if choice:
            _add_rhythm(outcomes[0], choice)
        if choice and choice.origin:
            outcomes[0].next_pacing_site = _advice(tissue, choice.origin, known)
        outcomes[0].search = _search_state(strategy, answer)
        for outcome in outcomes:
            name_places(outcome, tissue)
        if not answer.complete:
            warn("The fit was interrupted. These are the best sites so far.", rank=GRAVE)
    fitted = []
    tracer = strategy.posterior.tracer or options.device
    for index, (outcome, beat) in enumerate(zip(outcomes, answer.trial.beats, strict=True)):
        outcome.warnings = for_beat(warnings, index)
        outcome.settings = _settings(strategy, strategy.starts[index])
        if len(outcomes) > 1:
            outcome.settings["beat_of"] = [index + 1, len(outcomes)]
        maps = strategy.measured.maps
        points = maps[index].probes.located.points if maps else None
        trace = partial(snapshot.sketch_geodesics, beat.solution, points, tracer)
        fitted.append(Fitted(outcome, trace))
    return fitted


def _plan_in(
    known: KnownHeart, beats: Sequence[Data], sites: Sequence[AskedSites], options: Options
) -> Strategy:
    """In a known heart; but its own map goes on in the tissue that was first given.

    The fitted one has seen the earlier points, which would then count twice.
    """
    outcome = known.outcome
    layout = known.tissue.layout
    data = parts_of(beats)
    is_alike = all(outcome.settings.get(name) == getattr(options, name) for name in _SHAPING)
    if (
        is_alike
        and len(data) == 1
        and isinstance(data[0], ActivationMap)
        and (earlier := earlier_search(outcome, known.scale, layout, data[0]))
    ):
        given = known.tissue_of(earlier.given, layout)
        given = given.with_block(earlier.scar) if len(earlier.scar) else given
        options = replace(options, cycle_length=options.cycle_length or outcome.cycle_length)
        strategy = plan(given, beats, sites, options)
        return replace(strategy, earlier=earlier if strategy.start is None else None)
    recorded = [_recorded(known, beat) for beat in beats]
    strategy = plan(known.tissue, recorded, sites, options, known.latest_record)
    known.latest_record = strategy.measured.ecg
    return strategy


def _search_state(strategy: Strategy, answer: Answer) -> SearchState | None:
    maps = strategy.measured.maps
    if len(maps) != 1 or strategy.measured.ecg or strategy.options.method == "paper":
        return None
    points = strategy.earlier.points if strategy.earlier else len(maps[0].data)
    states = [state_of(answer.trial), *([answer.loser.state] if answer.loser else [])]
    return search_state(strategy.posterior.tissue, points, *(states if answer.complete else []))


def _recorded(known: KnownHeart, data: Any) -> Any:
    if isinstance(data, list | tuple):
        return [_recorded(known, part) for part in data]
    return known.recorded(data) if isinstance(data, ECG) else data


def _advice(tissue: Tissue, origin: Answer, known: KnownHeart | None) -> Array:
    points = tissue.layout.points[:, : tissue.medium.gdim]
    calibration = known and known.outcome.calibration
    kriging = Kriging(tissue, calibration.sites if calibration else points[:0])
    return kriging.most_telling(points[representatives(origin.fields[0]["origin_probability"])])


def _answer(strategy: Strategy, choice: Choice | None, run: Run, journal: Journal) -> Answer:
    if choice and choice.origin and choice.rhythm == FOCAL:
        return choice.origin
    with choice.preparing() if choice else nullcontext():
        answer = solve_members(strategy, run.callback, journal)
    if answer is None:
        raise Interrupted
    run.best = answer.trial
    if answer.members or not (answer.complete and choice and choice.moments):
        return answer
    try:
        return answer._replace(fields=[choice.moments()])
    except KeyboardInterrupt:
        return answer._replace(complete=False)


def _add_rhythm(outcome: Outcome, choice: Choice) -> None:
    assert outcome.ecg is not None
    outcome.ecg = replace(
        outcome.ecg,
        rhythm=choice.rhythm,
        reason=choice.reason,
        rhythm_probability=choice.probability,
    )
    if choice.origin and choice.rhythm != FOCAL:
        origin = {"origin_probability": choice.origin.fields[0]["origin_probability"]}
        outcome.grid.fields.update(
            snapshot.in_input_order(choice.strategy.posterior.tissue.layout, origin)
        )
        outcome.alternative = choice.origin.trial.sites


def _assess(strategy: Strategy, answer: Answer, run: Run) -> list[Outcome]:
    measured = strategy.measured
    if (tracer := strategy.posterior.tracer) and tracer.lost > _MANY_LOST * tracer.traced:
        warn("%d of %d geodesics did not arrive, and were left out.", tracer.lost, tracer.traced)
    trial = answer.trial
    # A tissue that was kept may still be wrong, and the regions must allow for what that leaves.
    # A fit that was stopped early has no scales yet.
    if measured.maps and not (trial.tissue_blocks and trial.beats[0].noise.smooth_sd):
        answer = answer._replace(trial=tuned(trial, tissue_is_exact=False))
    outcomes = []
    for index in range(len(trial.beats)):
        with about_beat(index, len(trial.beats)):
            outcomes.append(outcome := _outcome(strategy, answer, index))
            if measured.maps:
                _assess_map(strategy, answer, index, outcome, run)
    if measured.maps and answer.complete and trial.beats[0].solution.cycle is None:
        warn_about_speed(answer.trial, strategy.tissue == "given", run)
    return outcomes


def _outcome(strategy: Strategy, answer: Answer, index: int) -> Outcome:
    """What any kind of fit has to say of one beat."""
    given = strategy.posterior
    trial = answer.trial
    beat = trial.beats[index]
    solution = beat.solution
    start = strategy.starts[index]
    if 0 < len(beat.sites) < (asked := len(start) if isinstance(start, Sites) else start or 0):
        warn("Only %d of the %d sites are active.", len(beat.sites), asked, rank=DOUBT)
    outcome = snapshot.outcome_of(solution, answer.fields[index])
    outcome.grid.cell_fields.update(snapshot.tissue_fields(solution, given.tissue))
    is_changed = solution.speed != 1 or solution.tissue is not given.tissue
    if is_changed and len(trial.posterior.heart) > len(given.heart):
        outcome.tissue_change = snapshot.tissue_change(solution, given.tissue)
    outcome.rmse = beat.rmse
    outcome.cycle_length = strategy.options.cycle_length
    outcome.history = trial.history[index :: len(trial.beats)]
    outcome.complete = answer.complete
    outcome.ensemble = tuple(finals[index] for finals in answer.members)
    outcome.uncertainty = answer.uncertainty
    if ecg := strategy.measured.ecg:
        is_template = answer.uncertainty is not None
        ecg = ecg.closest(solution)
        outcome.ecg, outcome.rmse = compare_ecg(solution, ecg, should_match=not is_template)
        outcome.leads = snapshot.lead_system(ecg.model, outcome.ecg.gain * ecg.model.fields)
        if not (strategy.measured.maps or is_template):
            warn(ECG_CAVEAT, rank=DOUBT)
    if len(trial.beats) == 1 and len(beat.sites):
        outcome.rmse_by_count = dict(sorted(answer.seen.items()))
    return outcome


def _assess_map(strategy: Strategy, answer: Answer, index: int, outcome: Outcome, run: Run) -> None:
    trial = answer.trial
    beat = trial.beats[index]
    rivals = [rival for rival in answer.rivals if rival.beat == index]
    outcome.map, outcome.rmse, left_out, corrected, sd = compare_map(trial, beat, answer.loser)
    outcome.cross_validated_rmse, outcome.cross_validated_median = left_out
    extra = {"activation_corrected": corrected, "activation_corrected_sd": sd}
    if strategy.measured.ecg and not answer.members:
        extra |= laplace_moments(trial, run.rng)
    outcome.grid.fields.update(snapshot.in_input_order(trial.posterior.tissue.layout, extra))
    outcome.grid.cell_fields["block_probability"] = block_probability(trial)
    outcome.mechanism = UNCLEAR
    if answer.complete:
        judge(outcome, trial, beat, answer.loser, strategy.finds_block)
    if isinstance(beat.solution, Circuit):
        describe_circuit(outcome, beat.solution, strategy.starts[index] is not None)
        return
    count_is_free = strategy.starts[index] is None
    allowed = [rival for rival in rivals if count_is_free or len(rival.sites) == len(beat.sites)]
    outcome.uncertainty = site_uncertainty(trial, beat, outcome.tissue_change, allowed)
    if (loose := np.flatnonzero(outcome.uncertainty.flagged)).size:
        warn("The map barely fixes these sites: %s.", ", ".join(map(str, loose)), rank=DOUBT)
    if not answer.complete:
        return
    outcome.rmse_by_count = rmse_by_count(trial, beat, rivals)
    if count_is_free and not strategy.measured.ecg:
        outcome.count_probability, outcome.alternative = weigh_counts(len(beat.sites), rivals)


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
