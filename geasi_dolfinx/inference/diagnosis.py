"""What to tell the user when a map and its model disagree."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.frame import format_in_file, frame_of
from geasi_dolfinx.inference.breaks import find_break, find_patch
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.map_search import MapSearch, at_speed
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.selection import site_price, velocity_gain
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.speed import SPEED_RANGE, SpeedBlock
from geasi_dolfinx.priors.prior import ANY_SPEED

_POOR_FIT = 0.2  # Of the measured times' spread.
_MANY_WRONG = 0.12  # Of the points: near the most that may be taken for wrong annotations.
_MANY_SITES = 10  # More than maps resolve; they probably make up for a speed that is too low.
# Logarithms of a speed factor: beyond the scan's own error; worth a descent; worth a warning.
_CLEAR_BY_SCAN, _SUSPECT, _CLEAR_BY_DESCENT = 0.3, 0.04, 0.08
_STEPS = 8  # One unknown more, from a minimum.


def warn_about_map(trial: Trial, misfit: MapMisfit, run: Run, chose_tissue: bool) -> None:
    """Say so if the fit is poor, or if a tissue that was not questioned has the wrong speed."""
    layout = trial.posterior.tissue.layout

    def place(point: Array) -> str:
        return format_in_file(layout, point[: layout.gdim])

    if unreached := int(np.isinf(trial.solution.at(misfit.probes)).sum()):
        warn("%d measured points lie on tissue that no site reaches.", unreached)
    wrong = int((trial.trust <= 0.5).sum())
    if many_wrong := wrong > _MANY_WRONG * len(trial.trust):
        warn("%d points were set aside: a site or a region may be missing.", wrong)
    poor = trial.rmse > _POOR_FIT * misfit.spread
    if (broken := find_break(trial, misfit)) is not None:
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
    elif poor:
        shared = np.abs(np.median(trial.residual[misfit.neighbours], axis=1))
        warn(
            "The model does not fit this map well: the residual (%.3g ms) is large beside the "
            "spread of the times (%.3g ms), most of all round %s. Trust the sites less than "
            "their regions suggest.",
            *(trial.rmse, misfit.spread, place(misfit.probes.located.points[shared.argmax()])),
        )
    elif (patch := find_patch(trial, misfit)) is not None:
        warn(
            "%d neighbouring points round %s were set aside together, about %.0f ms off. Either "
            "they are annotated wrongly, or the model lacks something there, such as a line of "
            "block.",
            *(patch.points, place(patch.place), patch.size),
        )
    if trial.posterior.has(SpeedBlock.name):
        if not SPEED_RANGE[0] * 1.001 < trial.solution.speed < SPEED_RANGE[1] / 1.001:
            warn("The velocity factor ran into its bound. Check the units.")
    elif not chose_tissue:
        plain = trial.under(trial.posterior.with_misfits(misfit))
        _warn_about_speed(plain, misfit, run, poor or many_wrong or len(trial.sites) > _MANY_SITES)


def _warn_about_speed(trial: Trial, misfit: MapMisfit, run: Run, far_off: bool) -> None:
    free = trial.posterior.with_block(SpeedBlock(), ANY_SPEED)
    factor = MapSearch(Run(run.rng), free, misfit).likely_speeds()[0] if far_off else 1.0
    if abs(np.log(factor)) <= _CLEAR_BY_SCAN:
        promised, move = velocity_gain(trial, 1.0)
        if promised <= site_price(trial) / 2 or abs(move) <= _SUSPECT:
            return
        factor = (
            Descent(free.at(trial.sites, at_speed(1.0)), DampedRule(1.0), "")
            .run(_STEPS)
            .solution.speed
        )
    if abs(np.log(factor)) > _CLEAR_BY_DESCENT:
        warn(
            "The data call for about %.2g times the given velocity. Fit it with --fit-velocity "
            "(fit_velocity=True in Python).",
            factor,
        )
