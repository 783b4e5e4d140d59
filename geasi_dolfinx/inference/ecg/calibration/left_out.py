"""Each paced beat, found from the others."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.calibration.heart import CATHETER_SD
from geasi_dolfinx.inference.ecg.calibration.locating import Lessons, locate
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.block import Heart
from geasi_dolfinx.parameters.domain import Domain

FEWEST = 3  # Beats. With fewer, the heart of the others is no small step from that of all.
_USUAL = 1.54  # The median length of a standard normal vector in 3D.
_PSEUDO_COUNT = 3  # The usual errors count as this many beats.
_USUAL_RMS = 0.9  # Of the deviations, in hearts whose regions hold.
# A beat is suspect if the common fit strains at it: by its misfit over the median, or by how far
# its site is dragged, in deviations of the catheter. It is wrong if the others also put it far off,
# in usual errors, or nowhere.
_STRAINED = 1.6, 3.0
_TOO_FAR = 2.0
_NOWHERE = 0.8


class Check(NamedTuple):
    """Where the others put a beat, how far off that is in usual errors, and its misfit there."""

    found: Array
    deviation: float
    misfit: float

    @property
    def disagrees(self) -> bool:
        """Whether it confirms a suspicion."""
        return self.deviation > _TOO_FAR or self.misfit > _NOWHERE


def heart_without(trial: Trial, of_all: Array, index: int) -> Heart:
    """That of the other beats, by one Newton step from the curvature ``of_all``."""
    beat = trial.beats[index]
    places = trial.places(beat)
    curvature = of_all.copy()
    curvature[np.ix_(places, places)] -= beat.system[0]
    pull = np.zeros(len(curvature))
    pull[places] = beat.system[1]
    step = solve(curvature, pull, assume_a="sym")
    values = {
        block.name: trial.values[block.name] + step[trial.slices[block.name]]
        for block, _ in trial.posterior.heart
    }
    return trial.posterior.hearts(values)[-1]


def check(lessons: Lessons, index: int, matcher: Matcher, position: Array, domain: Domain) -> Check:
    """In the heart of the others. The templates only give the descent its start."""
    others = np.arange(len(lessons.sites)) != index
    known = lessons._replace(sites=lessons.sites[others], missed=lessons.missed[:, others])
    minima = locate(known, matcher, domain)
    found = minima.trials[0].sites.positions[0]
    usual = _USUAL * np.hypot(minima.shifts[0], CATHETER_SD)
    return Check(found, float(np.linalg.norm(found - position) / usual), minima.misfit)


def error_scale(checks: list[Check]) -> float:
    """How much wider than usual this heart's regions must be."""
    squares = [*(one.deviation**2 for one in checks), *[_USUAL_RMS**2] * _PSEUDO_COUNT]
    return max(float(np.sqrt(np.mean(squares))) / _USUAL_RMS, 1.0)


def suspects(trial: Trial, positions: Array) -> list[int]:
    """Of the first beats, which have these places: those that the fit strains at, worst first."""
    beats = trial.beats[: len(positions)]
    misfits = np.array([np.linalg.norm(beat.residual) for beat in beats])
    dragged = np.linalg.norm([beat.sites.positions[0] for beat in beats] - positions, axis=1)
    strain = np.max(np.c_[misfits / np.median(misfits), dragged / CATHETER_SD] / _STRAINED, axis=1)
    return [int(index) for index in np.argsort(-strain) if strain[index] > 1]
