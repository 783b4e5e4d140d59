"""The derivative of a UFL functional in a Function or a Constant."""

from __future__ import annotations

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.fenics import dolfinx, ufl
from geasi_dolfinx.geometry.compat import new_function, scalar_type

type Coefficient = dolfinx.fem.Function | dolfinx.fem.Constant


def coefficients_of(formula: ufl.core.expr.Expr | ufl.Form) -> list[Coefficient]:
    """The Functions and Constants that it is written in, in the same order on every rank."""
    analysis = ufl.algorithms.analysis
    return [*analysis.extract_coefficients(formula), *analysis.extract_constants(formula)]


def values_of(coefficient: Coefficient) -> Array:
    """This rank's array of its values; no copy."""
    is_constant = isinstance(coefficient, dolfinx.fem.Constant)
    return coefficient.value if is_constant else coefficient.x.array


class Derivative:
    """A functional's derivative in one coefficient: compiled once, and read at any values."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, form: ufl.Form, coefficient: Coefficient) -> None:
        self._coefficient = self._variable = coefficient
        if isinstance(coefficient, dolfinx.fem.Constant):
            # UFL has no derivative in a Constant. In a field that is equal to it, it is the sum.
            space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, coefficient.ufl_shape))
            self._variable = new_function(space, "constant")
            form = ufl.replace(form, {coefficient: self._variable})
        derivative = ufl.algorithms.expand_derivatives(ufl.derivative(form, self._variable))
        self._form = None
        if not derivative.empty():
            self._form = dolfinx.fem.form(derivative, dtype=scalar_type(mesh))

    def share(self) -> Array:
        """What this rank's own cells add, shaped like the coefficient's values."""
        values = values_of(self._coefficient)
        if self._form is None:
            return np.zeros(values.shape)
        if self._variable is self._coefficient:
            return dolfinx.fem.assemble_vector(self._form).array.real
        self._variable.x.array.reshape(-1, values.size)[:] = values.ravel()
        at_vertices = dolfinx.fem.assemble_vector(self._form).array.real
        return at_vertices.reshape(-1, *values.shape).sum(axis=0, dtype=float)


def summed(
    mesh: dolfinx.mesh.Mesh, coefficient: Coefficient, share: Array
) -> dolfinx.fem.Function | Array:
    """All ranks' shares of a derivative: a Function, or an array for a Constant. Collective."""
    if isinstance(coefficient, dolfinx.fem.Constant):
        return np.asarray(mesh.comm.allreduce(share))
    total = new_function(coefficient.function_space, f"gradient_in_{coefficient.name}")
    total.x.array[:] = share
    total.x.scatter_reverse(dolfinx.la.InsertMode.add)
    total.x.scatter_forward()
    return total
