"""The ECG of a wave."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.ecg import flux
from geasi_dolfinx.ecg.fields import LeadFields, fields_at_heart, unbounded_fields
from geasi_dolfinx.ecg.leads import Leads, pick
from geasi_dolfinx.ecg.parameters import ECGParameters, intracellular_per_tensor
from geasi_dolfinx.ecg.record import ECG, as_sample_times, lead_names
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.sensitivity.wave import Wave

_BINS_PER_UPSTROKE = 4
_MOST_BINS = 20_000
_CELLS_PER_CHUNK = 25_000  # Chunks do not depend on the thread count, so neither does rounding.
_MOST_CHUNKS = 8


class ECGModel:
    """Gives each lead as ``∫ G_i ∇V_m·∇Z`` over the heart, with ``V_m = U(t - φ)``. Collective.

    The front is integrated exactly in each cell, so the ECG is smooth even where the upstroke is
    far shorter than the time across a cell. Voltages are in mV for a mesh in mm.

    Args:
        solver: The heart.
        leads: The result of ``lead_fields``, or ``Leads`` in an unbounded uniform conductor.
        parameters: The constants of the model.
        names: Only these leads, in this order.

    Attributes:
        names: The leads' names.
    """

    def __init__(
        self,
        solver: EikonalSolver,
        leads: Leads | LeadFields,
        *,
        parameters: ECGParameters | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._solver, self._leads = solver, leads
        self._parameters = parameters = parameters or ECGParameters()
        available = lead_names(leads)
        chosen = pick(available if names is None else names, available, "lead")
        self.names = tuple(available[i] for i in chosen)
        if isinstance(leads, Leads):
            fields = unbounded_fields(solver, leads, parameters.torso_conductivity)
        else:
            fields = fields_at_heart(solver, leads)
        medium = solver._medium
        self._cells = medium.mesh.cells
        sizes = measures(medium.mesh.points, self._cells) * intracellular_per_tensor(parameters)
        if medium.is_surface:
            sizes *= parameters.wall_thickness
        self._coupling = np.empty((*self._cells.shape, len(chosen)), dtype=np.float32)
        fields = np.ascontiguousarray(fields[:, chosen])
        flux.couple(medium.mesh, medium.metric.cell, sizes, fields, self._coupling)

    def simulate(self, wave: Wave, times: ArrayLike) -> ECG:
        """The ECG at ``times``, in ms."""
        samples = as_sample_times(times)
        pieces = np.array_split(samples, 1 + len(samples) // 2000)
        values = np.vstack([self._signals(wave, piece) for piece in pieces])
        signals = dict(zip(self.names, values.T, strict=True))
        return ECG(samples, signals, self._leads, parameters=self._parameters)

    def jacobian(self, wave: Wave, times: ArrayLike) -> Array:
        """The derivatives, shaped (samples, leads, columns of ``Wave.jacobian``)."""
        samples = as_sample_times(times)
        require_within(len(samples), "samples in the window", "The Jacobian")
        return self._jacobian(wave, samples)

    def _response(self, wave: Wave, times: Array, width: float) -> tuple[flux.Bins, Array]:
        """Bins at least ``width`` wide, and the matrix from their flux to the samples."""
        if not isinstance(wave, Wave) or wave._solver is not self._solver:
            raise InputError("Expected Wave(solver, sites), with the solver that the model has.")
        upstroke = self._parameters.upstroke_time
        first = wave._times.min()
        last = min(wave._times[np.isfinite(wave._times)].max(), times[-1] + 6 * upstroke)
        width = max(width, upstroke / _BINS_PER_UPSTROKE, (last - first) / _MOST_BINS)
        start = math.floor(first / width) * width
        count = max(int((last - start) / width) + 1, 1)
        potential = self._parameters.waveform(times[:, None] - start - width * np.arange(count + 1))
        return (start, width, count), np.diff(potential, axis=1) / width

    def _sum_cells(
        self, add: Callable[..., None], wave: Wave, bins: flux.Bins, rest: Callable[[], tuple]
    ) -> Array:
        """Run a flux kernel on chunks of cells; ``rest`` gives its last arguments, the sum last."""
        chunks = min(1 + len(self._cells) // _CELLS_PER_CHUNK, _MOST_CHUNKS)
        bounds = np.linspace(0, len(self._cells), chunks + 1).astype(int)

        def run(chunk: int) -> Array:
            rows, arguments = slice(bounds[chunk], bounds[chunk + 1]), rest()
            scratch = np.empty((bins[2], 5)), np.empty(len(self.names))
            add(self._cells[rows], self._coupling[rows], wave._times, bins, *scratch, *arguments)
            return arguments[-1]

        return np.sum(over_threads(run, range(chunks)), axis=0, dtype=np.float64)

    def _signals(self, wave: Wave, times: Array, width: float = 0.0) -> Array:
        bins, response = self._response(wave, times, width)
        shape = (bins[2], len(self.names))
        return response @ self._sum_cells(flux.add_flux, wave, bins, lambda: (np.zeros(shape),))

    def _jacobian(
        self, wave: Wave, times: Array, width: float = 0.0, mixing: Array | None = None
    ) -> Array:
        """``mixing``, if given, is applied to the samples."""
        bins, response = self._response(wave, times, width)
        if mixing is not None:
            response = mixing @ response
        sites, leads, derivatives = len(wave.sites), len(self.names), wave._derivatives

        def rest() -> tuple:
            lanes, done = np.zeros((5, 4 * leads), np.float32), np.full(sites, -1)
            total = np.zeros((sites, bins[2], 4 * leads), np.float32)
            return *derivatives, lanes, done, np.empty_like(done), total

        binned = self._sum_cells(flux.add_flux_jacobian, wave, bins, rest)
        sampled = (response @ binned).reshape(sites, len(response), leads, 4)
        columns = sampled[..., [*range(self._solver._medium.gdim), 3]]
        return columns.transpose(1, 2, 0, 3).reshape(len(response), leads, -1)

    def _adjoint(self, wave: Wave, times: Array, width: float, weights: Array) -> Array:
        """The gradient of ``Σ weights · signals`` in the time at each vertex."""
        bins, response = self._response(wave, times, width)
        by_bin, n = response.T @ weights, len(wave._times)
        return self._sum_cells(flux.add_flux_adjoint, wave, bins, lambda: (by_bin, np.zeros(n)))
