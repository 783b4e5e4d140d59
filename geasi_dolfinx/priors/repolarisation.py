"""When the muscle recovers: a constant, a share of the activation time, and four gradients."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.heart.model import HeartModel


class Recovery(NamedTuple):
    """The mean and the deviation of each term. Times are in ms."""

    duration: float = 270.0  # Of the action potential, on average, at about 70 beats a minute.
    share: tuple[float, float] = (0.5, 0.15)  # Muscle that fires later has a shorter potential.
    outwards: tuple[float, float] = (-35.0, 12.0)  # From the endocardium to the epicardium.
    to_base: tuple[float, float] = (8.0, 5.0)  # Over one deviation of the heart's points,
    sideways: float = 3.0  # as is this deviation, along each other axis.
    # Likewise towards the septum, in a simulated beat. It keeps T upright in the lateral leads.
    to_septum: float = 12.0


RECOVERY = Recovery()


class Gradients(NamedTuple):
    """Terms of zero mean, a column each with a row a vertex; and the prior of their weights."""

    terms: Array
    mean: Array
    sd: Array


def gradients_of(heart: HeartModel, activation: Array) -> Gradients:
    """Those that the heart has: a wall to cross, and a base, are not always known."""
    points = heart.layout.points[:, : heart.layout.gdim]
    axes = np.eye(points.shape[1])
    priors = [(0.0, float(np.hypot(*RECOVERY.to_base)))] * len(axes)
    if (frame := heart.coordinates) is not None:
        axes = np.array([frame.chambers.axis, frame.septal, frame.anterior])
        priors = [RECOVERY.to_base, (0.0, RECOVERY.sideways), (0.0, RECOVERY.sideways)]
    is_reached = np.isfinite(activation)
    terms = [*axes @ points.T / np.sqrt(points.var(axis=0).mean()), activation]
    priors.append(RECOVERY.share)
    if heart.depth is not None:
        terms.append(heart.depth)
        priors.append(RECOVERY.outwards)
    columns = np.column_stack(terms)
    columns = np.where(is_reached[:, None], columns - columns[is_reached].mean(axis=0), 0.0)
    return Gradients(columns, *np.transpose(priors))


def usual_repolarisation(heart: HeartModel, activation: Array) -> Array:
    """The time in ms at each vertex, on the activation's clock; infinite where that is."""
    terms, mean, _ = gradients_of(heart, activation)
    is_reached = np.isfinite(activation)
    mean[1] += RECOVERY.to_septum * (heart.coordinates is not None)
    middle = activation[is_reached].mean() + RECOVERY.duration
    return np.where(is_reached, middle + terms @ mean, np.inf)
