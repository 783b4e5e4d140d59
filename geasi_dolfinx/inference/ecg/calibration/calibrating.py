"""From paced beats to a patient: the one path of the command and of ``calibrate``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.waves import over_waves
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.spreading import spread_over
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.heart.leads import LeadSystem
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.ecg.calibration import left_out
from geasi_dolfinx.inference.ecg.calibration.joint_fit import STAGES, HeartFit, Stage
from geasi_dolfinx.inference.ecg.calibration.kriging import Kriging
from geasi_dolfinx.inference.ecg.calibration.left_out import Check
from geasi_dolfinx.inference.ecg.calibration.locating import TemplateBank
from geasi_dolfinx.inference.ecg.calibration.mistakes import warn_about_order, warn_about_places
from geasi_dolfinx.inference.ecg.calibration.records import Paced, as_records
from geasi_dolfinx.inference.ecg.regions import usual_shift
from geasi_dolfinx.inference.ecg.templates import stacked
from geasi_dolfinx.inference.evidence import opposite_draws
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.outcomes.places import segments_of_cells, with_places
from geasi_dolfinx.inference.outcomes.snapshot import outcome_of, speed_ratio, tissue_change
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import plan
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.misfits.paced import Basis, PacedMisfit
from geasi_dolfinx.notes import DOUBT, GRAVE, collect_warnings, warn
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.deformation import SPEED
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import FittedTissue, PacedBeats, PacingAdvice
from geasi_dolfinx.results.records import PacedBeat
from geasi_dolfinx.results.verdict import inherit
from geasi_dolfinx.sites import Sites

_RADIUS = 2.8  # In deviations: it holds 95 % in three dimensions.


class Keeping(NamedTuple):
    """What a calibration keeps, and when it is too poor to rely on."""

    places: int = 160  # Templates, about 11 mm apart. A descent goes on from the nearest.
    pairs: int = 10  # Of opposite draws of the tissue.
    unmodelled: float = 1.6  # On their size: the posterior knows no error that all beats share.
    poor: float = 0.7  # A median misfit, where no match at all is 1.4.


KEEPING = Keeping()


class CalibrationFit(NamedTuple):
    """A fit of the ``used_beats``, with its gain, and the check of each beat that has had one."""

    trial: Trial
    used_beats: list[int]
    template_bank: TemplateBank
    gain: float
    checks: dict[int, Check]


def run_calibration(
    heart: HeartModel,
    beats: Sequence[Paced],
    mapped: ActivationMap | None = None,
    earlier: Calibration | None = None,
    seed: int = 0,
    callback: Callback | None = None,
) -> Outcome:
    """Fit one heart to paced beats. The outcome's sites are theirs, at time zero. Collective."""
    with collect_warnings() as warnings, threadpool_limits(1, "blas"):
        inherit(heart.caveat)
        run = Run(np.random.default_rng(seed), callback)
        fit = HeartFit(heart, *as_records(heart.tissue, beats))
        warn_about_places(heart, fit.positions)
        warn_about_order(fit.likelihoods())
        known = earlier.values if earlier and earlier.fingerprint == fit.fingerprint else {}
        map_fit = None
        if mapped is not None:
            map_fit = plan(heart, [mapped], ["auto"], Options(block="none")).solve(run)
        first = fit.first_trial(known, map_fit)
        fitted = _fit_and_check(fit, run, first, STAGES[-1:] if known else STAGES)
        rows = tuple(_row(beat, index, first, fitted) for index, beat in enumerate(beats))
        calibration = _calibration(fit, run, fitted)
        _warn(rows, calibration, heart.layout)
        outcome = _outcome(heart, fit, fitted, calibration, PacedBeats(rows))
    settings = {"seed": seed, "resumed": bool(known), "start": heart.tissue.start}
    return replace(outcome, settings=settings).judged(warnings)


def _fit_and_check(
    fit: HeartFit, run: Run, trial: Trial, stages: Sequence[Stage]
) -> CalibrationFit:
    """Fit, check, and go on without any beat that disagrees."""
    used_beats = list(range(len(fit.matchers)))
    checks: dict[int, Check] = {}
    while True:
        trial = fit.refined(run, trial, used_beats, stages)
        template_bank, gain = _template_bank(fit, run, trial, len(used_beats))
        if len(used_beats) < left_out.CHECKING.fewest:
            return CalibrationFit(trial, used_beats, template_bank, gain, checks)
        # Where many disagree, there is no majority to go by.
        may_drop = len(used_beats) - 1 >= max(2 * len(fit.matchers) / 3, left_out.CHECKING.fewest)
        doubted = left_out.suspects(trial, fit.positions[used_beats])
        checks |= _checked(fit, trial, template_bank, {k: used_beats[k] for k in doubted})
        odd = next((k for k in doubted if checks[used_beats[k]].disagrees), None)
        if odd is not None and not may_drop and len(used_beats) < len(fit.matchers):
            warn(
                "Over a third of the beats disagree with the others, so there is no majority to go "
                "by. Check the frame of the paced places, and the order of the table's rows.",
                rank=GRAVE,
            )
        if odd is None or not may_drop:
            rest = {k: index for k, index in enumerate(used_beats) if k not in doubted}
            checks |= _checked(fit, trial, template_bank, rest)
            return CalibrationFit(trial, used_beats, template_bank, gain, checks)
        del used_beats[odd]
        beats = trial.posterior.beats
        trial = trial.under(replace(trial.posterior, beats=beats[:odd] + beats[odd + 1 :]))
        stages = STAGES[-1:]


