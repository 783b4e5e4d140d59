"""Many simulated beats, each held against a record at any speed, onset and gain."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.lumped import sketched
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.eikonal.medium import JUMP
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.ecg_noise import ACTIVE, ECGNoise
from geasi_dolfinx.parallel import over_ranks

_ANY_SPEED_SD = 5.0
_TABLE = 1200  # Activation times, over twice the window: eighteen for each width of the smoothing.
_THIN_LAYER = 2  # Per cent of the cells.
_SPARE_BINS = 1.2  # Later beats may last longer.


class Matching(NamedTuple):
    """The likelihood of a template, and the grid of speeds and onsets that it is summed over."""

    # The model's error has a size of its own in each record, so the likelihood is a power of the
    # misfit. This is that power for a 12-lead ECG. Fewer modes get less, and more no more.
    information: float = 55.0
    full_modes: int = 8  # Those of a 12-lead ECG.
    exact: float = 0.2  # No model is better than this, so smaller misfits differ little.
    smoothed_samples: int = 30  # No template is right in finer detail.
    bin: float = 0.4  # In edge travel times: finer than the smoothing of a record.
    speed_step: float = 0.06  # In its logarithm.
    onset_steps: int = 24
    earliest: float = 0.6  # In lengths of the complex, before its visible start,
    latest: float = 0.05  # and after it.


MATCHING = Matching()


class Beats(NamedTuple):
    """The flux of beats that start at time zero, shaped (bins, beats, conductors, modes)."""

    flux: Array
    width: float

    def lengths(self) -> Array:
        """The length of each one's complex, in ms."""
        energy = np.cumsum((self.flux[:, :, 0].astype(np.float64) ** 2).sum(axis=2), axis=0)
        start, end = ((energy < part * energy[-1]).sum(axis=0) for part in ACTIVE)
        return self.width * (end - start).clip(min=1)

    def usual_length(self) -> float:
        """The median length of their complexes, in ms."""
        return float(np.median(self.lengths()))


def stacked(parts: Sequence[Array], width: float) -> Beats:
    """Beats of different lengths together."""
    flux = np.zeros((max(map(len, parts)), len(parts), *parts[0].shape[1:]), np.float32)
    for i, part in enumerate(parts):
        flux[: len(part), i] = part
    return Beats(flux, width)


class Match(NamedTuple):
    """For each beat and conductor: its likelihood's logarithm, and its best speed and onset."""

    likelihood: Array
    speed: Array
    onset: Array
    onset_sd: Array


