"""The misfit to an ECG."""

import copy

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.fields import HeartFields, body_fields
from geasi_dolfinx.forward.ecg.leads import Leads
from geasi_dolfinx.forward.ecg.lumped import sketched
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives, packed
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.measurements.record import prepare
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.misfits.noise import Noise, estimate_noise
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.block import Rows

_FEWEST_SAMPLES = 8
_WEAKEST_LEAD = 0.1  # A lead is weighted as if its RMS were at least this part of the largest.
_SMOOTHING = (8.0, 4.0, 2.0, 1.5)  # In ms, for a QRS of _TYPICAL_QRS or longer.
_TYPICAL_QRS = 50.0
_UNBOUNDED = -5.0  # The log odds of a conductor with no skin, as only simulated records have.
_MODEL_ERROR = 0.03  # No fit is asked for a smaller relative misfit.


class ECGMisfit(Misfit):
    """Differences between the smoothed leads, each weighted by 1/RMS, with one positive gain.

    The gain matches the norms of model and measurement, so the residual's mean square is
    ``2 (1 - cosine)``. The window's first sample is the baseline of both.

    Attributes:
        record: The whole record, as it was cleaned.
        times: The samples in the window.
        measured: Their values, a column a lead.
        width: The present width of smoothing, in ms.
        lead_weights: 1/RMS of each lead.
        mixing: From the samples to their smoothed values, less the baseline.
        stages: The widths of smoothing to go through, in ms.
        model: The leads as they were given. Bare ``Leads`` lie in an unbounded conductor.
        slopes: The model that gives the derivatives.
        log_prior: That of its conductor, among ``conductors``.

    A misfit that is ``like`` another of the same heart and leads shares that one's models.
    """

    def __init__(self, tissue: Tissue, data: ECG, like: "ECGMisfit | None" = None) -> None:
        self.data = data
        self.record = prepare(data.times, data.signals, data.window, data.beat)
        values = self.record.values
        (start, end) = self.record.window
        inside = (start <= data.times) & (data.times <= end)
        if inside.sum() < _FEWEST_SAMPLES:
            raise InputError(
                f"The window {start:g} to {end:g} ms holds {inside.sum()} of the ECG's samples, "
                f"which run from {data.times[0]:g} to {data.times[-1]:g} ms. Give one with at "
                f"least {_FEWEST_SAMPLES}."
            )
        require_within(int(inside.sum()), "samples in the window", "The ECG")
        self.times = data.times[inside]
        self.measured = values[inside]
        size = np.sqrt(np.mean((self.measured - self.measured[0]) ** 2, axis=0))
        if not size.any():
            raise InputError("Every lead of the ECG is flat in the window. Give another window.")
        names = np.array(self.record.names)
        if not size.all():
            warn("Flat leads were left out of the fit: %s.", ", ".join(names[size == 0]))
        if np.ptp(self.times) < 2 * data.parameters.upstroke_time:
            raise InputError(f"The ECG lasts only {np.ptp(self.times):g} ms. Give its times in ms.")
        self.measured = self.measured[:, size > 0]
        names = names[size > 0]
        size = size[size > 0]
        self.lead_weights = 1 / np.maximum(size, _WEAKEST_LEAD * size.max())
        like = like if like and like.model.names == tuple(names) else None
        self.model: LeadModel = (
            like.model
            if like
            else LeadModel(tissue, data.leads, data.parameters, names.tolist(), few_modes=True)
        )
        self.slopes = self.model
        self.log_prior = 0.0
        self._conductors: list[ECGMisfit] = []
        energy = np.cumsum((((self.measured - self.measured[0]) / size) ** 2).sum(axis=1))
        duration = np.ptp(np.interp([0.005, 0.995], energy / energy[-1], self.times))
        shrink = min(max(duration, data.parameters.upstroke_time) / _TYPICAL_QRS, 1.0)
        self.stages = tuple(float(width * shrink) for width in _SMOOTHING)
        self._smooth(self.stages[-1])
        if like:
            self._conductors = [self._in(one.model, one.log_prior) for one in like.conductors]

    @property
    def conductors(self) -> list["ECGMisfit"]:
        """The same misfit in each conductor that the record may come from, the likeliest first."""
        if not self._conductors:
            model = self.model
            self._conductors = [self.as_given()]
            leads = model.leads if self.data.torso == "auto" else None
            if isinstance(leads, Leads) and (
                body := body_fields(model.tissue, leads, model.parameters)
            ):
                bounded = LeadModel(model.tissue, body, model.parameters, model.names, True)
                self._conductors = [self._in(bounded, 0.0), self._in(model, _UNBOUNDED)]
        return self._conductors

    @property
    def conductor(self) -> str:
        """That of ``model``, in words."""
        if isinstance(leads := self.model.leads, Leads):
            return "unbounded and uniform"
        if self.data.leads is not leads:
            return "a uniform body, bounded at the electrodes"
        return "the patient's" if isinstance(leads, HeartFields) else "the given torso"

    def as_given(self) -> "ECGMisfit":
        """The same misfit, with no other conductor to weigh."""
        return self._in(self.model, 0.0)

    def _in(self, model: LeadModel, log_prior: float) -> "ECGMisfit":
        other = self.smoothed(self.width)
        vars(other).update(model=model, slopes=model, log_prior=log_prior, _conductors=[other])
        return other

    def closest(self, solution: Solution) -> "ECGMisfit":
        """That of ``conductors`` in which a wave matches the record best."""
        if len(self.conductors) == 1:
            return self.conductors[0]
        return min(self.conductors, key=lambda misfit: np.sum(misfit.residual(solution) ** 2))

    def smoothed(self, width: float) -> "ECGMisfit":
        """The same misfit, with both signals smoothed by a Gaussian of this width."""
        other = copy.copy(self)
        ECGMisfit._smooth(other, width)
        return other

    def sketched(self, only_slopes: bool = False) -> "ECGMisfit":
        """The same misfit for a search: with a lumped model, if that is close enough."""
        other = copy.copy(self)
        other.slopes = sketched(self.model)
        other.model = self.model if only_slopes else other.slopes
        return other.smoothed(self.width)

    def rewired(self, matrix: Array) -> "ECGMisfit":
        """The same misfit, for a record whose leads are mixed by a matrix."""
        other = copy.copy(self)
        other.measured = self.measured @ matrix.T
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


def correlations(fitted: Array, measured: Array) -> Array:
    """Pearson's correlation for each lead; 0 for a flat one."""
    a = fitted - fitted.mean(axis=0)
    b = measured - measured.mean(axis=0)
    size = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return (a * b).sum(axis=0) / np.where(size > 0, size, 1.0)
