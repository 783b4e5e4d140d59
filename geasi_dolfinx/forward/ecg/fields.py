"""Lead fields: by finite elements in a torso, or in closed form in an unbounded conductor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array, format_box, format_point, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import PETSc, dolfinx, ufl
from geasi_dolfinx.forward.ecg.body import potentials_in, skin_through
from geasi_dolfinx.forward.ecg.conductivity import Conductivities, bulk_conductivity
from geasi_dolfinx.forward.ecg.distributed import nearest_on_any_rank, own_skin
from geasi_dolfinx.forward.ecg.leads import Leads, electrode_positions
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.forward.ecg.placement import misplaced_electrodes
from geasi_dolfinx.forward.ecg.torso import heart_in_torso
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.compat import in_double_precision
from geasi_dolfinx.geometry.forms.fields import cell_function
from geasi_dolfinx.geometry.layout import bounding_box, require_one_kind, require_p1
from geasi_dolfinx.notes import GRAVE, warn

type LeadFields = Mapping[str, dolfinx.fem.Function]
_SNAP_LIMIT = 0.03  # Of the torso's diagonal: about 25 mm on an adult.
_MAX_ITERATIONS = 500
_CHUNK = 4000  # Vertices.
_FACTORED = 500  # Unknowns for each solve, below which a factorisation is faster than multigrid.
_SHIFT = 1e-13  # It makes the singular matrix definite.


@dataclass(frozen=True, eq=False)
class HeartFields:
    """Lead fields at the vertices of one heart, a column each.

    Attributes:
        in_uniform_body: Whether they were solved as if the wall conducted like the body round it.
        sources: The metric of the tissue whose sources they go with, if not the wave's own.
    """

    names: tuple[str, ...]
    values: Array
    in_uniform_body: bool = False
    sources: Array | None = None


type AnyLeads = Leads | LeadFields | HeartFields


def lead_names(leads: AnyLeads) -> list[str]:
    """The names of a lead system's leads."""
    if not isinstance(leads, Leads | HeartFields | Mapping):
        raise InputError("leads must be Leads, or the Functions by name that lead_fields returns.")
    return list(leads if isinstance(leads, Mapping) else leads.names)


def at_vertices(tissue: Tissue, leads: AnyLeads, parameters: ECGParameters) -> Array:
    """A column for each lead. Bare ``Leads`` lie in an unbounded conductor. Collective."""
    if isinstance(leads, Leads):
        return _unbounded_fields(tissue, leads, parameters.torso_conductivity)
    return leads.values if isinstance(leads, HeartFields) else _fields_at_heart(tissue, leads)


def body_fields(tissue: Tissue, leads: Leads, parameters: ECGParameters) -> HeartFields | None:
    """Lead fields in a body that is bounded at the electrodes, if they lie round a heart in 3D."""
    points = tissue.layout.points
    electrodes = in_3d(electrode_positions(leads))
    if tissue.medium.gdim < 3 or (skin := skin_through(electrodes, points)) is None:
        return None
    values = potentials_in(skin, points, leads.matrix.T / -parameters.torso_conductivity)
    return HeartFields(leads.names, values, in_uniform_body=not tissue.medium.is_surface)


def solve_lead_fields(
    torso: dolfinx.mesh.Mesh,
    leads: Leads,
    heart: Tissue | None,
    regions: dolfinx.mesh.MeshTags | None,
    conductivity: Conductivities,
    heart_region: int | None,
    parameters: ECGParameters | None,
    tolerance: float = 1e-8,
) -> dict[str, dolfinx.fem.Function]:
    """The P1 field of each lead, as ``lead_fields`` describes it. Collective."""
    require_one_kind(torso)
    V = dolfinx.fem.functionspace(in_double_precision(torso), ("Lagrange", 1))
    if heart is not None:
        heart_in_torso(V, heart, every_vertex=False)
    elif heart_region is not None:
        raise InputError("heart_region needs the heart's tensor. Pass heart=solver too.")
    currents = _electrode_currents(V, leads)
    parameters = parameters or ECGParameters()
    tensors = bulk_conductivity(torso, heart, regions, conductivity, heart_region, parameters)
    G = cell_function(V.mesh, tensors, "conductivity")
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    form = dolfinx.fem.form(ufl.inner(G * ufl.grad(u), ufl.grad(v)) * ufl.dx)
    matrix = dolfinx.fem.petsc.assemble_matrix(form)
    matrix.assemble()

    # Twelve standard leads span eight dimensions, so eight solves give them all.
    mixing, strength, patterns = np.linalg.svd(leads.matrix, full_matrices=False)
    count = int(np.sum(strength > 1e-10 * strength[0]))
    solver = _neumann_solver(matrix, tolerance, count)
    load, basis = dolfinx.fem.Function(V), dolfinx.fem.Function(V)
    solutions = np.empty((count, len(basis.x.array)))
    for k in range(count):
        load.x.array[:] = -(currents.T @ patterns[k])
        load.x.scatter_reverse(dolfinx.la.InsertMode.add)
        solver.solve(load.x.petsc_vec, basis.x.petsc_vec)
        if solver.getConvergedReason() <= 0:
            raise InputError(
                f"The lead field did not converge in {solver.getIterationNumber()} iterations. "
                "Check that the torso is one connected piece with no flat cells."
            )
        basis.x.scatter_forward()
        solutions[k] = basis.x.array.real
    fields = {name: dolfinx.fem.Function(V, name=name) for name in leads.names}
    for weights, field in zip((mixing * strength)[:, :count], fields.values(), strict=True):
        field.x.array[:] = weights @ solutions
    solver.destroy()
    matrix.destroy()
    return fields


