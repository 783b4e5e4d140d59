"""One likely beat of a prior: a population of them, under a growing power of the likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geasi_dolfinx.arrays import Array


class Annealing(NamedTuple):
    """How many beats there are, and how far they are moved."""

    beats: int = 48
    powers: tuple[float, float, int] = (0.2, 1.5, 20)  # Of the likelihood: first, last, number.
    changed: tuple[float, float] = (0.03, 0.4)  # The share of a beat's numbers that a move changes.
    accepted: float = 0.25  # The share of moves that their size is tuned for.


ANNEALING = Annealing()


def likeliest(
    likelihood: Callable[[Array], Array], beats: Array, logs: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """The best log likelihood that is found, and its beat.

    Args:
        likelihood: Its logarithm, for each of some rows of standard normal numbers.
        beats: Such rows, to begin with. Every move keeps them normal, so none is unlikely.
        logs: Their likelihoods' logarithms.
    """
    before, step = 0.0, 0.8
    for power in np.geomspace(*ANNEALING.powers):
        marks = (rng.random() + np.arange(ANNEALING.beats)) / ANNEALING.beats
        shares = np.cumsum(softmax((power - before) * logs))
        kept = np.searchsorted(shares, marks).clip(max=len(logs) - 1)
        beats, logs, before = beats[kept], logs[kept], power

        least, most = ANNEALING.changed
        changed = least * (most / least) ** rng.random((len(beats), 1))
        steps = step * (rng.random(beats.shape) < changed)
        tried = np.sqrt(1 - steps**2) * beats + steps * rng.standard_normal(beats.shape)
        gains = likelihood(tried) - logs
        is_taken = np.log(rng.random(len(logs))) < power * gains
        beats[is_taken], logs[is_taken] = tried[is_taken], (logs + gains)[is_taken]
        step = min(step * np.exp(is_taken.mean() - ANNEALING.accepted), 1.0)
    return float(logs.max()), beats[logs.argmax()]