def _checked(
    fit: HeartFit, trial: Trial, template_bank: TemplateBank, beats: dict[int, int]
) -> dict[int, Check]:
    """Check some beats. ``beats`` leads from a place in the trial to a number among all."""
    curvature = trial.system[0]

    def check(place: int) -> Check:
        heart = left_out.heart_without(trial, curvature, place)
        beat = fit.matchers[beats[place]], fit.positions[beats[place]]
        return left_out.check(
            template_bank._replace(heart=heart), place, *beat, trial.posterior.domain
        )

    found = over_ranks(check, list(beats), trial.posterior.tissue.layout.comm)
    return dict(zip(beats.values(), found, strict=True))


def _template_bank(fit: HeartFit, run: Run, trial: Trial, count: int) -> tuple[TemplateBank, float]:
    heart = trial.hearts[-1]
    basis = Basis(fit.basis.model, fit.basis.width)
    medium = heart.tissue.medium
    pool = medium.mesh.points[medium.locator.vertices(), : medium.gdim]
    places = pool[spread_over(pool, KEEPING.places)]

    def template(_: int, times: Array) -> Array:
        return basis.model.whole_flux(times / heart.speed, basis.width) @ heart.mixing.matrix

    templates = over_waves(template, heart.tissue, list(map(Sites, places)), share=run.in_batches)
    beats = trial.beats[:count]
    pairs = [
        m.missed_flux(b.solution) for b in beats for m in b.misfits if isinstance(m, PacedMisfit)
    ]
    missed, gains = zip(*pairs, strict=True)
    sites = np.vstack([beat.sites.positions for beat in beats])
    lacking, whole = (stacked(parts, basis.width).flux for parts in (missed, templates))
    template_bank = TemplateBank(heart, basis, sites, lacking, places, whole, fit.surface)
    return template_bank, float(np.median(gains))


def _changes(trial: Trial, rng: np.random.Generator, vertices: Array) -> Array:
    """Draws of the tissue round the fitted one, from Laplace's approximation."""
    block = trial.posterior.block(TissueBlock)
    assert block is not None
    steps = opposite_draws(trial, rng, KEEPING.pairs)
    changes = np.array([block.channels(s[None, trial.slices[block.name]], vertices) for s in steps])
    changes[..., SPEED] += steps[:, trial.slices[SpeedBlock.name]]
    return KEEPING.unmodelled * changes


def _calibration(fit: HeartFit, run: Run, fitted: CalibrationFit) -> Calibration:
    trial, used_beats, bank, gain, checks = fitted
    own = [checks[index] for index in used_beats if index in checks]
    assert fit.basis.patches is not None
    patches = fit.basis.patches.probes.nearest
    layout = trial.posterior.tissue.layout
    return Calibration(
        width=bank.basis.width,
        sites=bank.sites,
        missed=(gain * bank.missed).astype(np.float32),
        places=bank.places,
        templates=(gain * bank.templates).astype(np.float32),
        error_scale=left_out.error_scale(own, len(used_beats)),
        misfit=float(np.median([one.misfit for one in own])) if own else np.nan,
        patches=layout.points[patches, : layout.gdim],
        changes=_changes(trial, run.rng, patches),
        fingerprint=fit.fingerprint,
        values={block.name: trial.values[block.name] for block, _ in trial.posterior.heart},
    )


def _outcome(
    given: HeartModel, fit: HeartFit, fitted: CalibrationFit, found: Calibration, paced: PacedBeats
) -> Outcome:
    state = fitted.template_bank.heart
    layout = given.layout
    points = layout.points[:, : layout.gdim]
    kriging = Kriging(given.tissue, found.sites)
    shift = (
        found.error_scale * usual_shift(points, fit.matchers[0].fullness) * kriging.shift(points)
    )
    wave = SiteWave(state.tissue, Sites(found.sites), state.speed)
    cells = speed_ratio(wave, given.tissue)
    if given.atlas:
        cells["segment"] = segments_of_cells(given.atlas, layout)
    advice = PacingAdvice(kriging.most_telling(found.places, given))
    parts = [paced, FittedTissue(tissue_change(wave, given.tissue)), advice]
    leads = LeadSystem.of(fit.given, fitted.gain * fit.fields.values @ state.mixing.matrix)
    heart = replace(given, leads=leads, calibration=found, waves=None)
    outcome = outcome_of(heart, wave, parts, {"origin_radius": _RADIUS * shift}, cells)
    return with_places(outcome, given)


def _row(beat: Paced, index: int, first: Trial, fitted: CalibrationFit) -> PacedBeat:
    position = beat.position[: first.posterior.domain.gdim]
    name = first.beats[index].name
    onset = fitted.trial.values[name][0, -1] if index in fitted.used_beats else np.nan
    found = fitted.checks[index].found if index in fitted.checks else np.nan * position
    error = float(np.linalg.norm(found - position))
    return PacedBeat(beat.name, position, float(onset), found, error, index in fitted.used_beats)


def _warn(paced: Sequence[PacedBeat], calibration: Calibration, layout: Layout) -> None:
    for beat in paced:
        if not beat.is_used:
            warn(
                "%s disagrees with the other beats, and was set aside. Its ECG is most like one "
                "from %s, %s from its stated place. Check that place, and that it captured.",
                beat.name,
                layout.format_place(beat.found),
                layout.format_length(beat.error),
                rank=DOUBT,
            )
    if np.isnan(calibration.misfit):
        warn(
            "With under %d beats, the calibration cannot check itself.",
            left_out.CHECKING.fewest,
            rank=DOUBT,
        )
    elif calibration.misfit > KEEPING.poor:
        warn(
            "The beats predict each other's leads poorly. Check the frame of the electrodes and "
            "of the paced sites.",
            rank=GRAVE,
        )
