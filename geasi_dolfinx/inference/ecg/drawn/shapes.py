"""A complex as a few numbers, and how far a right beat's may still lie from its record's."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, bell
from geasi_dolfinx.forward.ecg.leads import frontal_axis, pick
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.misfits.ecg import ECGMisfit


class Reading(NamedTuple):
    """How a complex is read. Times count from its energy's middle, in deviations of that."""

    phases: tuple[float, float, int] = (-2.6, 3.0, 16)
    blur: float = 0.2
    evening: float = 0.7  # The power of its own size that a lead is divided by.
    patterns: int = 8  # Over the leads: as many as a 12-lead ECG has.
    # Of the signal: the error that is new at each phase, and that which lasts for ``memory``.
    white: float = 0.25
    smooth: float = 0.35
    memory: float = 0.8
    mixing: float = 0.12  # Of one pattern in another: moved electrodes, a turned heart, lungs.
    length: float = 0.05  # The error in the logarithm of the complex's deviation.
    pace: float = 0.12  # That of one beat, whose speed is only that of its draw.


READING = Reading()


class Shapes(NamedTuple):
    """Complexes: values of unit RMS by beat, phase and pattern; and their times in ms."""

    values: Array
    middles: Array
    deviations: Array

    @property
    def features(self) -> Array:
        """A row for each: the logarithm of its deviation, and then its values."""
        return np.column_stack([np.log(self.deviations), self.values.reshape(len(self.values), -1)])

    def some(self, rows: Array) -> "Shapes":
        """Those of some beats."""
        return Shapes(*(part[rows] for part in self))


class Reader:
    """Reads beats as it reads one record.

    Attributes:
        record: The record's own shape.
        axis: Its frontal axis in degrees; NaN if it lacks limb leads.
        noise: The covariance of a right beat's error over the phases, in each pattern.
    """

    def __init__(self, misfit: ECGMisfit) -> None:
        model, self._names = misfit.model, misfit.model.names
        # Leads that follow from others, as four of the limb leads do, must not count again.
        weights = misfit.lead_weights**READING.evening * np.linalg.norm(model.modes, axis=0)
        covariance = weights[:, None] * model.covariance * weights
        count = min(READING.patterns, len(model.modes))
        patterns = np.linalg.eigh(covariance)[1][:, -count:]
        self._into, self._back = weights[:, None] * patterns, patterns.T / weights
        self._phases = np.linspace(*READING.phases)
        leads, steps = misfit.measured - misfit.measured[0], np.gradient(misfit.times)
        self.record = self._read(misfit.times, leads[None] @ self._into, steps)
        self.axis = float(frontal_axis(self._names, steps @ leads))
        (values,) = self.record.values
        size = np.sqrt((1 + np.mean(values**2, axis=1)) / 2)
        gaps = (self._phases[:, None] - self._phases) / READING.memory
        self._unmixed = READING.smooth**2 * np.outer(size, size) * np.exp(-(gaps**2) / 2)
        self._unmixed += READING.white**2 * np.eye(len(size))
        self.noise = self._unmixed + READING.mixing**2 * values @ values.T
        self._whiten = np.linalg.inv(np.linalg.cholesky(self.noise))

    def read(self, flux: Array, width: float, model: LeadModel) -> Shapes:
        """Beats from their flux: by beat, bin of this width in ms, and mode of the model."""
        modes = model.modes[:, pick(self._names, model.names, "lead")]
        leads = flux @ (-modes @ self._into).astype(flux.dtype)
        return self._read(width * (np.arange(flux.shape[1]) + 0.5), leads, np.ones(flux.shape[1]))

    def _read(self, times: Array, leads: Array, steps: Array) -> Shapes:
        energy = steps * np.square(leads, dtype=np.float64).sum(axis=2)
        energy /= energy.sum(axis=1, keepdims=True)
        middles = energy @ times
        offsets = times - middles[:, None]
        deviations = np.sqrt((energy * offsets**2).sum(axis=1) + np.diff(times).min() ** 2 / 12)
        gaps = (offsets / deviations[:, None] / READING.blur).astype(np.float32)[:, None]
        gaps = gaps - (self._phases / READING.blur).astype(np.float32)[:, None]
        bells = bell(gaps**2) * steps.astype(np.float32)
        values = (bells @ leads).astype(np.float64)
        values /= np.sqrt(np.mean(values**2, axis=(1, 2), keepdims=True))
        return Shapes(values, middles, deviations)

    def likelihood(self, beats: Shapes, pace: float = READING.pace) -> Array:
        """Its logarithm for each, less a constant, if it may be stretched a little in time."""
        squares = np.sum((self._whiten @ (beats.values - self.record.values)) ** 2, axis=(1, 2))
        return -(squares + (np.log(self.record.deviations / beats.deviations) / pace) ** 2) / 2

    def mixing_for(self, beat: Shapes) -> Array:
        """The likely error of the lead fields, if this beat is right; shaped (leads, leads)."""
        (fitted,), (measured,) = beat.values, self.record.values
        weighted = np.linalg.solve(self._unmixed, fitted).T
        curvature = weighted @ fitted + np.eye(fitted.shape[1]) / READING.mixing**2
        mixing = np.linalg.solve(curvature, weighted @ (measured - fitted))
        return np.eye(len(self._into)) + self._into @ mixing @ self._back
