"""The noise of an ECG: the recording's noise, and the error of the model itself.

A wrong tissue or a moved electrode changes the leads smoothly in time, and in the patterns that
sources in the heart make. So neither more samples nor more leads make the error average out. It
also grows as the front travels, which makes the start of a QRS worth most.
"""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.noise import MAD_IN_SD, Noise

_MODEL_ERROR = 0.15  # Of the signal: what electrodes 10 mm off and a tissue 15 % wrong come to.
_MEMORY = 0.2  # Of the complex's length: the time over which the model's error is correlated.
_FIRST_ERROR = 0.4  # Of the error at the complex's end, relative to the signal: that at its start.
_WEAK_PATTERNS = 0.4  # The power on the leads' covariance: a model is worse in weak patterns.
_LEAST_NOISE = 0.003  # Of the largest sample: not even a simulated record is taken to be exact.
ACTIVE = (0.01, 0.99)  # Of the record's energy: the complex lies between these.
_SPARE = 2.0  # Of a variance: the 90th percentile of an error that has about four freedoms.
_FINE_SHARE = 0.1  # Of the model's error: what its strongest patterns leave out.
_MOST_PATTERNS = 60  # Of the model's error, in a descent.


class ECGNoise:
    """The errors of a misfit's smoothed, weighted leads.

    The noise's covariance and the model's are each a product of one in time and one over the leads,
    so one pair of matrices makes the first white and the second diagonal.

    Attributes:
        active: The start and the end of the complex, in ms.
        by_time: From the smoothed samples to the independent patterns in time.
        by_mode: From the lead model's modes to the independent patterns over the leads.
        weights: One over the deviation of each pair of patterns.
        measured: The record in those terms, weighted.
    """

    def __init__(self, misfit: ECGMisfit) -> None:
        times = misfit.times
        weights = misfit.lead_weights
        signal = misfit.mixing @ misfit.measured * weights
        centres = np.linspace(times[0], times[-1], len(signal)) if len(signal) > 1 else times[:1]
        size = np.sqrt(np.mean(signal**2, axis=1))
        energy = np.cumsum(size**2)
        self.active = tuple(np.interp(ACTIVE, energy / energy[-1], centres))
        length = max(self.active[1] - self.active[0], misfit.width)
        progress = ((centres - self.active[0]) / length).clip(0, 1)
        amplitude = np.maximum.accumulate(size) * (_FIRST_ERROR + (1 - _FIRST_ERROR) * progress)
        amplitude *= _MODEL_ERROR * np.linalg.norm(size) / np.linalg.norm(amplitude)
        in_time = np.outer(amplitude, amplitude) * np.exp(
            -np.abs(centres[:, None] - centres) / (_MEMORY * length)
        )
        strengths, patterns = np.linalg.eigh(weights[:, None] * misfit.model.covariance * weights)
        count = len(misfit.model.modes)
        strengths = strengths[-count:].clip(min=0) ** _WEAK_PATTERNS
        patterns = patterns[:, -count:]
        over_leads = patterns * np.sqrt(strengths * len(weights) / strengths.sum())

        unit = np.sqrt(np.mean(signal**2))
        self._roots = (_root(in_time) / unit, over_leads)
        self._signal = signal / unit

        noise = _sample_noise(misfit.measured) * weights
        blur = misfit.mixing @ misfit.mixing.T
        self._white = noise**2 * np.mean(np.diag(blur)) / unit**2
        whiten = np.linalg.inv(
            np.linalg.cholesky(blur + 1e-3 * np.diag(blur).mean() * np.eye(len(blur)))
        )
        time_patterns, time_sizes, _ = np.linalg.svd(unit * whiten @ self._roots[0])
        lead_patterns, lead_sizes, _ = np.linalg.svd(
            over_leads / noise[:, None], full_matrices=False
        )
        self.by_time = time_patterns.T @ whiten
        by_lead = (weights / noise)[:, None] * lead_patterns
        self.by_mode = misfit.model.modes @ by_lead
        self.weights = 1 / np.sqrt(1 + np.outer(time_sizes, lead_sizes) ** 2)
        self.measured = self.by_time @ misfit.mixing @ misfit.measured @ by_lead * self.weights

    @property
    def expected(self) -> float:
        """The most RMS that the true sites leave in the misfit's residual."""
        return float(np.sqrt(_MODEL_ERROR**2 + _SPARE * self._white.mean()))

    def accounts_for(self, residual: Array) -> bool:
        """Whether that residual is no larger than expected, in all and in each lead."""
        squares = np.mean(residual.reshape(-1, len(self._white)) ** 2, axis=0)
        allowed = _SPARE * (_MODEL_ERROR**2 + _SPARE * self._white)
        return bool(squares.mean() <= self.expected**2 and np.all(squares <= allowed))

    def as_noise(self, residual: Array) -> Noise:
        """For the misfit's residual; scaled up, if the one given is larger than expected."""
        (in_time, over_leads) = self._roots
        (samples, leads) = self._signal.shape
        sizes = np.outer(np.linalg.norm(in_time, axis=0), np.linalg.norm(over_leads, axis=0))
        kept = np.argsort(-sizes.ravel(), kind="stable")[:_MOST_PATTERNS]
        first, second = np.unravel_index(kept, sizes.shape)
        smooth = (in_time[:, None, first] * over_leads[:, second]).reshape(-1, len(kept))
        gains = (_MODEL_ERROR * self._signal[:, :, None] * np.eye(leads)).reshape(-1, leads)
        # The finer error is taken for white, but does not average out over more rows than these.
        fine = _MODEL_ERROR**2 * _FINE_SHARE * samples * leads / min(sizes.size, _MOST_PATTERNS)
        scale = max(float(np.sqrt(np.mean(residual**2))) / self.expected, 1.0)
        sd = float(np.sqrt(self._white.mean() + fine))
        return Noise(scale * sd, smooth=scale * np.hstack([smooth, gains]))


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(min=0))


def _sample_noise(measured: Array) -> Array:
    """Each lead's deviation, from third differences, in which a smooth signal all but vanishes."""
    rough = np.median(np.abs(np.diff(measured, 3, axis=0)), axis=0) / MAD_IN_SD / np.sqrt(20)
    return np.maximum(rough, _LEAST_NOISE * np.abs(measured - measured[0]).max())
