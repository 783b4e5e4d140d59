"""What to tell the user when a map and its model disagree."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.frame import format_in_file, frame_of
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import newton_step
from geasi_dolfinx.inference.maps.breaks import find_break, find_patch
from geasi_dolfinx.inference.maps.first_guess import GUESS
from geasi_dolfinx.inference.maps.moves.free import MESH_LAG
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.maps.score import score
from geasi_dolfinx.inference.maps.travel_table import TravelTable, likely_speed
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.speed import SPEED_RANGE, SpeedBlock
from geasi_dolfinx.priors.prior import FREE_SPEED

_POOR_FIT = 0.2  # Of the measured times' spread.
_MANY_WRONG = 0.12  # Of the points: near the most that may be taken for wrong annotations.
_MANY_SITES = 10  # More than maps resolve; they probably make up for a speed that is too low.
_CLEAR_BY_SCAN = 0.3  # The logarithm of a speed factor that is beyond the scan's own error.
_CLEAR_BY_DESCENT = 0.08  # That of one that is worth a warning.
_STEPS = 8  # One unknown more, from a minimum.


def warn_about_map(beat: BeatFit, given: Tissue) -> None:
    """Say so if the fit is poor."""
    misfit = map_of(beat)
    layout = given.layout

    def place(point: Array) -> str:
        return format_in_file(layout, point[: layout.gdim])

    if unreached := int(np.isinf(beat.solution.at(misfit.probes)).sum()):
        warn("%d measured points lie on tissue that no site reaches.", unreached)
    if _has_many_wrong(beat):
        wrong = np.sum(beat.trust <= 0.5)
        warn("%d points were set aside: a site or a region may be missing.", wrong)
    if (broken := find_break(beat, given)) is not None:
        warn(
            "The model does not fit this map: neighbouring times jump by up to %.0f ms round %s, "
            "and up to %s from there. That suggests a line of block, re-entry, or points from "
            "different beats. Do not trust the sites or their regions. Give a known block as scar.",
            *(
                broken.size,
                place(broken.place),
                f"{broken.reach:.3g}" + " mm" * bool(frame_of(layout)),
            ),
        )
    elif _is_poor(beat):
        shared = np.abs(np.median(beat.residual[misfit.neighbours], axis=1))
        warn(
            "The model does not fit this map well: the residual (%.3g ms) is large beside the "
            "spread of the times (%.3g ms), most of all round %s. Trust the sites less than "
            "their regions suggest.",
            *(beat.rmse, misfit.spread, place(misfit.probes.located.points[shared.argmax()])),
        )
    elif (patch := find_patch(beat)) is not None:
        warn(
            "%d neighbouring points round %s were set aside together, about %.0f ms off. Either "
            "they are annotated wrongly, or the model lacks something there, such as a line of "
            "block.",
            *(patch.points, place(patch.place), patch.size),
        )


def warn_about_speed(trial: Trial, tissue_is_given: bool, run: Run) -> None:
    """Say so if the speed is out of bounds, or if it is wrong in a tissue that was trusted."""
    if trial.posterior.has(SpeedBlock.name):
        if not SPEED_RANGE[0] * 1.001 < trial.hearts[-1].speed < SPEED_RANGE[1] / 1.001:
            warn("The velocity factor ran into its bound. Check the units.")
    elif tissue_is_given and abs(np.log(factor := _wanted_speed(trial, run))) > _CLEAR_BY_DESCENT:
        warn(
            "The data call for about %.2g times the given velocity. Fit it with --fit-velocity "
            "(fit_velocity=True in Python).",
            factor,
        )


def _wanted_speed(trial: Trial, run: Run) -> float:
    free = trial.posterior.with_block(*FREE_SPEED)
    if any(_is_poor(b) or _has_many_wrong(b) or len(b.sites) > _MANY_SITES for b in trial.beats):
        factor = likely_speed(
            [TravelTable(free, map_of(b), True, run.rng) for b in trial.beats], GUESS.close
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
