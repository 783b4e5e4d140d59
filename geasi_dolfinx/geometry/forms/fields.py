"""UFL expressions as one value a cell."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from geasi_dolfinx.arrays import Array, as_numbers
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import basix, dolfinx, ufl
from geasi_dolfinx.geometry.compat import cell_nodes, new_function, require_own_tags, scalar_type
from geasi_dolfinx.geometry.forms.axes import AlignedCopy, axes_in
from geasi_dolfinx.geometry.forms.functionals import (
    Coefficient,
    Derivative,
    coefficients_of,
    values_of,
)

_SAMPLED = 100_000  # Values of a coefficient.


def cell_samples(function: dolfinx.fem.Function) -> Array:
    """A nodal function's values in this rank's cells, shaped (cells, nodes, components)."""
    dofmap = function.function_space.dofmap
    return function.x.array.real.reshape(-1, dofmap.bs).take(dofmap.list, axis=0)


def cell_function(mesh: dolfinx.mesh.Mesh, values: Array, name: str) -> dolfinx.fem.Function:
    """The piecewise constant function with a value for each of this rank's cells."""
    space = dolfinx.fem.functionspace(mesh, ("DG", 0, values.shape[1:]))
    function = new_function(space, name)
    width = space.dofmap.bs
    function.x.array.reshape(-1, width)[space.dofmap.list[:, 0]] = values.reshape(-1, width)
    return function


class CellField:
    """A UFL expression, a number or an array, which is read once in each cell. Collective.

    It is read at the midpoints; or, if it has quadrature functions, as a mean over their points.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, expression: object, what: str) -> None:
        self._mesh, self._given, self._what = mesh, expression, what
        self.coefficients: list[Coefficient] = []
        self._copies: dict[Coefficient, AlignedCopy] = {}
        if not isinstance(expression, ufl.core.expr.Expr):
            return
        if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(expression)):
            raise InputError(f"{what} lives on another mesh. Interpolate it onto this one.")
        self.coefficients = coefficients_of(expression)
        self._copies = {field: AlignedCopy(field) for field in axes_in(expression)}
        copies = {field: copy.function for field, copy in self._copies.items()}
        self._expression = ufl.replace(expression, copies) if copies else expression
        self._pulls: dict[Coefficient, Derivative] = {}

    def values(self) -> Array:
        """Its present value in each of this rank's cells, shaped (cells, *its own shape)."""
        given, count = self._given, len(cell_nodes(self._mesh))
        if not isinstance(given, ufl.core.expr.Expr):
            constant = as_numbers(given, self._what)  # type: ignore[arg-type]
            return np.broadcast_to(constant, (count, *constant.shape))
        if isinstance(given, dolfinx.fem.Function):
            dofmap = given.function_space.dofmap
            if dofmap.list.shape[1] == 1 and dofmap.bs == np.prod(given.ufl_shape):
                return cell_samples(given).reshape(count, *given.ufl_shape)
        for copy in self._copies.values():
            copy.update()
        if not self._has_quadrature:
            values = self._at_midpoints.eval(self._mesh, np.arange(count, dtype=np.int32))
            return values.real.reshape(count, *given.ufl_shape)
        means = dolfinx.fem.assemble_vector(self._means)
        means.scatter_forward()
        cells = self._weight.function_space.dofmap.list[:, 0]
        return means.array.real.reshape(-1, *given.ufl_shape)[cells]

    def pull(self, weights: Array, coefficient: Coefficient) -> Array:
        """This rank's share of the derivative of ``Σ weights · values`` in a coefficient."""
        for aligned in self._copies.values():
            aligned.update()
        space = self._weight.function_space
        rows = self._weight.x.array.reshape(-1, space.dofmap.bs)
        rows[space.dofmap.list[:, 0]] = weights.reshape(-1, space.dofmap.bs)
        copy = self._copies.get(coefficient)
        if coefficient not in self._pulls:
            variable = copy.function if copy else coefficient
            self._pulls[coefficient] = Derivative(self._mesh, self._sum(self._weight), variable)
        share = self._pulls[coefficient].share()
        return copy.pull(share) if copy else share

    @cached_property
    def _has_quadrature(self) -> bool:
        functions = ufl.algorithms.extract_coefficients(self._expression)
        return any(function.ufl_element().is_quadrature for function in functions)

    @cached_property
    def _midpoint(self) -> Array:
        corners = basix.geometry(self._mesh.basix_cell())
        return corners.mean(axis=0)[None].astype(self._mesh.geometry.x.dtype)

    @cached_property
    def _at_midpoints(self) -> dolfinx.fem.Expression:
        kind = scalar_type(self._mesh)
        # A constant expression belongs to no mesh until it is multiplied by something that does.
        one = dolfinx.fem.Constant(self._mesh, kind.type(1.0))
        return dolfinx.fem.Expression(one * self._expression, self._midpoint, dtype=kind)

    @cached_property
    def _weight(self) -> dolfinx.fem.Function:
        space = dolfinx.fem.functionspace(self._mesh, ("DG", 0, self._expression.ufl_shape))
        return new_function(space, "weight")

    @cached_property
    def _means(self) -> dolfinx.fem.Form:
        test = ufl.TestFunction(self._weight.function_space)
        return dolfinx.fem.form(self._sum(test), dtype=scalar_type(self._mesh))

    def _sum(self, weight: ufl.core.expr.Expr) -> ufl.Form:
        """The sum over cells of a piecewise constant weight times the cell's value."""
        mesh = self._mesh
        size = abs(ufl.JacobianDeterminant(mesh)) * basix.cell.volume(mesh.basix_cell())
        rule = ufl.dx if self._has_quadrature else ufl.dx(degree=1)  # That is the midpoint alone.
        return ufl.inner(self._expression, weight) / size * rule


class Reading:
    """Notes the values that a field's coefficients have now, to tell later if they still do."""

    def __init__(self, field: CellField, is_tensor: bool) -> None:
        self.field, self.is_tensor = field, is_tensor
        self._noted = self._fingerprints()

    def is_current(self) -> bool:
        """Whether they are as they were on this rank, but for rounding."""
        return all(
            np.allclose(now, then, 1e-6, 1e-9, equal_nan=True)
            for now, then in zip(self._fingerprints(), self._noted, strict=True)
        )

    def _fingerprints(self) -> list[Array]:
        """A sample and a norm of each: a copy could be as large as the whole solver."""
        arrays = [values_of(coefficient).ravel() for coefficient in self.field.coefficients]
        return [np.append(a[:: 1 + len(a) // _SAMPLED], np.linalg.norm(a)) for a in arrays]


def cell_values(mesh: dolfinx.mesh.Mesh, expression: object, what: str) -> Array:
    """An expression, a number or an array in each of this rank's cells. Collective."""
    return CellField(mesh, expression, what).values()


def cell_tag_values(mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags) -> Array:
    """The tag of each of this rank's cells, ghosts included; -1 where there is none. Collective."""
    if not isinstance(tags, dolfinx.mesh.MeshTags) or tags.dim != mesh.topology.dim:
        raise InputError("Regions must be MeshTags of the mesh's cells.")
    require_own_tags(mesh, tags, "the regions")
    values = dolfinx.la.vector(mesh.topology.index_map(tags.dim), dtype=np.float64)
    values.array[:] = -1
    values.array[tags.indices] = tags.values
    values.scatter_forward()
    return values.array.astype(np.int64)
