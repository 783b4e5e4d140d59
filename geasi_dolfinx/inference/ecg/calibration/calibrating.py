"""From paced beats to a patient: the one path of the command and of ``calibrate``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Model, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import over_waves
from geasi_dolfinx.geometry.frame import format_in_file, format_length
from geasi_dolfinx.geometry.spreading import spread_over
from geasi_dolfinx.inference import snapshot
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.ecg.calibration import left_out
from geasi_dolfinx.inference.ecg.calibration.heart import STAGES, HeartFit, Stage
from geasi_dolfinx.inference.ecg.calibration.kriging import Kriging
from geasi_dolfinx.inference.ecg.calibration.left_out import Check
from geasi_dolfinx.inference.ecg.calibration.locating import Lessons
from geasi_dolfinx.inference.ecg.calibration.records import Paced, as_records
from geasi_dolfinx.inference.ecg.regions import usual_shift
from geasi_dolfinx.inference.ecg.templates import stacked
from geasi_dolfinx.inference.laplace import opposite_draws
from geasi_dolfinx.inference.options import Options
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
from geasi_dolfinx.results.patient import Calibration, PacedBeat
from geasi_dolfinx.results.places import name_places, segments_of_cells
from geasi_dolfinx.sites import Sites

_PLACES = 160  # About 11 mm apart in a human heart. A descent goes on from the nearest.
_PAIRS = 10  # Of opposite draws.
UNMODELLED = 1.6  # On their size: the posterior knows no error that all beats share.
_POOR = 0.7  # A median misfit, where no match at all is 1.4.
_RADIUS = 2.8  # In deviations: it holds 95 % in three dimensions.


class _Learned(NamedTuple):
    """A fit of the ``kept`` beats, with its gain, and the check of each beat that has had one."""

    trial: Trial
    kept: list[int]
    lessons: Lessons
    gain: float
    checks: dict[int, Check]


def run_calibration(
    tissue: Tissue,
    beats: Sequence[Paced],
    mapped: ActivationMap | None = None,
    earlier: Calibration | None = None,
    seed: int = 0,
    callback: Callback | None = None,
) -> Outcome:
    """The outcome's sites are the paced ones, all at time zero. Collective."""
    with collect_warnings() as warnings, threadpool_limits(1, "blas"):
        run = Run(np.random.default_rng(seed), callback)
        fit = HeartFit(tissue, *as_records(tissue, beats))
        known = earlier.values if earlier and earlier.fingerprint == fit.fingerprint else {}
        map_fit = None
        if mapped is not None:
            map_fit = plan(tissue, [mapped], ["auto"], Options(block="none")).solve(run)
        first = fit.first_trial(known, map_fit)
        learned = _learn(fit, run, first, STAGES[-1:] if known else STAGES)
        outcome = _outcome(tissue, fit, run, learned)
        outcome.paced = tuple(
            _row(beat, index, first, learned, tissue) for index, beat in enumerate(beats)
        )
        _warn(outcome, tissue)
    outcome.warnings = tuple(warnings)
    outcome.settings = {"seed": seed, "resumed": bool(known)}
    return outcome


def _learn(fit: HeartFit, run: Run, trial: Trial, stages: Sequence[Stage]) -> _Learned:
    """Fit, check, and go on without any beat that disagrees."""
    kept = list(range(len(fit.matchers)))
    checks: dict[int, Check] = {}
    while True:
        trial = fit.refined(run, trial, kept, stages)
        lessons, gain = _lessons(fit, run, trial, len(kept))
        if len(kept) < left_out.FEWEST:
            return _Learned(trial, kept, lessons, gain, checks)
        # Where many disagree, there is no majority to go by.
        may_drop = len(kept) > max(2 * len(fit.matchers) / 3, left_out.FEWEST)
        doubted = left_out.suspects(trial, fit.positions[kept]) if may_drop else []
        checks |= _checked(fit, trial, lessons, {k: kept[k] for k in doubted})
        odd = next((k for k in doubted if checks[kept[k]].disagrees), None)
        if odd is None:
            rest = {k: index for k, index in enumerate(kept) if k not in doubted}
            checks |= _checked(fit, trial, lessons, rest)
            return _Learned(trial, kept, lessons, gain, checks)
        del kept[odd]
        beats = trial.posterior.beats
        trial = trial.under(replace(trial.posterior, beats=beats[:odd] + beats[odd + 1 :]))
        stages = STAGES[-1:]


