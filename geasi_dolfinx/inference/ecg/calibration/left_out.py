"""Each paced beat, found from the others."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.calibration.joint_fit import PACED
from geasi_dolfinx.inference.ecg.calibration.locating import TemplateBank, locate
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.block import HeartState
from geasi_dolfinx.parameters.domain import Domain

_USUAL = 1.54  # The median length of a standard normal vector in 3D.


class Checking(NamedTuple):
    """When a paced beat is suspect, and when it is wrong."""

    fewest: int = 3  # Beats. With fewer, the heart of the others is no small step from that of all.
    # The common fit strains at a beat by its misfit over the median, or by how far its site is
    # dragged, in deviations of the catheter.
    strained: tuple[float, ...] = (1.6, 3.0)
    too_far: float = 2.0  # In usual errors: where the others put a suspect that is wrong.
    nowhere: float = 0.8  # The misfit at which they put it nowhere.
    usual_rms: float = 0.9  # Of the deviations, in hearts whose regions hold.
    pseudo_count: int = 3  # The usual errors count as this many beats.
    few: float = 6.0  # So few beats know their own error no better than its size.


CHECKING = Checking()


class Check(NamedTuple):
    """Where the others put a beat, how far off that is in usual errors, and its misfit there."""

    found: Array
    deviation: float
    misfit: float

    @property
    def disagrees(self) -> bool:
        """Whether it confirms a suspicion."""
        return self.deviation > CHECKING.too_far or self.misfit > CHECKING.nowhere


def heart_without(trial: Trial, of_all: Array, index: int) -> HeartState:
    """The heart of all beats but one, by a Newton step from the curvature ``of_all``."""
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


def check(
    template_bank: TemplateBank, index: int, matcher: Matcher, position: Array, domain: Domain
) -> Check:
    """Find one beat in the heart of the others. The templates only give the descent its start."""
    others = np.arange(len(template_bank.sites)) != index
    known = template_bank._replace(
        sites=template_bank.sites[others], missed=template_bank.missed[:, others]
    )
    minima = locate(known, matcher, domain)
    found = minima.trials[0].sites.positions[0]
    usual = _USUAL * np.hypot(minima.shifts[0], PACED.catheter_sd)
    return Check(found, float(np.linalg.norm(found - position) / usual), minima.misfit)


def error_scale(checks: list[Check], beats: int) -> float:
    """How much wider than usual the regions must be, in a heart of so many paced beats."""
    squares = [
        *(one.deviation**2 for one in checks),
        *[CHECKING.usual_rms**2] * CHECKING.pseudo_count,
    ]
    seen = max(np.sqrt(np.mean(squares)) / CHECKING.usual_rms, 1.0)
    return float(seen * np.hypot(1, CHECKING.few / beats))


def suspects(trial: Trial, positions: Array) -> list[int]:
    """The numbers of the paced beats, at these places, that the fit strains at; worst first."""
    beats = trial.beats[: len(positions)]
    misfits = np.array([np.linalg.norm(beat.residual) for beat in beats])
    dragged = np.linalg.norm([beat.sites.positions[0] for beat in beats] - positions, axis=1)
    strain = np.max(
        np.c_[misfits / np.median(misfits), dragged / PACED.catheter_sd] / CHECKING.strained, axis=1
    )
    return [int(index) for index in np.argsort(-strain) if strain[index] > 1]
