"""UFL expressions as one value a cell."""

import dolfinx
import numpy as np
import ufl

from geasi_dolfinx.arrays import Array, as_numbers
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.compat import cell_nodes


def cell_samples(function: dolfinx.fem.Function) -> Array:
    """A nodal function's values in this rank's cells, shaped (cells, nodes, components)."""
    dofmap = function.function_space.dofmap
    return function.x.array.real.reshape(-1, dofmap.bs).take(dofmap.list, axis=0)


def cell_function(mesh: dolfinx.mesh.Mesh, values: Array, name: str) -> dolfinx.fem.Function:
    """The piecewise constant function with a value for each of this rank's cells."""
    space = dolfinx.fem.functionspace(mesh, ("DG", 0, values.shape[1:]))
    function = dolfinx.fem.Function(space, name=name)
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
    if any(function.ufl_element().is_quadrature for function in coefficients):
        return _cell_means(mesh, expression)
    tdim = mesh.topology.dim
    # A constant expression belongs to no mesh until it is multiplied by something that does.
    one = dolfinx.fem.Constant(mesh, dolfinx.default_scalar_type(1.0))
    compiled = dolfinx.fem.Expression(one * expression, np.full((1, tdim), 1 / (tdim + 1)))
    return compiled.eval(mesh, np.arange(count, dtype=np.int32)).real.reshape(count, *shape)


def _cell_means(mesh: dolfinx.mesh.Mesh, expression: ufl.core.expr.Expr) -> Array:
    """Quadrature functions have no value at a midpoint, but they can be integrated."""
    shape = expression.ufl_shape
    mean = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, shape)))
    integrand = ufl.inner(expression, ufl.TestFunction(mean.function_space))
    size = abs(ufl.JacobianDeterminant(mesh)) / (6 if mesh.topology.dim == 3 else 2)
    dolfinx.fem.assemble_vector(mean.x.array, dolfinx.fem.form(integrand / size * ufl.dx))
    mean.x.scatter_forward()
    return cell_samples(mean).reshape(-1, *shape)


def cell_tag_values(mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags) -> Array:
    """The tag of each of this rank's cells, ghosts included; -1 where there is none. Collective."""
    if not isinstance(tags, dolfinx.mesh.MeshTags) or tags.dim != mesh.topology.dim:
        raise InputError("Regions must be MeshTags of the mesh's cells.")
    values = dolfinx.la.vector(mesh.topology.index_map(tags.dim), dtype=np.float64)
    values.array[:] = -1
    values.array[tags.indices] = tags.values
    values.scatter_forward()
    return values.array.astype(np.int64)
