"""What to tell the user when a map and its model disagree."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.graph import groups
from geasi_dolfinx.geometry.spreading import middle_of
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import newton_step
from geasi_dolfinx.inference.maps.first_guess import GUESS
from geasi_dolfinx.inference.maps.lines.jumps import JUMPS, Reading
from geasi_dolfinx.inference.maps.moves.free import MESH_LAG
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.maps.score import score
from geasi_dolfinx.inference.maps.travel_table import TravelTable, likely_speed
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.notes import DOUBT, GRAVE, warn
from geasi_dolfinx.parameters.speed import SPEED_RANGE, SpeedBlock
from geasi_dolfinx.priors.prior import FREE_SPEED


class Tolerance(NamedTuple):
    """What a model may leave unexplained before a note says so."""

    poor_fit: float = 0.2  # Of the measured times' spread.
    many_wrong: float = 0.12  # Of the points: near the most that may be wrong annotations.
    least_side: int = 4  # Points on each side of a line of jumps, as wrong ones come in clusters.
    least_patch: int = 6  # Points set aside together. Scattered wrong ones seldom touch so.
    ring: int = 7  # A point and the neighbours that it may touch.
    many_sites: int = 10  # More than maps resolve; they probably make up for too low a speed.
    clear_by_scan: float = 0.3  # The logarithm of a speed that is beyond the scan's own error.
    clear_by_descent: float = 0.08  # That of one that is worth a warning.
    steps: int = 8  # Of that descent: one unknown more, from a minimum.


TOLERANCE = Tolerance()


def fits_map(beat: BeatFit, given: Tissue, reading: Reading, finds_block: bool) -> bool:
    """Whether the model fits a beat's map. Notes say what it leaves unexplained.

    ``reading`` is the map's in the given tissue.
    """
    misfit = map_of(beat)
    points = misfit.probes.located.points
    errors = beat.residual / misfit.scale

    def place(rows: Array) -> str:
        return given.layout.format_place(middle_of(points[rows]))

    if unreached := int(np.isinf(beat.solution.at(misfit.probes)).sum()):
        warn("%d measured points lie on tissue that no site reaches.", unreached, rank=DOUBT)
    first, second = reading.near.pairs
    explained = wrapped(reading.rises + errors[second] - errors[first], misfit.cycle)
    if not finds_block and len(beat.sites):  # A fitted tissue can mimic a line, by a slow band.
        known = SiteWave(given, beat.sites, beat.solution.speed).at(misfit.probes)
        known = np.where(np.isfinite(known), known, misfit.never)
        most = np.abs(known[second] - known[first]) + reading.usual
        explained = explained.clip(-most, most)
    unexplained = np.abs(wrapped(reading.rises - explained, misfit.cycle))
    excess = np.minimum(reading.steepness, unexplained - JUMPS.slack)
    if runs := [run for run in reading.runs(excess) if run.witnesses >= TOLERANCE.least_side]:
        sides = runs[0].sides
        across = sides[reading.near.pairs].prod(axis=0) < 0
        warn(
            "The model does not fit this map: neighbouring times jump by up to %.0f ms round %s. "
            "That suggests a line of block, re-entry, or points from different beats. Do not trust "
            "the sites or their regions. %s",
            np.abs(reading.rises[across]).max(),
            place(sides != 0),
            "Give a known block as scar." if finds_block else "Let the fit find lines of block.",
            rank=GRAVE,
        )
        return False
    if _is_poor(beat):
        shared = np.abs(np.median(beat.residual[misfit.neighbours], axis=1))
        warn(
            "The model does not fit this map well: the residual (%.3g ms) is large beside the "
            "spread of the times (%.3g ms), most of all round %s. Trust the sites less than "
            "their regions suggest.",
            *(beat.rmse, misfit.spread, place(shared == shared.max())),
            rank=GRAVE,
        )
        return False
    if _has_many_wrong(beat):
        wrong = np.sum(beat.trust <= 0.5)
        warn(
            "The model does not fit this map: %d of its %d points were set aside. A site or a "
            "region may be missing.",
            *(wrong, len(errors)),
            rank=GRAVE,
        )
        return False
    if (patch := _largest_patch(beat)).sum() >= TOLERANCE.least_patch:
        warn(
            "%d neighbouring points round %s were set aside together, about %.0f ms off. Either "
            "they are annotated wrongly, or the model lacks something there, such as a line of "
            "block.",
            *(patch.sum(), place(patch), np.median(np.abs(errors[patch]))),
            rank=DOUBT,
        )
    return True


def _largest_patch(beat: BeatFit) -> Array:
    """The largest group of neighbours that were all set aside, all too early or all too late."""
    side = np.sign(beat.residual) * (beat.trust <= 0.5)
    there = map_of(beat).neighbours[:, 1 : TOLERANCE.ring]
    here, column = np.nonzero(side[:, None] * side[there] > 0)
    patches = groups(here, there[here, column], len(side))
    return patches == np.bincount(patches).argmax()


def warn_about_speed(heart: HeartModel, trial: Trial, tissue_is_given: bool, run: Run) -> None:
    """Say so if the speed is out of bounds, or if it is wrong in a tissue that was trusted."""
    if trial.posterior.has(SpeedBlock.name):
        if not SPEED_RANGE[0] * 1.001 < trial.hearts[-1].speed < SPEED_RANGE[1] / 1.001:
            warn("The velocity factor ran into its bound. Check the units.", rank=GRAVE)
    elif (
        tissue_is_given
        and abs(np.log(factor := _wanted_speed(heart, trial, run))) > TOLERANCE.clear_by_descent
    ):
        warn(
            "The data call for about %.2g times the given velocity. Fit it with --fit-velocity "
            "(fit_velocity=True in Python).",
            factor,
            rank=DOUBT,
        )


def _wanted_speed(heart: HeartModel, trial: Trial, run: Run) -> float:
    free = trial.posterior.with_block(*FREE_SPEED)
    if any(
        _is_poor(b) or _has_many_wrong(b) or len(b.sites) > TOLERANCE.many_sites
        for b in trial.beats
    ):
        coarse = heart.coarsened(free.tissue)
        tables = [TravelTable(coarse, free.domain, map_of(b), run.rng) for b in trial.beats]
        factor = likely_speed(tables, GUESS.close)
        if abs(np.log(factor)) > TOLERANCE.clear_by_scan:
            return factor
    start = trial.under(free)
    if abs(newton_step(start)[0][-1]) <= MESH_LAG:
        return 1.0
    found = Descent(start, DampedRule(1.0), "").run(TOLERANCE.steps)
    return found.hearts[-1].speed if score(found) < score(trial) else 1.0


def _is_poor(beat: BeatFit) -> bool:
    return beat.rmse > TOLERANCE.poor_fit * map_of(beat).spread


def _has_many_wrong(beat: BeatFit) -> bool:
    return bool(np.mean(beat.trust <= 0.5) > TOLERANCE.many_wrong)
