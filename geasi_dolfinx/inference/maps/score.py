"""The one score that a map's search lowers: the evidence, and the prior on what a heart holds."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from geasi_dolfinx.inference.evidence import neg_log_evidence
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.priors.sites import Anywhere


@dataclass(frozen=True)
class CountPrior:
    """What is believed of the number of sites."""

    most: int = 40  # Of a search. Each round costs some solves for every site.
    further: float = 0.5  # Each number is this much less likely than the one before.
    # The same there, where a second site is a rare breakthrough.
    further_in_tachycardia: float = 0.01
    # A site that activates k points counts with the probability k² / (k² + this²). One with few can
    # be placed to fit their noise, so no map can vouch for it.
    half_seen: float = 16.0
    # The least odds that a loose site is two, as probes do not find every minimum.
    overlooked: float = 0.012


COUNTS = CountPrior()
# Between states with different lines: a descent finds no exact minimum, nor a wave its exact turn.
SCORE_ERROR = 6.0
_LOGISTIC = 1.6  # Makes that curve about the normal one, but with heavier tails.


def score(trial: Trial) -> float:
    """Twice the negative logarithm of the probability of a trial's counts and blocks."""
    total = neg_log_evidence(trial)
    total += sum(2 * math.log(block.odds_against) for block, _ in trial.posterior.heart)
    for beat, own in zip(trial.beats, trial.posterior.beats, strict=True):
        if isinstance(own.prior, Anywhere):
            points = (beat.trust @ beat.shares()).clip(min=1e-9)
            total += 2 * np.log1p((COUNTS.half_seen / points) ** 2).sum()
            total += count_score(len(points), own.prior)
    return float(total)


def chance_over(trial: Trial, other: Trial) -> float:
    """The probability of one fit of a map against another, allowing for neither being right.

    As in Vuong's test, their scores differ in units of what other points would have changed.
    Neighbours win and lose together, so they are resampled together.
    """
    by_point = trial.beat.explained[0].loss - other.beat.explained[0].loss
    patches = (by_point - by_point.mean())[map_of(trial.beat).neighbours]
    variance = max(
        len(by_point) * by_point.var(), (patches.sum(axis=1) ** 2).sum() / len(patches.T)
    )
    deviation = math.hypot(SCORE_ERROR, math.sqrt(variance))
    return float(expit(_LOGISTIC * (score(other) - score(trial)) / deviation))


def count_score(count: int, prior: Anywhere) -> float:
    """The prior of a number of sites, times their orders, of which Laplace's method sees one."""
    return -2 * ((count - 1) * math.log(prior.further) + math.lgamma(count + 1))


def most_sites(trial: Trial, beat: int = 0) -> int:
    """As many sites as leave two residuals for each unknown."""
    unknowns = trial.posterior.domain.gdim + 1
    return int(np.clip(len(trial.beats[beat].residual) // (2 * unknowns), 1, COUNTS.most))
