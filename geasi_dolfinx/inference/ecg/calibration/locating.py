"""One origin in a calibrated heart: from the stored templates, and then by descent."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.ecg.calibration.joint_fit import STAGES, smoothed
from geasi_dolfinx.inference.ecg.calibration.kriging import Kriging
from geasi_dolfinx.inference.ecg.regions import usual_shift
from geasi_dolfinx.inference.ecg.templates import Beats, Matcher
from geasi_dolfinx.inference.posterior import Beat, Posterior, Values
from geasi_dolfinx.inference.sources.sites import FreeSites
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.paced import Basis, PacedMisfit
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.parameters.block import HeartState
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.priors.prior import Normal
from geasi_dolfinx.priors.sites import Anywhere


class Locating(NamedTuple):
    """How an origin is sought."""

    speed_sd: float = 0.03  # Of its logarithm: conduction changes a little with the rate.
    starts: int = 3
    neighbours: int = 7  # Templates that are blended for each start, which saves solves.
    apart: float = 1.5  # Between starts, in usual shifts.
    ruled_out: float = 6.0  # In the likelihood's logarithm, below the best template's.
    steps: int = 6
    gain: float = 0.5
    damping: float = 0.03
    information: float = 10.0  # The power of the misfit that weighs one minimum against another.
    on_surface: float = 4.0  # The odds for that: an ECG hardly tells the depth, and most lie there.


LOCATING = Locating()


class TemplateBank(NamedTuple):
    """What is known of a heart. Each flux is in the modes of the record that is to be located.

    Attributes:
        basis: With ``heart.mixing``, it gives those modes.
        surface: The surface of a solid heart, unless the origin is confined already.
    """

    heart: HeartState
    basis: Basis
    sites: Array
    missed: Array
    places: Array
    templates: Array
    surface: Domain | None


class Minima(NamedTuple):
    """Origins that explain a record, the best first.

    Attributes:
        shifts: How far the true origin may be from each, in each coordinate.
    """

    trials: list[Trial]
    weights: Array
    shifts: Array

    @property
    def misfit(self) -> float:
        """The misfit of the best: 0 for a perfect match, and √2 for none."""
        return _misfit(self.trials[0])


def _misfit(trial: Trial) -> float:
    return float(np.linalg.norm(trial.beat.residual))


def locate(template_bank: TemplateBank, matcher: Matcher, domain: Domain) -> Minima:
    """Descend from the few templates that match a record best. Collective."""
    tissue = template_bank.heart.tissue
    kriging = Kriging(tissue, template_bank.sites)
    shift = usual_shift(tissue.layout.points, matcher.fullness)

    def correction(origin: Array) -> Array:
        return np.einsum("bkm,k->bm", template_bank.missed, kriging.weights(origin[None])[0])

    misfit = PacedMisfit(smoothed(matcher, STAGES[-1]), template_bank.basis, correction)
    speed = SpeedBlock(), Normal(np.array([LOCATING.speed_sd]))
    heart = template_bank.heart

    def descend(values: Values, within: Domain) -> Trial:
        beat = Beat(FreeSites(within), Anywhere(within), (misfit,))
        posterior = Posterior(
            tissue, within, (beat,), (speed,), speed=heart.speed, mixing=heart.mixing
        )
        trial = Trial(posterior, {**values, "sites": within.project(values["sites"])})
        return Descent(trial, DampedRule(LOCATING.gain, LOCATING.damping), "origin").run(
            LOCATING.steps
        )

    starts = _starts(template_bank, kriging, matcher, LOCATING.apart * shift)
    found_from = over_threads(lambda start: descend({"sites": start[None]}, domain), starts)
    odds = dict.fromkeys(found_from, 1.0)
    if template_bank.surface:
        odds[descend(min(odds, key=_misfit).values, template_bank.surface)] = LOCATING.on_surface
    logs = {
        t: np.log(prior) - LOCATING.information * np.log(_misfit(t) + 1e-3)
        for t, prior in odds.items()
    }
    trials = sorted(logs, key=logs.__getitem__, reverse=True)
    weights = softmax([logs[trial] for trial in trials])
    found = np.vstack([trial.sites.positions for trial in trials])
    return Minima(trials, weights, shift * kriging.shift(found))


def _corrected(template_bank: TemplateBank, kriging: Kriging) -> Array:
    """The templates, with what the model has missed at the paced sites."""
    flux = template_bank.templates.copy()
    missed = template_bank.missed[: len(flux)]
    flux[: len(missed)] += kriging.weights(template_bank.places) @ missed
    return flux


def template_scorer(template_bank: TemplateBank, matcher: Matcher) -> Callable[[ECGMisfit], float]:
    """The log evidence for the templates, from the matcher's record with its leads rewired."""
    flux = _corrected(template_bank, Kriging(template_bank.heart.tissue, template_bank.sites))
    beats = Beats(flux[:, :, None], template_bank.basis.width)

    def score(misfit: ECGMisfit) -> float:
        match = matcher.rewired(misfit).match(beats, np.ones(1), LOCATING.speed_sd)
        return float(logsumexp(match.likelihood))

    return score


def _starts(
    template_bank: TemplateBank, kriging: Kriging, matcher: Matcher, apart: float
) -> list[Array]:
    """Rows of a place and an onset, each between the templates round a peak."""
    flux = _corrected(template_bank, kriging)
    speeds = np.exp(2 * LOCATING.speed_sd * np.arange(-1, 2))

    def matched(templates: Array) -> tuple[Array, Array]:
        beats = Beats(templates[:, :, None], template_bank.basis.width)
        match = matcher.match(beats, speeds, LOCATING.speed_sd)
        return match.likelihood[:, 0] - match.likelihood.max(), match.onset[:, 0]

    likelihood = matched(flux)[0]
    blends = _blends(min(LOCATING.neighbours, len(likelihood)))
    starts: list[Array] = []
    while len(starts) < LOCATING.starts and likelihood.max() > -LOCATING.ruled_out:
        gaps = np.linalg.norm(
            template_bank.places - template_bank.places[likelihood.argmax()], axis=1
        )
        likelihood[gaps < apart] = -np.inf
        near = np.argsort(gaps)[: LOCATING.neighbours]
        between, onsets = matched(blends @ flux[:, near])
        best = between.argmax()
        starts.append(np.append(blends[best] @ template_bank.places[near], onsets[best]))
    return starts


def _blends(count: int) -> Array:
    """Every way to share one among so many templates, in quarters; a row each."""
    quarters = list(combinations_with_replacement(range(count), 4))
    return np.eye(count, dtype=np.float32)[quarters].mean(axis=1)