class Matcher:
    """Holds beats against one record. Onsets stay within ``bounds``. Collective.

    Attributes:
        misfits: The record in each conductor.
        misfit: Smoothed, in the first conductor, whose modes and noise serve for all.
        models: The leads in each conductor.
        width: That of the bins of a beat's flux, in ms.
        coarse: Whether the coarse heart's times will do. A fast layer as a source is too strong
            for that: a small error across it outweighs the whole wall.
    """

    def __init__(self, misfits: Sequence[ECGMisfit], bounds: tuple[float, float] | None) -> None:
        misfit = misfits[0]
        width = max(misfit.width, float(np.ptp(misfit.times)) / MATCHING.smoothed_samples)
        self.misfits = misfits
        self.models = [sketched(one.model) for one in misfits]
        self.width = MATCHING.bin * misfit.model.tissue.medium.edge_time
        slowness = misfit.model.sources[:, :3].sum(axis=1)
        fast, usual = np.percentile(slowness, [_THIN_LAYER, 75])
        self.coarse = bool(JUMP * fast > usual)
        self._prior = np.array([one.conductor.log_prior for one in misfits])
        misfit = misfit.sketched().smoothed(width)
        self.misfit = misfit
        self.noise = ECGNoise(misfit)
        self._responses: dict[float, Array] = {}
        self.fullness = min(len(misfit.model.modes) / MATCHING.full_modes, 1.0)
        self.power = MATCHING.information * self.fullness
        start, end = self.noise.active
        self.length = max(end - start, misfit.width)
        onsets = start + self.length * np.linspace(
            -MATCHING.earliest, MATCHING.latest, MATCHING.onset_steps
        )
        self._onsets = np.unique(onsets.clip(*bounds or (-np.inf, np.inf)))
        self.latest_onset = float(self._onsets[-1])

    def flux(self, times: Array, models: Sequence[LeadModel] | None = None) -> Array:
        """A beat's flux from its times at the vertices; (bins, conductors, modes)."""
        modes = self.models[0].modes
        parts = [
            m.whole_flux(times, self.width) @ (m.modes @ modes.T) for m in models or self.models
        ]
        return np.stack(parts, axis=1).astype(np.float32)

    def rewired(self, misfit: ECGMisfit) -> "Matcher":
        """A copy with the same speeds and onsets, for the record with its leads mixed."""
        other = copy.copy(self)
        other.misfit = misfit
        other.noise = ECGNoise(misfit)
        return other

    def speeds_for(self, beats: Beats) -> Array:
        """Speeds that give some of the beats the record's length."""
        lengths = np.percentile(beats.lengths(), [2, 98])
        low, high = np.log(lengths / self.length) / MATCHING.speed_step
        return np.exp(MATCHING.speed_step * np.arange(np.floor(low) - 3, high + 4))

    def evidences(self, beats: Beats) -> Array:
        """The log of the beats' mean likelihood at any speed, by conductor: 0 for no match."""
        likelihood = self.match(beats, self.speeds_for(beats), _ANY_SPEED_SD).likelihood
        return np.asarray(logsumexp(likelihood, axis=0) - np.log(len(likelihood)))

    def in_best_conductor(self, evidences: Array) -> float:
        """How well the beats explain the record at all, however rare that conductor is."""
        return float((evidences - self._prior).max())

    def evidence(self, beats: Beats) -> float:
        """The log of the beats' mean likelihood, at any speed and in any conductor."""
        return float(logsumexp(self.evidences(beats)))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Times of activation, and for each the smoothed samples of the potential."""
        times = self.misfit.times
        when = np.linspace(times[0] - np.ptp(times), times[-1] + np.ptp(times) / 4, _TABLE)
        return when, self.misfit.model.parameters.waveform(
            times - when[:, None]
        ) @ self.misfit.mixing.T

    def _potentials(self, activations: Array) -> Array:
        when, table = self._table
        place = np.interp(activations, when, np.arange(_TABLE))
        row = place.astype(int).clip(max=_TABLE - 2)
        return np.asarray(table[row] + (place - row)[..., None] * (table[row + 1] - table[row]))

    def _response(self, bins: int, width: float) -> Array:
        """From a flux to the patterns of ``noise.measured``: by onset, pattern and bin."""
        if (response := self._responses.get(width)) is None or response.shape[1] < bins:
            edges = self._onsets[:, None] + width * np.arange(int(_SPARE_BINS * bins) + 1)
            response = self._responses[width] = np.diff(self._potentials(edges), axis=1) / width
        return (self.noise.by_time @ response[:, :bins].transpose(0, 2, 1)).astype(np.float32)

    def match(self, beats: Beats, speeds: Array, speed_sd: float) -> Match:
        """Integrate over speed and onset. The speed's logarithm is Gaussian round zero."""
        bins, *shape, modes = beats.flux.shape
        flux = beats.flux.reshape(bins, -1, modes) @ self.noise.by_mode.astype(np.float32)
        flux = flux.transpose(0, 2, 1).reshape(bins, -1) / (np.abs(flux).max() or 1.0)
        weights = self.noise.weights.astype(np.float32).ravel()
        measured = (self.noise.measured / np.linalg.norm(self.noise.measured)).astype(np.float32)

        def misfits(speed: float) -> Array:
            response = self._response(bins, beats.width / speed)
            features = (response.reshape(-1, bins) @ flux).reshape(len(response), len(weights), -1)
            overlap = ((weights * measured.ravel()) @ features).clip(min=0)
            return 1 - overlap**2 / (weights**2 @ np.square(features, out=features) + 1e-30)

        by_speed = over_ranks(misfits, list(speeds), self.misfit.model.tissue.layout.comm)
        relative = np.hypot(np.array(by_speed, dtype=np.float64), MATCHING.exact)
        prior = log_softmax(-0.5 * (np.log(speeds) / speed_sd) ** 2) - np.log(len(self._onsets))
        table = prior[:, None, None] - self.power / 2 * np.log(relative)
        likelihood = logsumexp(table, axis=(0, 1))
        by_onset = np.exp(table - likelihood).sum(axis=0)
        variance = self._onsets**2 @ by_onset - (self._onsets @ by_onset) ** 2
        step = (MATCHING.earliest + MATCHING.latest) * self.length / MATCHING.onset_steps
        speed, onset = np.unravel_index(
            table.reshape(-1, len(likelihood)).argmax(axis=0), table.shape[:2]
        )
        return Match(
            likelihood.reshape(shape) + self._prior,
            speeds[speed].reshape(shape),
            self._onsets[onset].reshape(shape),
            np.sqrt(variance.clip(min=0) + step**2 / 12).reshape(shape),
        )
