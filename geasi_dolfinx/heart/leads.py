"""A heart's own leads, as a fit or a calibration has left them."""

from dataclasses import asdict, dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.fields import HeartFields
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.tissue import Tissue


@dataclass(frozen=True, eq=False)
class LeadSystem:
    """Lead fields that include the record's gain, with the sources that they were fitted for.

    Attributes:
        modes: A row for each mode, with its weight in each lead.
        fields: Each mode's lead field, shaped (vertices, modes).
        sources: The D⁻¹ that the sources go with, shaped (cells, 6); zero in scar.
        in_uniform_body: As in ``HeartFields``.
        parameters: The fields of ``ECGParameters``.
    """

    names: tuple[str, ...]
    modes: Array
    fields: Array
    sources: Array
    in_uniform_body: bool
    parameters: dict[str, float]

    @classmethod
    def of(cls, model: LeadModel, fields: Array) -> "LeadSystem":
        """A model's leads and sources, with these fields for its modes."""
        given = model.as_fields(model.names, fields)
        sources = np.zeros((len(model.tissue.layout.cells), 6), np.float32)
        sources[model.tissue.medium.conducts] = given.sources
        single, constants = fields.astype(np.float32), asdict(model.parameters)
        return cls(model.names, model.modes, single, sources, given.in_uniform_body, constants)

    def in_tissue(self, tissue: Tissue) -> HeartFields:
        """The field of each lead, with the sources of a tissue's conducting cells."""
        values = self.fields.astype(np.float64) @ self.modes
        sources = self.sources[tissue.medium.conducts]
        return HeartFields(self.names, values, self.in_uniform_body, sources)


@dataclass(frozen=True, eq=False)
class Poses:
    """How the leads of a heart that is not the patient's vary with its pose, size and electrodes.

    Attributes:
        patterns: Fields at the vertices, a column each, of which any lead's is a mixture.
        mixing: That mixture in the usual pose, and then its change with one standard deviation of
            each unknown; shaped (1 + unknowns, patterns, leads).
    """

    patterns: Array
    mixing: Array

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.mixing) - 1

    def mixture(self, unknowns: Array) -> Array:
        """For each row of unknowns, shaped (patterns, leads)."""
        return self.mixing[0] + np.tensordot(unknowns, self.mixing[1:], 1)

    def fields(self, unknowns: Array) -> Array:
        """Each lead's field in one pose, shaped (vertices, leads)."""
        return self.patterns @ self.mixture(unknowns)