def _neumann_solver(matrix: PETSc.Mat, tolerance: float, solves: int) -> PETSc.KSP:
    matrix.setNullSpace(PETSc.NullSpace().create(constant=True, comm=matrix.comm))
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    solver.getPC().setType("gamg")
    if matrix.getSize()[0] < _FACTORED * solves and PETSc.Sys.hasExternalPackage("mumps"):
        regular = matrix.copy()
        regular.shift(_SHIFT * matrix.getDiagonal().max()[1])
        solver.setOperators(matrix, regular)
        solver.getPC().setType("cholesky")
        solver.getPC().setFactorSolverType("mumps")
    solver.setTolerances(rtol=tolerance, max_it=_MAX_ITERATIONS)
    solver.setOptionsPrefix("geasi_lead_")
    options = PETSc.Options("geasi_lead_")
    if "mg_coarse_pc_type" not in options and solver.getPC().getType() == "gamg":
        options["mg_coarse_pc_type"] = "svd"  # The coarse matrix is singular too.
    solver.setFromOptions()
    return solver


def _electrode_currents(V: dolfinx.fem.FunctionSpace, leads: Leads) -> sparse.csr_array:
    """For each electrode, a unit current spread over the nearest facet of the skin."""
    box = np.array(bounding_box(V.mesh))
    size = float(np.linalg.norm(box[1] - box[0]))
    currents, distance = nearest_on_any_rank(V, own_skin(V), in_3d(electrode_positions(leads)))
    worst = int(distance.argmax())
    name = list(leads.electrodes)[worst]
    if distance[worst] > _SNAP_LIMIT * size:
        raise InputError(
            f"Electrode {name!r} at {format_point(electrode_positions(leads)[worst])} is "
            f"{distance[worst]:.3g} from the skin of a torso that spans {format_box(box)}. "
            "Put it on the skin, in the torso's frame and unit."
        )
    if distance[worst] > 0.005 * size:
        warn("Electrodes were moved onto the skin, %s by %.3g.", name, distance[worst])
    return currents


def _fields_at_heart(tissue: Tissue, fields: LeadFields) -> Array:
    """Finite-element lead fields at the heart's vertices, a column each. Collective."""
    if not fields or not all(isinstance(f, dolfinx.fem.Function) for f in fields.values()):
        raise InputError("leads must be Leads, or the Functions by name that lead_fields returns.")
    V = next(iter(fields.values())).function_space
    require_p1(V)
    if any(field.function_space.mesh is not V.mesh for field in fields.values()):
        raise InputError("The lead fields lie on different meshes. Compute them on one torso.")
    values = np.column_stack([field.x.array.real for field in fields.values()])
    return V.mesh.comm.allreduce(heart_in_torso(V, tissue) @ values)


def _unbounded_fields(tissue: Tissue, leads: Leads, conductivity: float) -> Array:
    """Lead fields in an unbounded uniform conductor at the heart's vertices, a column each."""
    medium, electrodes = tissue.medium, electrode_positions(leads)
    gap = tissue.project(electrodes).distance
    fault = misplaced_electrodes(medium.mesh.points[:, : medium.gdim], electrodes)
    if gap.min() < 0.5 * medium.spacing or gap.min() > 10 * medium.diameter:
        raise InputError(
            f"Electrode {list(leads.electrodes)[gap.argmin()]!r}, the nearest, is {gap.min():.3g} "
            f"from the heart{f': {fault}' if fault else ''}. The heart spans "
            f"{format_box(medium.mesh.points)} and the electrodes {format_box(electrodes)}. Put "
            "them on the chest, in the heart's frame and unit."
        )
    if fault:
        warn(
            "Check the electrodes' unit and frame: %s. Name their columns 'x (cm)' and so on, if "
            "that is their unit.",
            fault,
            rank=GRAVE,
        )

    def at(points: Array) -> Array:
        r = cdist(points, in_3d(electrodes))
        source = np.log(r) / (2 * np.pi) if medium.gdim == 2 else -1 / (4 * np.pi * r)
        return source @ (leads.matrix.T / conductivity)

    points = medium.mesh.points
    return np.vstack([at(part) for part in np.array_split(points, 1 + len(points) // _CHUNK)])
