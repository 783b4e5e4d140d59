"""The ECG of a wave."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg import flux
from geasi_dolfinx.forward.ecg.fields import AnyLeads, HeartFields, at_vertices, lead_names
from geasi_dolfinx.forward.ecg.leads import pick
from geasi_dolfinx.forward.ecg.parameters import (
    ECGParameters,
    bulk_per_tensor,
    downstroke,
    intracellular_per_tensor,
    upstroke,
)
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.parallel import over_slices, over_threads

_BINS_PER_UPSTROKE = 4
_MOST_BINS = 20_000
_CELLS_PER_CHUNK = 25_000  # Chunks do not depend on the thread count, so neither does rounding.
_MOST_CHUNKS = 8
_SAMPLED_VERTICES = 5000  # Enough for the leads' covariance.
_WEAKEST_MODE = 1e-5  # Of the strongest: weaker ones are the rounding of dependent leads.
_MOST_MODES = 32  # A torso blurs the heart so much that further ones lie below the noise.
_IDENTITY = np.array([1, 1, 1, 0, 0, 0], np.float32)
_SAMPLES_AT_ONCE = 2000  # Bounds the matrix from bins to samples.


class LeadModel:
    """The array-level side of ``ECGModel``. Collective.

    The sources are those of the tissue that it is made with, also for a solution in a fitted one.
    Wherever there is a ``width``, the front is collected in bins at least that wide, in ms.

    The kernels work on modes of the lead fields, as leads are seldom independent. With
    ``few_modes`` the weakest are left out, so that memory does not grow with the leads.

    Attributes:
        modes: A row for each mode, with its weight in each lead. The rows are orthonormal.
        fields: Each mode's lead field at the vertices.
        covariance: That of the leads, for sources anywhere in the heart.
        coupling: For each corner of each cell, the derivative of each mode's flux in its time.
        sketch: What ``sketched`` gave for it.
    """

    def __init__(
        self,
        tissue: Tissue,
        leads: AnyLeads,
        parameters: ECGParameters,
        names: Sequence[str] | None = None,
        few_modes: bool = False,
    ) -> None:
        self.tissue, self.leads, self.parameters = tissue, leads, parameters
        available = lead_names(leads)
        chosen = pick(available if names is None else names, available, "lead")
        self.sketch: LeadModel | None = None
        self.names = tuple(available[i] for i in chosen)
        fields = at_vertices(tissue, leads, parameters)
        sample = fields[:: 1 + len(fields) // _SAMPLED_VERTICES, chosen]
        self.covariance = np.atleast_2d(np.cov(sample, rowvar=False))
        self.modes = np.eye(len(chosen))
        if few_modes:
            sizes_of_modes, vectors = np.linalg.eigh(self.covariance)
            kept = np.flatnonzero(sizes_of_modes > _WEAKEST_MODE**2 * sizes_of_modes[-1])
            self.modes = vectors[:, kept[::-1][:_MOST_MODES]].T
        # In parts, as many leads on a fine heart are large.
        parts = np.array_split(fields, 1 + len(fields) // _SAMPLED_VERTICES)
        self.fields = np.vstack([part[:, chosen] @ self.modes.T for part in parts])
        self.coupling = self._coupled(tissue)

    @property
    def _cells(self) -> Array:
        return self.tissue.medium.mesh.cells

    def _coupled(self, tissue: Tissue) -> Array:
        medium, cells = tissue.medium, tissue.medium.mesh.cells
        sizes = measures(medium.mesh.points, cells) * intracellular_per_tensor(self.parameters)
        if medium.is_surface:
            sizes *= self.parameters.wall_thickness
        metric = medium.metric.cell
        if isinstance(self.leads, HeartFields) and self.leads.sources is not None:
            metric = self.leads.sources.copy()
            metric[medium.blocked] = medium.metric.cell[medium.blocked]
        if isinstance(self.leads, HeartFields) and self.leads.in_uniform_body:
            # In a strand of bulk conductivity G, a field is 2σ/(σ + G) of that outside it. So a
            # source is stronger in the directions in which the wall conducts poorly.
            bulk = bulk_per_tensor(self.parameters) / self.parameters.torso_conductivity
            metric = (metric + np.float32(bulk) * _IDENTITY) / 2
        coupling = np.empty((*cells.shape, len(self.modes)), dtype=np.float32)

        def couple(part: slice) -> None:
            mesh = medium.mesh._replace(cells=cells[part])
            flux.couple(mesh, metric[part], sizes[part], self.fields, coupling[part])

        over_slices(couple, len(cells))
        return coupling

    def as_fields(self, names: tuple[str, ...], values: Array) -> HeartFields:
        """Other fields in the same conductor, which keep these sources in any tissue."""
        own = self.leads if isinstance(self.leads, HeartFields) else HeartFields(names, values)
        return HeartFields(names, values, own.in_uniform_body, self.sources)

    @property
    def sources(self) -> Array:
        """The D⁻¹ that the sources go with, shaped (conducting cells, 6)."""
        own = self.leads.sources if isinstance(self.leads, HeartFields) else None
        return self.tissue.medium.metric.cell if own is None else own

    def with_sources_of(self, tissue: Tissue) -> "LeadModel":
        """A copy of the leads, for the sources of another tissue on the same layout."""
        other = copy.copy(self)
        other.tissue, other.coupling, other.sketch = tissue, self._coupled(tissue), None
        return other

    def vertex_weights(self) -> Array:
        """Each lead's derivative in the voltage at each vertex, shaped (vertices, leads)."""
        corners, count = self._cells.ravel(), len(self.fields)
        by_corner = self.coupling.reshape(len(corners), -1)
        return np.column_stack([np.bincount(corners, c, count) for c in by_corner.T]) @ self.modes

    def record(
        self, wave: Solution, times: Array, repolarisation: Array | None = None
    ) -> dict[str, Array]:
        """The samples of each lead by name, for a record of any length.

        Each vertex recovers at its time in ``repolarisation``; else a fixed time after it fires.
        """
        pieces = np.array_split(times, 1 + len(times) // _SAMPLES_AT_ONCE)
        if repolarisation is None:
            values = np.vstack([self.signals(wave, piece) for piece in pieces])
        else:
            recovery = np.where(np.isfinite(wave.times), repolarisation, np.inf)
            values = self._of_stroke(upstroke, wave.times, pieces)
            values += self._of_stroke(downstroke, recovery, pieces)
        return dict(zip(self.names, values.T, strict=True))

    def _of_stroke(self, stroke: Callable[..., Array], when: Array, pieces: list[Array]) -> Array:
        """What one stroke adds to the leads, from its time at each vertex."""
        first, last = when.min(), when[np.isfinite(when)].max()
        width = self.parameters.upstroke_time / _BINS_PER_UPSTROKE
        width = max(width, (last - first) / _MOST_BINS)
        edges = first + width * np.arange(-1, int((last - first) / width) + 2)
        leads = self.binned(when, (edges[0], width, len(edges) - 1)) @ self.modes / width
        potentials = (stroke(self.parameters, piece[:, None] - edges) for piece in pieces)
        return np.vstack([np.diff(potential, axis=1) @ leads for potential in potentials])

    def _bins(self, wave: Solution, times: Array, width: float) -> tuple[flux.Bins, Array]:
        """Bins at least ``width`` wide, and the matrix from their flux to the samples."""
        rise = self.parameters.upstroke_time
        first = wave.times.min()
        last = min(wave.times[np.isfinite(wave.times)].max(), times[-1] + 6 * rise)
        width = max(width, rise / _BINS_PER_UPSTROKE, (last - first) / _MOST_BINS)
        start = math.floor(first / width) * width
        count = max(int((last - start) / width) + 1, 1)
        return (start, width, count), self.response(times, (start, width, count))

    def response(self, times: Array, bins: flux.Bins) -> Array:
        """The matrix from the bins' flux to the samples."""
        start, width, count = bins
        potential = self.parameters.waveform(times[:, None] - start - width * np.arange(count + 1))
        return np.diff(potential, axis=1) / width

    def _sum_cells(
        self, add: Callable[..., None], times: Array, bins: flux.Bins, rest: Callable[[], tuple]
    ) -> Array:
        """Run a flux kernel on chunks of cells; ``rest`` gives its last arguments, the sum last."""
        chunks = min(1 + len(self._cells) // _CELLS_PER_CHUNK, _MOST_CHUNKS)
        bounds = np.linspace(0, len(self._cells), chunks + 1).astype(int)

        def run(chunk: int) -> Array:
            rows, arguments = slice(bounds[chunk], bounds[chunk + 1]), rest()
            scratch = np.empty((bins[2], 5)), np.empty(len(self.modes))
            add(self._cells[rows], self.coupling[rows], times, bins, *scratch, *arguments)
            return arguments[-1]

        return np.sum(over_threads(run, range(chunks)), axis=0, dtype=np.float64)

    def signals(self, wave: Solution, times: Array, width: float = 0.0) -> Array:
        """The samples, a column a lead."""
        bins, response = self._bins(wave, times, width)
        return response @ self.binned(wave.times, bins) @ self.modes

    def whole_flux(self, times: Array, width: float) -> Array:
        """``binned`` for a beat that starts at time zero, until its last activation."""
        return self.binned(times, (0.0, width, int(times[np.isfinite(times)].max() / width) + 1))

    def binned(self, times: Array, bins: flux.Bins) -> Array:
        """The front's share of each mode in each bin of time, from φ at the vertices."""
        shape = (bins[2], len(self.modes))
        return self._sum_cells(flux.add_flux, times, bins, lambda: (np.zeros(shape),))

    def jacobian(
        self,
        wave: Solution,
        derivatives: Derivatives,
        times: Array,
        width: float = 0.0,
        mixing: Array | None = None,
    ) -> Array:
        """The samples' derivatives, given those of φ. ``mixing`` is applied to the samples."""
        bins, response = self._bins(wave, times, width)
        if mixing is not None:
            response = mixing @ response
        binned, leads = self._binned_jacobian(wave, derivatives, bins), len(self.modes)
        sampled = (response @ binned).reshape(len(binned), len(response), leads, 4)
        columns = sampled[..., [*range(derivatives.gdim), 3]]
        return self.modes.T @ columns.transpose(1, 2, 0, 3).reshape(len(response), leads, -1)

    def _binned_jacobian(self, wave: Solution, derivatives: Derivatives, bins: flux.Bins) -> Array:
        """Indexed by site, bin, and ``4 * mode + parameter``."""
        sites, leads = derivatives.site_count, len(self.modes)

        def rest() -> tuple:
            lanes, done = np.zeros((5, 4 * leads), np.float32), np.full(sites, -1)
            total = np.zeros((sites, bins[2], 4 * leads), np.float32)
            return derivatives.sites, derivatives.values, lanes, done, np.empty_like(done), total

        return self._sum_cells(flux.add_flux_jacobian, wave.times, bins, rest)

    def adjoint(self, wave: Solution, times: Array, width: float, weights: Array) -> Array:
        """The gradient of ``Σ weights · signals`` in the time at each vertex."""
        bins, response = self._bins(wave, times, width)
        return self._binned_adjoint(wave, bins, response.T @ weights @ self.modes.T)

    def _binned_adjoint(self, wave: Solution, bins: flux.Bins, by_bin: Array) -> Array:
        n = len(wave.times)
        return self._sum_cells(
            flux.add_flux_adjoint, wave.times, bins, lambda: (by_bin, np.zeros(n))
        )
