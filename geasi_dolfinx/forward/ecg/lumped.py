"""A sketch of the ECG for searches, with the sources lumped at the vertices.

A lead is then ``Σ load · U(t - φ)``, and the flux at a time is minus the load of all that is
active. That is the flux through the dual cells' faces in place of the front. It costs a tenth as
much, and is within a percent or two where a wall is several cells thick.
"""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.flux import Bins
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.sensitivity.derivatives import Derivatives
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.sites import Sites

_TOLERANCE = 0.03  # Of a trial beat's flux: a fifth of the error that any model has.
_TRIAL_BIN = 0.4  # In edge travel times.


def sketched(model: LeadModel) -> LeadModel:
    """The lumped model if it agrees with this one on a trial beat; else this one."""
    if model.sketch is None:
        model.sketch = model if isinstance(model, LumpedModel) else _lumped_if_close(model)
    return model.sketch


def _lumped_if_close(model: LeadModel) -> LeadModel:
    lumped, medium = LumpedModel(model), model.tissue.medium
    vertices = medium.mesh.cells[len(medium.mesh.cells) * np.array([1, 2]) // 3, 0]
    wave = SiteWave(model.tissue, Sites(medium.mesh.points[vertices, : medium.gdim]))
    width = _TRIAL_BIN * medium.edge_time
    exact = model.whole_flux(wave.times, width)
    error = np.linalg.norm(lumped.whole_flux(wave.times, width) - exact)
    return lumped if error < _TOLERANCE * np.linalg.norm(exact) else model


def vertex_loads(model: LeadModel) -> Array:
    """Each vertex's share of each mode."""
    loads = np.zeros((len(model.fields), len(model.modes)))
    _gather(model.tissue.medium.mesh.cells, model.coupling, loads)
    return loads


def lumped_flux(times: Array, loads: Array, width: float) -> Array:
    """The flux of beats that start at zero, from a row of times for each; (beats, bins, modes)."""
    count = int(times.max(where=np.isfinite(times), initial=0) / width) + 1
    steps = np.zeros((len(times), count + 1, loads.shape[1]), loads.dtype)
    for own, total in zip(times, steps, strict=True):
        _add_steps(own, loads, (0.0, width, count), total)
    return -width * np.cumsum(steps[:, :-1], axis=1)


class LumpedModel(LeadModel):
    """An exact model's leads, with its sources lumped at the vertices."""

    def __init__(self, exact: LeadModel) -> None:
        vars(self).update(vars(exact))
        self._exact = exact
        self._loads = vertex_loads(exact)

    def with_sources_of(self, tissue: Tissue) -> LeadModel:
        return sketched(self._exact.with_sources_of(tissue))

    def binned(self, times: Array, bins: Bins) -> Array:
        steps = np.zeros((bins[2] + 1, len(self.modes)))
        _add_steps(times, self._loads, bins, steps)
        return -bins[1] * np.cumsum(steps[:-1], axis=0)

    def _binned_jacobian(self, wave: Solution, derivatives: Derivatives, bins: Bins) -> Array:
        total = np.zeros((derivatives.site_count, bins[2], 4 * len(self.modes)))
        _add_slopes(wave.times, self._loads, bins, derivatives.sites, derivatives.values, total)
        return total

    def _binned_adjoint(self, wave: Solution, bins: Bins, by_bin: Array) -> Array:
        start, width, count = bins
        index = ((wave.times - start) / width).clip(0, count).astype(int)
        return np.einsum("vl,vl->v", self._loads, np.pad(by_bin, ((0, 1), (0, 0)))[index])


@kernel
def _gather(cells: Array, coupling: Array, loads: Array) -> None:
    for c in range(len(cells)):
        for j in range(cells.shape[1]):
            v = np.uint32(cells[c, j])
            for lead in range(loads.shape[1]):
                loads[v, lead] += coupling[c, j, lead]


@kernel
def _add_steps(times: Array, loads: Array, bins: Bins, steps: Array) -> None:
    """How much the mean active load grows from each bin to the next."""
    start, width, count = bins
    for v in range(len(times)):
        place = max((times[v] - start) / width, 0.0)
        if place < count:
            k = np.uint32(place)
            for lead in range(loads.shape[1]):
                steps[k, lead] += (k + 1 - place) * loads[v, lead]
                steps[k + 1, lead] += (place - k) * loads[v, lead]


@kernel
def _add_slopes(
    times: Array, loads: Array, bins: Bins, sites: Array, values: Array, jacobian: Array
) -> None:
    start, width, count = bins
    for v in range(len(times)):
        place = max((times[v] - start) / width, 0.0)
        for slot in range(sites.shape[1] if place < count else 0):
            if sites[v, slot] >= 0:
                site, k = np.uint32(sites[v, slot]), np.uint32(place)
                for lead in range(loads.shape[1]):
                    for i in range(4):
                        jacobian[site, k, 4 * lead + i] += loads[v, lead] * values[v, slot, i]