def _checked(
    fit: HeartFit, trial: Trial, lessons: Lessons, beats: dict[int, int]
) -> dict[int, Check]:
    """``beats`` leads from a place in the trial to one among all."""
    curvature = trial.system[0]

    def check(place: int) -> Check:
        heart = left_out.heart_without(trial, curvature, place)
        beat = fit.matchers[beats[place]], fit.positions[beats[place]]
        return left_out.check(lessons._replace(heart=heart), place, *beat, trial.posterior.domain)

    found = over_ranks(check, list(beats), trial.posterior.tissue.layout.comm)
    return dict(zip(beats.values(), found, strict=True))


def _lessons(fit: HeartFit, run: Run, trial: Trial, count: int) -> tuple[Lessons, float]:
    heart = trial.hearts[-1]
    basis = Basis(fit.basis.model, fit.basis.width)
    medium = heart.tissue.medium
    pool = medium.mesh.points[medium.locator.vertices(), : medium.gdim]
    places = pool[spread_over(pool, _PLACES)]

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
    lessons = Lessons(heart, basis, sites, lacking, places, whole, fit.surface)
    return lessons, float(np.median(gains))


def _changes(trial: Trial, rng: np.random.Generator, vertices: Array) -> Array:
    """Draws of the tissue round the fitted one, from Laplace's approximation."""
    block = trial.posterior.block(TissueBlock)
    assert block is not None
    steps = opposite_draws(trial, rng, _PAIRS)
    changes = np.array([block.channels(s[None, trial.slices[block.name]], vertices) for s in steps])
    changes[..., SPEED] += steps[:, trial.slices[SpeedBlock.name]]
    return UNMODELLED * changes


def _outcome(given: Tissue, fit: HeartFit, run: Run, learned: _Learned) -> Outcome:
    trial, kept, lessons, gain, checks = learned
    heart = lessons.heart
    points = given.layout.points[:, : given.medium.gdim]
    own = [checks[index] for index in kept if index in checks]
    scale = left_out.error_scale(own)
    kriging = Kriging(given, lessons.sites)
    radius = _RADIUS * scale * usual_shift(points, fit.matchers[0].fullness) * kriging.shift(points)
    wave = Solution(Model(heart.tissue, Sites(lessons.sites), heart.speed))
    outcome = snapshot.outcome_of(wave, {"origin_radius": radius})
    outcome.grid.cell_fields.update(snapshot.tissue_fields(wave, given) | segments_of_cells(given))
    outcome.tissue_change = snapshot.tissue_change(wave, given)
    outcome.next_pacing_site = kriging.most_telling(lessons.places)
    outcome.leads = snapshot.lead_system(fit.given, gain * fit.fields.values @ heart.mixing.matrix)
    assert fit.basis.patches is not None
    patches = fit.basis.patches.probes.nearest
    outcome.calibration = Calibration(
        width=lessons.basis.width,
        sites=lessons.sites,
        missed=(gain * lessons.missed).astype(np.float32),
        places=lessons.places,
        templates=(gain * lessons.templates).astype(np.float32),
        error_scale=scale,
        misfit=float(np.median([one.misfit for one in own])) if own else np.nan,
        patches=points[patches],
        changes=_changes(trial, run.rng, patches),
        fingerprint=fit.fingerprint,
        values={block.name: trial.values[block.name] for block, _ in trial.posterior.heart},
    )
    name_places(outcome, given)
    return outcome


def _row(beat: Paced, index: int, first: Trial, learned: _Learned, tissue: Tissue) -> PacedBeat:
    position = beat.position[: tissue.medium.gdim]
    name = first.beats[index].name
    onset = learned.trial.values[name][0, -1] if index in learned.kept else np.nan
    found = learned.checks[index].found if index in learned.checks else np.nan * position
    error = float(np.linalg.norm(found - position))
    return PacedBeat(beat.name, position, float(onset), found, error, index in learned.kept)


def _warn(outcome: Outcome, tissue: Tissue) -> None:
    for beat in outcome.paced:
        if not beat.is_used:
            warn(
                "%s disagrees with the other beats, and was set aside. Its ECG is most like one "
                "from %s, %s from its stated place. Check that place, and that it captured.",
                beat.name,
                format_in_file(tissue.layout, beat.found),
                format_length(tissue.layout, beat.error),
                rank=DOUBT,
            )
    assert outcome.calibration is not None
    if np.isnan(outcome.calibration.misfit):
        warn(
            "With under %d beats, the calibration cannot check itself.", left_out.FEWEST, rank=DOUBT
        )
    elif outcome.calibration.misfit > _POOR:
        warn(
            "The beats predict each other's leads poorly. Check the frame of the electrodes and "
            "of the paced sites.",
            rank=GRAVE,
        )
