"""What to tell the user when a map and its model disagree."""

import numpy as np

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.forward.solution import Model
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.frame import format_in_file
from geasi_dolfinx.geometry.graph import groups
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

_POOR_FIT = 0.2  # Of the measured times' spread.
_MANY_WRONG = 0.12  # Of the points: near the most that may be taken for wrong annotations.
_LEAST_SIDE = 4  # Points on each side of a line of jumps, as wrong ones also come in clusters.
_LEAST_PATCH = 6  # Points set aside together. Scattered wrong annotations seldom touch like that.
_RING = 7  # A point and the neighbours that it may touch.
_MANY_SITES = 10  # More than maps resolve; they probably make up for a speed that is too low.
_CLEAR_BY_SCAN = 0.3  # The logarithm of a speed factor that is beyond the scan's own error.
_CLEAR_BY_DESCENT = 0.08  # That of one that is worth a warning.
_STEPS = 8  # One unknown more, from a minimum.


def misfit_of(beat: BeatFit, given: Tissue, reading: Reading, finds_block: bool) -> str | None:
    """Warn of all that the model leaves unexplained; and say why it does not fit, if it does not.

    ``reading`` is the map's in the given tissue.
    """
    misfit = map_of(beat)
    points = misfit.probes.located.points
    errors = beat.residual / misfit.scale

    def place(rows: Array) -> str:
        middle = np.linalg.norm(points[rows] - points[rows].mean(axis=0), axis=1).argmin()
        return format_in_file(given.layout, points[rows][middle, : given.layout.gdim])

    if unreached := int(np.isinf(beat.solution.at(misfit.probes)).sum()):
        warn("%d measured points lie on tissue that no site reaches.", unreached, rank=DOUBT)
    first, second = reading.near.pairs
    explained = wrapped(reading.rises + errors[second] - errors[first], misfit.cycle)
    if not finds_block and len(beat.sites):  # A fitted tissue can mimic a line, by a slow band.
        known = Model(given, beat.sites, beat.solution.speed).solution().at(misfit.probes)
        known = np.where(np.isfinite(known), known, misfit.never)
        most = np.abs(known[second] - known[first]) + reading.usual
        explained = explained.clip(-most, most)
    unexplained = np.abs(wrapped(reading.rises - explained, misfit.cycle))
    excess = np.minimum(reading.steepness, unexplained - JUMPS.slack)
    if runs := [run for run in reading.runs(excess) if run.witnesses >= _LEAST_SIDE]:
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
        return f"its times jump round {place(sides != 0)}"
    if _is_poor(beat):
        shared = np.abs(np.median(beat.residual[misfit.neighbours], axis=1))
        warn(
            "The model does not fit this map well: the residual (%.3g ms) is large beside the "
            "spread of the times (%.3g ms), most of all round %s. Trust the sites less than "
            "their regions suggest.",
            *(beat.rmse, misfit.spread, place(shared == shared.max())),
            rank=GRAVE,
        )
        return f"it leaves a residual of {beat.rmse:.3g} ms"
    if _has_many_wrong(beat):
        wrong = np.sum(beat.trust <= 0.5)
        warn("%d points were set aside: a site or a region may be missing.", wrong, rank=GRAVE)
        return f"{wrong} of its {len(errors)} points had to be set aside"
    if (patch := _largest_patch(beat)).sum() >= _LEAST_PATCH:
        warn(
            "%d neighbouring points round %s were set aside together, about %.0f ms off. Either "
            "they are annotated wrongly, or the model lacks something there, such as a line of "
            "block.",
            *(patch.sum(), place(patch), np.median(np.abs(errors[patch]))),
            rank=DOUBT,
        )
    return None


def _largest_patch(beat: BeatFit) -> Array:
    """The largest group of neighbours that were all set aside, all too early or all too late."""
    side = np.sign(beat.residual) * (beat.trust <= 0.5)
    there = map_of(beat).neighbours[:, 1:_RING]
    here, column = np.nonzero(side[:, None] * side[there] > 0)
    patches = groups(here, there[here, column], len(side))
    return patches == np.bincount(patches).argmax()


def warn_about_speed(trial: Trial, tissue_is_given: bool, run: Run) -> None:
    """Say so if the speed is out of bounds, or if it is wrong in a tissue that was trusted."""
    if trial.posterior.has(SpeedBlock.name):
        if not SPEED_RANGE[0] * 1.001 < trial.hearts[-1].speed < SPEED_RANGE[1] / 1.001:
            warn("The velocity factor ran into its bound. Check the units.", rank=GRAVE)
    elif tissue_is_given and abs(np.log(factor := _wanted_speed(trial, run))) > _CLEAR_BY_DESCENT:
        warn(
            "The data call for about %.2g times the given velocity. Fit it with --fit-velocity "
            "(fit_velocity=True in Python).",
            factor,
            rank=DOUBT,
        )


def _wanted_speed(trial: Trial, run: Run) -> float:
    free = trial.posterior.with_block(*FREE_SPEED)
    if any(_is_poor(b) or _has_many_wrong(b) or len(b.sites) > _MANY_SITES for b in trial.beats):
        factor = likely_speed(
            [TravelTable(free, map_of(b), run.rng) for b in trial.beats], GUESS.close
        )
        if abs(np.log(factor)) > _CLEAR_BY_SCAN:
            return factor
    start = trial.under(free)
    if abs(newton_step(start)[0][-1]) <= MESH_LAG:
        return 1.0
    found = Descent(start, DampedRule(1.0), "").run(_STEPS)
    return found.hearts[-1].speed if score(found) < score(trial) else 1.0


def _is_poor(beat: BeatFit) -> bool:
    return beat.rmse > _POOR_FIT * map_of(beat).spread


def _has_many_wrong(beat: BeatFit) -> bool:
    return bool(np.mean(beat.trust <= 0.5) > _MANY_WRONG)
