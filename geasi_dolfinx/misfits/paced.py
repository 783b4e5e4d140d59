"""The misfit to the ECG of a beat with one origin, in a heart whose leads are being learned."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.lumped import vertex_loads
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives, packed
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.spreading import spread_over
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.ecg_noise import ECGNoise
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.misfits.noise import Noise
from geasi_dolfinx.parameters.block import Rows, Tangent
from geasi_dolfinx.parameters.leads import LeadBlock

_PATCHES = 1200  # About 6 mm across: the tissue changes a time little within one.
_INFORMATION = 60  # Independent values in a record, once the model's error is allowed for.
_LEAST_MISFIT = 0.05
_NUDGE = 1e-2  # In mm and ms.
_RIDGE = 0.02  # Of the response's size, in going from samples back to a flux.


class Patches(NamedTuple):
    """The heart in small parts: the middle of each, and each vertex's part."""

    probes: Probes
    of_vertex: Array

    @classmethod
    def of(cls, tissue: Tissue) -> "Patches":
        """For a tissue's conducting cells."""
        points = tissue.layout.points
        pool = points[tissue.medium.locator.vertices()]
        middles = pool[spread_over(pool, _PATCHES)]
        return cls(Probes(tissue, tissue.project(middles), True), KDTree(middles).query(points)[1])


class Basis(NamedTuple):
    """What all beats of a patient share: the model of the basis fields, and the flux's bins.

    Attributes:
        block: The unknowns that mix the fields, and ``patches`` where a change of the tissue is
            read, if those are fitted.
    """

    model: LeadModel
    width: float
    block: LeadBlock | None = None
    patches: Patches | None = None
    loads: Array | None = None

    def being_fitted(self, block: LeadBlock) -> "Basis":
        """With all that the heart's derivatives need."""
        patches = Patches.of(self.model.tissue)
        return self._replace(block=block, patches=patches, loads=vertex_loads(self.model))


class PacedMisfit(Misfit):
    """The whitened record and model, each of unit size. The error's size is the beat's own.

    Args:
        record: Smoothed. Its modes are the leads that the solution's mixing gives.
        correction: From an origin to the flux that the model misses there.
    """

    def __init__(
        self, record: ECGMisfit, basis: Basis, correction: Callable[[Array], Array] | None = None
    ) -> None:
        self.record = record
        self.probes = basis.patches.probes if basis.patches else None
        self._basis = basis
        self._correction = correction
        self._noise = noise = ECGNoise(record)
        self._in_time = noise.by_time @ record.mixing
        self._target = noise.measured.ravel() / np.linalg.norm(noise.measured)
        self._latest: tuple[Solution | None, Array, Array] = None, self._target, self._target
        self._slopes: tuple[Solution | None, Array] = None, self._target

    def _signals(self, solution: Solution) -> tuple[Array, Array]:
        """The samples of the basis fields, and of the record's modes with any correction."""
        latest, fields, modes = self._latest  # Other threads may be at other solutions.
        if latest is not solution:
            fields = self._basis.model.signals(solution, self.record.times, self._basis.width)
            modes = fields @ solution.mixing.matrix
            if self._correction:
                flux = self._correction(solution.sites.positions[0])
                modes += self._response(solution.sites.times[0], len(flux)) @ flux
            self._latest = solution, fields, modes
        return fields, modes

    def _response(self, start: float, count: int) -> Array:
        return self._basis.model.response(self.record.times, (start, self._basis.width, count))

    def _whitened(self, modes: Array) -> Array:
        return (self._in_time @ modes @ self._noise.by_mode * self._noise.weights).ravel()

    def residual(self, solution: Solution) -> Array:
        features = self._whitened(self._signals(solution)[1])
        return features / (np.linalg.norm(features) or 1.0) - self._target

    def likely_noise(self, solution: Solution, residual: Array) -> Noise:
        return Noise(float(np.hypot(np.linalg.norm(residual), _LEAST_MISFIT) / _INFORMATION**0.5))

    def jacobian(self, solution: Solution, tangent: Tangent) -> Array:
        noise = self._noise
        by_field = solution.mixing.matrix @ noise.by_mode
        if tangent.name == LeadBlock.name:
            block = self._basis.block
            assert block is not None
            in_time = (self._in_time @ self._signals(solution)[0])[:, block.fields]
            amplitudes = block.amplitudes[block.fields, block.modes]
            columns = in_time[:, None] * noise.by_mode[block.modes].T * amplitudes
        elif tangent.of_sites or self.probes is None:
            columns = (
                by_field.T @ self._by_vertex(solution, tangent.rows(None))[..., : tangent.size]
            )
            columns += self._by_correction(solution) if tangent.of_sites else 0.0
        else:
            latest, by_patch = self._slopes  # The speed and the tissue share them.
            if latest is not solution:
                by_patch = self._by_patch(solution, by_field)
                self._slopes = solution, by_patch
            columns = by_patch @ np.asarray(tangent.rows(self.probes))
        features = self._whitened(self._signals(solution)[1])
        size = np.linalg.norm(features) or 1.0
        columns = (columns * noise.weights[..., None]).reshape(len(features), -1) / size
        return columns - np.outer(features, features @ columns) / size**2

    def _by_vertex(self, solution: Solution, rows: Rows) -> Array:
        compact = rows if isinstance(rows, Derivatives) else packed(np.asarray(rows))
        model = self._basis.model
        return model.jacobian(
            solution, compact, self.record.times, self._basis.width, self._in_time
        )

    def _by_correction(self, solution: Solution) -> Array | float:
        if self._correction is None:
            return 0.0
        (position,), (onset,) = solution.sites.positions, solution.sites.times
        flux = self._correction(position)
        now, later = (self._in_time @ self._response(t, len(flux)) for t in (onset, onset + _NUDGE))
        moved = [self._correction(x) for x in position + _NUDGE * np.eye(len(position))]
        changes = [*(now @ (other - flux) for other in moved), (later - now) @ flux]
        return self._noise.by_mode.T @ np.stack(changes, axis=-1) / _NUDGE

    def _by_patch(self, solution: Solution, by_field: Array) -> Array:
        """The derivative in a delay of each patch, from the sources lumped at the vertices."""
        basis = self._basis
        assert basis.patches is not None and basis.loads is not None
        reached = np.flatnonzero(np.isfinite(solution.times))
        start = solution.times.min()
        bins = ((solution.times[reached] - start) / basis.width).astype(int)
        shape = bins.max() + 1, len(basis.patches.probes.nearest)
        entries = bins * shape[1] + basis.patches.of_vertex[reached]
        response = self._in_time @ self._response(start, shape[0])
        tables = (
            np.bincount(entries, load, shape[0] * shape[1]).reshape(shape)
            for load in by_field.T @ basis.loads[reached].T
        )
        return np.stack([response @ table for table in tables], axis=1)

    def missed_flux(self, solution: Solution) -> tuple[Array, float]:
        """What the model lacks, in bins from the onset; and its gain, from flux to record."""
        record = self.record
        modes = self._signals(solution)[1]
        gain = float(np.linalg.norm(self._noise.measured) / np.linalg.norm(self._whitened(modes)))
        missed = record.mixing @ (record.measured @ record.model.modes.T / gain - modes)
        onset = solution.sites.times[0]
        count = max(int((record.times[-1] - onset) / self._basis.width), 1)
        response = record.mixing @ self._response(onset, count)
        gram = response @ response.T
        gram += _RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram))
        return response.T @ np.linalg.solve(gram, missed), gain
