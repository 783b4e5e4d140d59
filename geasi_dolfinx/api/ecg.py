"""The public faces of the ECG's forward model."""

from collections.abc import Mapping, Sequence

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.anatomy.surfaces import Surface, require_closed
from geasi_dolfinx.api.face import Face, behind
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.api.wave import Wave
from geasi_dolfinx.arrays import Array, as_number
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.conductivity import Conductivity, filled_conductivity
from geasi_dolfinx.forward.ecg.fields import LeadFields, solve_lead_fields
from geasi_dolfinx.forward.ecg.leads import Leads
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.ecg.parameters import ECGParameters, intracellular_per_tensor
from geasi_dolfinx.forward.ecg.torso import filled_torso, papers_box
from geasi_dolfinx.forward.ecg.voltages import VoltageLeads
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.forms.fields import cell_function
from geasi_dolfinx.geometry.layout import SpaceLayout
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.measurements.ecg import ECG, as_sample_times


def box_torso(solver: EikonalSolver, *, resolution: int | None = None) -> dolfinx.mesh.Mesh:
    """The paper's torso: a box three times the heart's bounding box. Collective.

    Args:
        solver: Gives the heart.
        resolution: Cells along each side; 100 in 2D and 32 in 3D by default. They are smallest
            in the middle.
    """
    resolution = None if resolution is None else int(as_number(resolution, "resolution"))
    return papers_box(behind(solver, EikonalSolver).tissue, resolution)


def lead_fields(
    torso: dolfinx.mesh.Mesh,
    leads: Leads,
    *,
    heart: EikonalSolver | None = None,
    regions: dolfinx.mesh.MeshTags | None = None,
    conductivity: Conductivity | Mapping[int, Conductivity] | None = None,
    heart_region: int | None = None,
    parameters: ECGParameters | None = None,
    tolerance: float = 1e-8,
) -> dict[str, dolfinx.fem.Function]:
    """The P1 lead field Z of each lead, by name, on the distributed torso. Collective.

    ``∇·(G∇Z) = 0`` in the torso, and ``-G∇Z·n`` is the lead's weight at each electrode, so that
    the lead's voltage is ``∫ G_i ∇V_m·∇Z`` over the heart.

    Args:
        torso: Triangles in 2D or tetrahedra, in mm, meshed through the heart. Or a closed surface,
            which is filled; separate surfaces inside it are lungs. Then the regions are 1 and 2.
        leads: Their electrodes are snapped to the skin.
        heart: Its cells get the bulk tensor ``G_i + G_e``. Its mesh need not match the torso's.
        regions: The torso's cell tags.
        conductivity: In mS/mm: a number, a matrix, or a scalar or tensor UFL expression on the
            torso, which is read at the cells' midpoints. Give one for all cells outside the
            heart, or one for each tag; other cells then get ``parameters.torso_conductivity``.
        heart_region: The tag of the heart, if it is a part of the torso's mesh.
        parameters: The conductivities' constants.
        tolerance: The relative residual at which conjugate gradients stop.
    """
    tissue = None if heart is None else behind(heart, EikonalSolver).tissue
    if (torso.topology.dim, torso.geometry.dim) == (2, 3) and regions is None:
        layout = SpaceLayout(dolfinx.fem.functionspace(torso, ("Lagrange", 1)))
        require_closed(surface := Surface.of(layout.points, layout.cells))
        torso, regions = filled_torso(surface.pieces(), tissue, torso.comm)
        body = (parameters or ECGParameters()).torso_conductivity
        conductivity = filled_conductivity(regions, body, conductivity, torso.comm)
    return solve_lead_fields(
        torso,
        leads,
        tissue,
        regions,
        conductivity,
        heart_region,
        parameters,
        as_number(tolerance, "tolerance"),
    )


class ECGModel(Face[LeadModel]):
    """Gives each lead as ``∫ G_i ∇V_m·∇Z`` over the heart, with ``V_m = U(t - φ)``. Collective.

    The front is integrated exactly in each cell, so the ECG is smooth even where the upstroke is
    far shorter than the time across a cell. Voltages are in mV for a mesh in mm.

    After the solver's ``update``, Gᵢ follows the new D. The lead fields stay as they were given.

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
        tissue = behind(solver, EikonalSolver).tissue
        super().__init__(LeadModel(tissue, leads, parameters or ECGParameters(), names))
        self.names = self._inner.names
        self._solver = solver
        self._voltages: tuple[LeadModel, VoltageLeads] | None = None

    @property
    def intracellular_conductivity(self) -> dolfinx.fem.Function:
        """Gᵢ in mS/mm, a tensor in each cell: the solver's D times ``β (1 + λ) / (α² λ)``."""
        tissue = behind(self._solver).tissue
        rows, gdim = tissue.space.scatter_cells(tissue.conduction()), tissue.medium.gdim
        tensors = intracellular_per_tensor(self._inner.parameters) * rows[:, FULL][:, :gdim, :gdim]
        return cell_function(tissue.space.V.mesh, tensors, "intracellular_conductivity")

    def measure(self, voltage: dolfinx.fem.Function) -> Array:
        """The leads of a transmembrane voltage, in its unit and the order of ``names``. Collective.

        After the first call, it costs one product of a matrix and a vector.

        Args:
            voltage: A scalar ``Function`` on the solver's mesh, such as a monodomain solver's
                state. One that is not P1 counts by its L² projection onto P1.
        """
        model = self._in(behind(self._solver).tissue)
        if self._voltages is None or self._voltages[0] is not model:
            self._voltages = model, VoltageLeads(model)
        return self._voltages[1].measure(voltage)

    def simulate(
        self, wave: Wave, times: ArrayLike, *, repolarisation: dolfinx.fem.Function | None = None
    ) -> ECG:
        """The ECG at ``times``, in ms. A fit of it keeps this conductor.

        Args:
            wave: From the model's solver.
            times: Of the samples.
            repolarisation: When each vertex is halfway back to rest, as a P1 function on the
                wave's clock; then the call is collective. Without it, every action potential
                lasts the same, and the T wave opposes the QRS.
        """
        solution = self._solution(wave)
        model, samples = self._in(solution.tissue), as_sample_times(times)
        recovery = None if repolarisation is None else solution.tissue.space.gather(repolarisation)
        is_reached = np.isfinite(solution.times)
        if recovery is not None and (early := is_reached & ~(recovery > solution.times)).any():
            raise InputError(
                f"repolarisation is not after the activation at {early.sum():,} vertices. Give "
                "times on the wave's clock: the activation plus the action potential's duration."
            )
        signals = model.record(solution, samples, recovery)
        return ECG(samples, signals, model.leads, parameters=model.parameters, torso="none")

    def jacobian(self, wave: Wave, times: ArrayLike) -> Array:
        """The derivatives, shaped (samples, leads, columns of ``Wave.jacobian``)."""
        solution = self._solution(wave)
        samples = as_sample_times(times)
        require_within(len(samples), "samples in the window", "The Jacobian")
        return self._in(solution.tissue).jacobian(solution, solution.site_derivatives, samples)

    def _solution(self, wave: Wave) -> SiteWave:
        if (
            not isinstance(wave, Wave)
            or behind(wave).tissue.layout is not self._inner.tissue.layout
        ):
            raise InputError("Expected Wave(solver, sites), with the solver that the model has.")
        return behind(wave)

    def _in(self, tissue: Tissue) -> LeadModel:
        """The model with the sources of a tissue that the solver has had."""
        model = self._inner
        if model.tissue is not tissue:
            model = self._inner = model.with_sources_of(tissue)
        return model
