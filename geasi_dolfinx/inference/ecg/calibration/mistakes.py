"""Ordinary mistakes in a table of paced beats, each weighed as a rival explanation of it."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.special import logsumexp

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.calibration.joint_fit import PACED
from geasi_dolfinx.notes import GRAVE, warn


class Suspicion(NamedTuple):
    """When a mistake is named."""

    fewest: int = 4  # Beats.
    reach: float = 0.14  # Of the diagonal: the largest shift that is tried, along each axis,
    shifts: int = 21  # in so many steps.
    freedom: float = 4.0  # Student's ν for a place's distance from the skin, as one may be wrong.
    shifted: float = 1.5  # The log odds for a shift that name it.
    reordered: float = 2.5  # The gain in the log likelihood, for each beat, that names an order.


SUSPICION = Suspicion()


def warn_about_places(heart: HeartModel, positions: Array) -> None:
    """Name a common shift that would put the catheter's places on the skin."""
    medium = heart.tissue.medium
    if len(positions) < SUSPICION.fewest or medium.gdim < 3:
        return
    skin, sd = (
        KDTree(heart.layout.points[heart.skin]),
        np.hypot(PACED.catheter_sd, medium.spacing / 3),
    )
    steps = SUSPICION.reach * medium.diameter * np.linspace(-1, 1, SUSPICION.shifts)
    shifts = np.array([np.zeros(3), *product(steps, repeat=3)])
    gaps = skin.query(in_3d(positions) + shifts[:, None])[0] / sd
    logs = -(SUSPICION.freedom + 1) / 2 * np.log1p(gaps**2 / SUSPICION.freedom).sum(axis=1)
    if logsumexp(logs) - np.log(len(logs)) > logs[0] + SUSPICION.shifted:
        warn(
            "The paced places look out of the mesh's frame: shifted by about %s, they would lie on "
            "its surface. Register them to the mesh.",
            heart.layout.format_place(shifts[logs.argmax()]),
            rank=GRAVE,
        )


def warn_about_order(likelihoods: Array) -> None:
    """Name another order of the rows, from each record's log likelihood for each place."""
    if (count := len(likelihoods)) < SUSPICION.fewest:
        return
    rows = np.arange(count)
    orders = {
        "each ECG belongs to the place of the row below": np.roll(rows, -1),
        "each ECG belongs to the place of the row above": np.roll(rows, 1),
    }
    gains = {how: likelihoods[rows, own].mean() for how, own in orders.items()}
    # Of all orders, some will suit by luck.
    best = likelihoods[linear_sum_assignment(-likelihoods)]
    gains["the ECGs and the places are in different orders"] = best.mean() - SUSPICION.reordered * 2
    how = max(gains, key=gains.__getitem__)
    if gains[how] > np.diag(likelihoods).mean() + SUSPICION.reordered:
        warn(
            "The table's rows look mismatched: the model explains the beats far better if %s. "
            "Check the table.",
            how,
            rank=GRAVE,
        )
