"""The leads of a transmembrane voltage that another solver has computed."""

from __future__ import annotations

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import PETSc, dolfinx, ufl
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.geometry.compat import new_function, scalar_type
from geasi_dolfinx.geometry.layout import is_p1


class VoltageLeads:
    """A lead is linear in the voltage, so it is one row of weights on a space's unknowns."""

    def __init__(self, model: LeadModel) -> None:
        self._layout = model.tissue.space
        weights = model.vertex_weights()
        # A uniform voltage gives no lead. This takes out what rounding leaves of one.
        sizes = np.abs(weights)
        self._at_vertices = weights - sizes * weights.sum(0) / sizes.sum(0).clip(min=1e-300)
        self._space: dolfinx.fem.FunctionSpace | None = None

    def measure(self, voltage: dolfinx.fem.Function) -> Array:
        """The value of each lead, in the voltage's unit. Collective."""
        if not isinstance(voltage, dolfinx.fem.Function) or voltage.ufl_shape:
            raise InputError("The voltage must be a scalar Function. Interpolate it into one.")
        space = voltage.function_space
        if space.mesh is not self._layout.V.mesh:
            raise InputError(
                "The voltage lives on another mesh than the model's. Make the EikonalSolver and "
                "the ECGModel on the voltage's mesh; the lead fields can stay."
            )
        if space is not self._space:
            self._space, self._weights = space, self._weights_on(space)
        return space.mesh.comm.allreduce(voltage.x.array.real[: len(self._weights)] @ self._weights)

    def _weights_on(self, space: dolfinx.fem.FunctionSpace) -> Array:
        """A row for each unknown that this rank owns, and a column for each lead."""
        V, owned = self._layout.V, space.dofmap.index_map.size_local
        in_p1 = self._at_vertices[self._layout.dof_vertex]
        if not is_p1(space):
            return _through_projection(V, space, in_p1)[:owned]
        weights = np.empty_like(in_p1)
        weights[space.dofmap.list] = in_p1[V.dofmap.list]
        return weights[:owned]


def _through_projection(
    V: dolfinx.fem.FunctionSpace, space: dolfinx.fem.FunctionSpace, weights: Array
) -> Array:
    """Weights on another space, that act as these on V do on its L² projection. Collective."""
    mass = dolfinx.fem.form(ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx)
    matrix = dolfinx.fem.petsc.assemble_matrix(mass)
    matrix.assemble()
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType("jacobi")
    solver.setTolerances(rtol=1e-12)
    solver.setErrorIfNotConverged(True)
    load, density = new_function(V, "load"), new_function(V, "density")
    against = ufl.inner(density, ufl.TestFunction(space)) * ufl.dx
    form, columns = dolfinx.fem.form(against, dtype=scalar_type(V.mesh)), []
    for lead in weights.T:
        load.x.array[:] = lead
        solver.solve(load.x.petsc_vec, density.x.petsc_vec)
        density.x.scatter_forward()
        column = dolfinx.fem.assemble_vector(form)
        column.scatter_reverse(dolfinx.la.InsertMode.add)
        columns.append(column.array.real.copy())
    solver.destroy()
    matrix.destroy()
    return np.column_stack(columns)
