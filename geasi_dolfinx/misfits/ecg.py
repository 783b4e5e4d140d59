"""The misfit to an ECG."""

import copy
from collections.abc import Sequence

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.conductors import Conductor
from geasi_dolfinx.forward.ecg.lumped import sketched
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives, packed
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.measurements.qrs import QRS
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.misfits.noise import Noise, estimate_noise
from geasi_dolfinx.parameters.block import Rows

_MODEL_ERROR = 0.03  # No fit is asked for a smaller relative misfit.


class ECGMisfit(Misfit):
    """Differences between the smoothed leads, each weighted by 1/RMS, with one positive gain.

    The gain matches the norms of model and measurement, so the residual's mean square is
    ``2 (1 - cosine)``. The window's first sample is the baseline of both.

    Attributes:
        times: The complex's samples, in ms.
        measured: Their values in mV, shaped (samples, leads).
        width: The present width of smoothing, in ms.
        mixing: From the samples to their smoothed values, less the baseline.
        model: The leads that give the signals.
        slopes: The model that gives the derivatives.
    """

    def __init__(self, qrs: QRS, conductor: Conductor) -> None:
        self.qrs = qrs
        self.conductor = conductor
        self.times = qrs.times
        self.measured = qrs.measured
        self.lead_weights = qrs.lead_weights
        self.model = self.slopes = conductor.model
        self._smooth(qrs.stages[-1])

    def smoothed(self, width: float) -> "ECGMisfit":
        """A copy with both signals smoothed by a Gaussian of this width, in ms."""
        other = copy.copy(self)
        ECGMisfit._smooth(other, width)
        return other

    def sketched(self, only_slopes: bool = False) -> "ECGMisfit":
        """A copy for a search, with lumped sources if those are close enough."""
        other = copy.copy(self)
        other.slopes = sketched(self.model)
        other.model = self.model if only_slopes else other.slopes
        return other.smoothed(self.width)

    def rewired(self, matrix: Array) -> "ECGMisfit":
        """A copy whose measured leads are mixed by a matrix, shaped (leads, leads)."""
        other = copy.copy(self)
        other.measured = self.measured @ matrix.T
        return other.smoothed(self.width)

    def in_leads(self, matrix: Array) -> "ECGMisfit":
        """A copy whose model's leads, as a row, are multiplied by a matrix."""
        other = copy.copy(self)
        other.model = other.slopes = copy.copy(self.model)
        other.model.modes, other.model.sketch = self.model.modes @ matrix, None
        return other.smoothed(self.width)

    def _smooth(self, width: float) -> None:
        times = self.times
        self.width = max(width, 0.5 * float(np.median(np.diff(times))))
        centres = np.linspace(times[0], times[-1], int(np.ptp(times) / self.width) + 2)
        bell = np.exp(-0.5 * ((times - centres[:, None]) / self.width) ** 2) * np.gradient(times)
        bell = bell[bell.sum(axis=1) > 1e-9]
        self.mixing = bell / bell.sum(axis=1, keepdims=True)
        self.mixing[:, 0] -= 1
        self._target = (self.mixing @ self.measured * self.lead_weights).ravel()
        self._target /= np.sqrt(np.mean(self._target**2))
        self.rows = len(self._target)
        self._bin = min(self.width, 2.0)  # Wider bins would blur the baseline sample.
        self._latest: tuple[Solution | None, Array] = None, self._target

    def _shape(self, solution: Solution) -> tuple[Array, float]:
        """The model's smoothed, weighted samples with unit RMS, and the RMS that they had."""
        latest, values = self._latest
        if latest is not solution:
            signals = self.model.signals(solution, self.times, self._bin)
            values = (self.mixing @ signals * self.lead_weights).ravel()
            self._latest = solution, values
        size = float(np.sqrt(np.mean(values**2))) or 1.0
        return values / size, size

    def residual(self, solution: Solution) -> Array:
        return self._shape(solution)[0] - self._target

    def push(self, solution: Solution, rows: Rows) -> Array:
        shape, size = self._shape(solution)
        compact = rows if isinstance(rows, Derivatives) else packed(np.asarray(rows))
        raw = self.slopes.jacobian(solution, compact, self.times, self._bin, self.mixing)
        raw = raw if isinstance(rows, Derivatives) else raw[..., : rows.shape[1]]
        jacobian = (raw * self.lead_weights[:, None]).reshape(len(shape), -1) / size
        return jacobian - np.outer(shape, shape @ jacobian / len(shape))

    def likely_noise(self, solution: Solution, residual: Array) -> Noise:
        return estimate_noise(residual, _MODEL_ERROR, None, 0)

    def pull(self, solution: Solution, load: Array) -> Array:
        shape, size = self._shape(solution)
        across = (load - shape * (shape @ load) / len(shape)) / size
        weights = self.mixing.T @ across.reshape(len(self.mixing), -1) * self.lead_weights
        return self.model.adjoint(solution, self.times, self._bin, weights)

    def fitted(self, solution: Solution) -> tuple[Array, float]:
        """The model's unsmoothed leads on the measured scale and baseline, and the gain."""
        signals = self.model.signals(solution, self.times)
        signals = signals - signals[0]
        measured = self.measured - self.measured[0]
        size = np.linalg.norm(signals * self.lead_weights) or 1.0
        gain = float(np.linalg.norm(measured * self.lead_weights) / size)
        return gain * signals + self.measured[0], gain


def closest(misfits: Sequence[ECGMisfit], solution: Solution) -> ECGMisfit:
    """The one of a record's misfits, one a conductor, in which a wave matches it best."""
    if len(misfits) == 1:
        return misfits[0]
    return min(misfits, key=lambda misfit: np.sum(misfit.residual(solution) ** 2))


def correlations(fitted: Array, measured: Array) -> Array:
    """Pearson's correlation for each lead; 0 for a flat one."""
    a = fitted - fitted.mean(axis=0)
    b = measured - measured.mean(axis=0)
    size = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return (a * b).sum(axis=0) / np.where(size > 0, size, 1.0)
