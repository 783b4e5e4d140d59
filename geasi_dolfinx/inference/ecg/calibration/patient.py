"""A stored heart, laid on a mesh in memory."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.fields import HeartFields
from geasi_dolfinx.forward.ecg.leads import Leads, name_keys, pick
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.domain import Domain, surface_of
from geasi_dolfinx.results.outcome import TENSOR, Outcome, tensor_matrices

_SAME_PLACE = 1e-6  # Of the diagonal.


class KnownHeart:
    """The heart as a fit or a calibration left it. Collective.

    Args:
        outcome: What that left.
        scale: The length of its unit in mm.
        layout: That of the same mesh, in any order.
    """

    def __init__(self, outcome: Outcome, scale: float, layout: Layout) -> None:
        if TENSOR not in outcome.grid.cell_fields:
            raise InputError(
                "The result holds no tissue, as it is a simulation's or from an early release. "
                "Give that of a calibration or of a new fit."
            )
        self.outcome = outcome
        self.scale = scale
        self._vertices, self._cells = _matching(outcome, scale, layout)
        self.tissue = self.tissue_of(outcome.grid.cell_fields[TENSOR][self._cells], layout)
        self.latest_record: ECGMisfit | None = None  # The next one shares its models.

    def tissue_of(self, tensors: Array, layout: Layout) -> Tissue:
        """From stored tensors in the layout's order."""
        medium = Medium(layout, tensor_matrices(tensors, layout.gdim), in_layout_order=True)
        return Tissue(layout, medium, self.outcome.settings.get("start", "ball"))

    @cached_property
    def modes(self) -> HeartFields:
        """The modes of the lead fields, in which the calibration keeps each flux."""
        leads = self.outcome.leads
        assert leads is not None
        sources = leads.sources[self._cells[self.tissue.medium.conducts]]
        names = tuple(map(str, range(len(leads.modes))))
        values = leads.fields[self._vertices].astype(np.float64)
        return HeartFields(names, values, leads.in_uniform_body, sources)

    @cached_property
    def fields(self) -> HeartFields:
        """Those of its leads."""
        leads = self.outcome.leads
        assert leads is not None
        return replace(self.modes, names=leads.names, values=self.modes.values @ leads.modes)

    @cached_property
    def surface(self) -> Domain | None:
        """That of a solid heart."""
        return surface_of(self.tissue)

    @property
    def parameters(self) -> ECGParameters:
        """The constants that go with the fields."""
        return ECGParameters(**self.outcome.leads.parameters if self.outcome.leads else {})

    def lead_model(self, tissue: Tissue, names: list[str] | None = None) -> LeadModel | None:
        """For its tissue, or that with more scar; nothing if it has no leads."""
        if self.outcome.leads is None:
            return None
        return LeadModel(tissue, self.fields, self.parameters, names, few_modes=True)

    def recorded(self, ecg: ECG) -> ECG:
        """The same signals, as coming from this heart's own leads if it has any."""
        if self.outcome.leads is None:
            return ecg
        fields = self.fields
        given = ecg.leads
        if isinstance(given, Leads) and set(given.electrodes) <= set(fields.names):
            # The reference of a body-surface map is the mean of those channels that work.
            columns = pick(given.electrodes, fields.names, "electrode")
            values = fields.values[:, columns] @ given.matrix.T
            fields = replace(fields, names=given.names, values=values)
        own = dict(zip(name_keys(fields.names), fields.names, strict=True))
        keys = dict(zip(ecg.signals, name_keys(ecg.signals), strict=True))
        known = {own[key]: ecg.signals[name] for name, key in keys.items() if key in own}
        if not known:
            raise InputError(f"The ECG has none of the patient's leads, {', '.join(fields.names)}.")
        if others := [name for name, key in keys.items() if key not in own]:
            warn(
                "The patient does not know these leads, so they are not used: %s.",
                ", ".join(others),
            )
        other = copy.copy(ecg)
        vars(other).update(signals=known, leads=fields, parameters=self.parameters)
        return other


def _matching(outcome: Outcome, scale: float, layout: Layout) -> tuple[Array, Array]:
    """The grid's row for each of the layout's vertices, and for each of its cells."""
    grid = outcome.grid
    used = np.flatnonzero(np.bincount(grid.cells.ravel()))
    if len(used) == len(layout.points) and grid.cells.shape == layout.cells.shape:
        tree = KDTree(in_3d(grid.points[used]) * scale, balanced_tree=False)
        gaps, nearest = tree.query(layout.points)
        number = np.zeros(len(grid.points), np.int32)
        number[used[nearest]] = np.arange(len(used))
        cells = np.sort(number[grid.cells], axis=1)
        order = np.arange(len(cells))
        if not np.array_equal(cells, layout.cells):
            order[np.lexsort(layout.cells.T)] = np.lexsort(cells.T)
        is_near = gaps.max() < _SAME_PLACE * np.linalg.norm(np.ptp(layout.points, axis=0))
        if is_near and np.array_equal(cells[order], layout.cells):
            return used[nearest], order
    raise InputError(
        "The patient's heart is on another mesh. Use the one that it was made with, or read_mesh "
        "of its activation.vtu."
    )
