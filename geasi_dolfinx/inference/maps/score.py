"""The one score that a map's search lowers: the evidence, and the prior on what a heart holds."""

import math
from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.inference.evidence import neg_log_evidence
from geasi_dolfinx.inference.trial import Trial


@dataclass(frozen=True)
class CountPrior:
    """What is believed of the number of sites.

    Attributes:
        most: Of a search. Each round costs some solves for every site.
        further: Each number is this much less likely than the one before.
        half_seen: A site that activates k points counts with the probability k² / (k² + this²).
            One with few can be placed to fit their noise, so no map can vouch for it.
        overlooked: The least odds that a loose site is two, as probes do not find every minimum.
    """

    most: int = 40
    further: float = 0.5
    half_seen: float = 16.0
    overlooked: float = 0.012


COUNTS = CountPrior()


def score(trial: Trial) -> float:
    """Twice the negative logarithm of the probability of a trial's counts and blocks."""
    total = neg_log_evidence(trial)
    total += sum(2 * math.log(block.odds_against) for block, _ in trial.posterior.heart)
    for beat in trial.beats:
        points = (beat.trust @ beat.shares()).clip(min=1e-9)
        total += 2 * np.log1p((COUNTS.half_seen / points) ** 2).sum() + count_score(len(points))
    return float(total)


def count_score(count: int) -> float:
    """The prior of a number of sites, times their orders, of which Laplace's method sees one."""
    return -2 * (count * math.log(COUNTS.further) + math.lgamma(count + 1))


def most_sites(trial: Trial, beat: int = 0) -> int:
    """As many sites as leave two residuals for each unknown."""
    unknowns = trial.posterior.domain.gdim + 1
    return int(np.clip(len(trial.beats[beat].residual) // (2 * unknowns), 1, COUNTS.most))
