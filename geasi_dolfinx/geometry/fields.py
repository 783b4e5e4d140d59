"""UFL expressions as one value a cell."""

from __future__ import annotations

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array, as_numbers
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import basix, dolfinx, ufl
from geasi_dolfinx.geometry.compat import cell_nodes, new_function, require_own_tags, scalar_type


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


def cell_values(mesh: dolfinx.mesh.Mesh, expression: object, what: str) -> Array:
    """An expression, a number or an array at the midpoints of this rank's cells. Collective."""
    count = len(cell_nodes(mesh))
    if not isinstance(expression, ufl.core.expr.Expr):
        constant = as_numbers(expression, what)  # type: ignore[arg-type]
        return np.broadcast_to(constant, (count, *constant.shape))
    shape = expression.ufl_shape
    if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(expression)):
        raise InputError(f"{what} lives on another mesh. Interpolate it onto this one.")
    if isinstance(expression, dolfinx.fem.Function):
        dofmap = expression.function_space.dofmap
        if dofmap.list.shape[1] == 1 and dofmap.bs == np.prod(shape):
            return cell_samples(expression).reshape(count, *shape)
    coefficients = ufl.algorithms.extract_coefficients(expression)
    evaluate = _cell_means if any(f.ufl_element().is_quadrature for f in coefficients) else _middles
    aligned = {f: own for f in coefficients if (own := _with_signs_aligned(f)) is not None}
    if aligned:
        expression_of_axes = ufl.replace(expression, aligned)
        values = evaluate(mesh, expression_of_axes)
        for function in aligned.values():
            function.x.array[:] *= -1
        # Only if the vectors' signs are all one to the expression do they stand for axes.
        other = evaluate(mesh, expression_of_axes)
        is_same = any(
            np.allclose(values, s * other, 1e-4, 0, True) for s in (1, -1)[: 3 - len(shape)]
        )
        if shape and mesh.comm.allreduce(is_same, op=MPI.LAND):
            return values
    return evaluate(mesh, expression)


def _with_signs_aligned(function: object) -> dolfinx.fem.Function | None:
    """A discontinuous copy of a vector field that turns round in cells, and so would cancel."""
    if not isinstance(function, dolfinx.fem.Function) or len(function.ufl_shape) != 1:
        return None
    V = function.function_space
    element = V.ufl_element()
    if element.is_quadrature or V.dofmap.bs == 1 or element.degree not in (1, 2):
        return None
    samples = cell_samples(function)
    opposed = np.einsum("cnk,ck->cn", samples, samples[:, 0]) < 0
    if not V.mesh.comm.allreduce(bool(opposed.any()), op=MPI.LOR):
        return None
    space = dolfinx.fem.functionspace(V.mesh, ("DG", element.degree, function.ufl_shape))
    copy = new_function(space, function.name)
    copy.x.array.reshape(-1, V.dofmap.bs)[space.dofmap.list] = np.where(
        opposed[..., None], -samples, samples
    )
    return copy


def _middles(mesh: dolfinx.mesh.Mesh, expression: ufl.core.expr.Expr) -> Array:
    kind = scalar_type(mesh)
    count = len(cell_nodes(mesh))
    middle = basix.geometry(mesh.basix_cell()).mean(axis=0)[None].astype(mesh.geometry.x.dtype)
    # A constant expression belongs to no mesh until it is multiplied by something that does.
    one = dolfinx.fem.Constant(mesh, kind.type(1.0))
    compiled = dolfinx.fem.Expression(one * expression, middle, dtype=kind)
    values = compiled.eval(mesh, np.arange(count, dtype=np.int32))
    return values.real.reshape(count, *expression.ufl_shape)


def _cell_means(mesh: dolfinx.mesh.Mesh, expression: ufl.core.expr.Expr) -> Array:
    """Quadrature functions have no value at a midpoint, but they can be integrated."""
    shape = expression.ufl_shape
    mean = new_function(dolfinx.fem.functionspace(mesh, ("DG", 0, shape)), "mean")
    integrand = ufl.inner(expression, ufl.TestFunction(mean.function_space))
    size = abs(ufl.JacobianDeterminant(mesh)) * basix.cell.volume(mesh.basix_cell())
    form = dolfinx.fem.form(integrand / size * ufl.dx, dtype=scalar_type(mesh))
    dolfinx.fem.assemble_vector(mean.x.array, form)
    mean.x.scatter_forward()
    return cell_samples(mean).reshape(-1, *shape)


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
