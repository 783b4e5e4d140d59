"""Vector fields that stand for axes: their signs mean nothing, and must not cancel in a cell."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.fenics import dolfinx, ufl
from geasi_dolfinx.geometry.compat import new_function
from geasi_dolfinx.geometry.directions import unit_vectors

_SQUARE = 0.05  # A cosine. Nearer to a right angle a node fades out, so that nothing jumps there.
_PRODUCTS = ("Product", "Division")
_LINEAR = (
    *("Sum", "ListTensor", "Indexed", "ComponentTensor", "IndexSum"),
    *("Variable", "Grad", "Conj", "Real"),
)
type Parities = frozenset[int]  # 0 if even, 1 if odd; both for zero, and none if it is neither.
_EVEN, _ODD = frozenset({0}), frozenset({1})


def axes_in(expression: ufl.core.expr.Expr) -> list[dolfinx.fem.Function]:
    """The nodal vector fields that may be turned round without changing a tensor, or a direction.

    That is read from the formula and never from values, so no value can switch it.
    """
    coefficients = ufl.algorithms.extract_coefficients(expression)
    vectors = [f for f in coefficients if len(f.ufl_shape) == 1]
    nodal = [f for f in vectors if _is_nodal(f.function_space)]
    if not (nodal and expression.ufl_shape):
        return []
    lowered = ufl.algorithms.apply_algebra_lowering.apply_algebra_lowering(expression)
    harmless = _EVEN | _ODD if len(expression.ufl_shape) == 1 else _EVEN
    groups = (set(some) for k in range(len(vectors)) for some in combinations(vectors, k + 1))
    free = set().union(*(some for some in groups if _parities(lowered, some) & harmless))
    return [f for f in nodal if f in free]


def _is_nodal(V: dolfinx.fem.FunctionSpace) -> bool:
    element = V.ufl_element()
    return not element.is_quadrature and V.dofmap.bs > 1 and element.degree in (1, 2)


def _parities(expression: ufl.core.expr.Expr, turned: set[dolfinx.fem.Function]) -> Parities:
    """What an expression does when these functions change sign together."""
    found: dict[object, Parities] = {}
    for node in ufl.corealg.traversal.unique_post_traversal(expression):
        kind, parts = type(node).__name__, [found[operand] for operand in node.ufl_operands]
        if kind in ("Zero", "MultiIndex", "Label"):
            own = _EVEN | _ODD
        elif not parts:
            own = _ODD if node in turned else _EVEN
        elif kind in _LINEAR:
            own = frozenset.intersection(*parts)
        elif kind in _PRODUCTS:
            own = frozenset(a ^ b for a in parts[0] for b in parts[1])
        elif kind == "Abs":
            own = parts[0] and _EVEN
        elif kind == "Power" and isinstance(node.ufl_operands[1], ufl.classes.IntValue):
            own = frozenset(a * int(node.ufl_operands[1]) % 2 for a in parts[0])
        elif kind == "Conditional":
            own = parts[0] and parts[1] & parts[2]
        else:
            own = _EVEN.intersection(*parts)
        found[node] = own
    return found[expression]


class AlignedCopy:
    """A discontinuous copy of a vector field, in which the nodes of each cell point one way.

    Attributes:
        function: The copy, as of the last ``update``.
    """

    def __init__(self, field: dolfinx.fem.Function) -> None:
        V = field.function_space
        space = dolfinx.fem.functionspace(V.mesh, ("DG", V.ufl_element().degree, field.ufl_shape))
        self.function = new_function(space, field.name)
        self._field = field
        self._nodes, self._copies, self._width = V.dofmap.list, space.dofmap.list, V.dofmap.bs

    def update(self) -> None:
        """Read the field."""
        samples = self._field.x.array.real.reshape(-1, self._width)[self._nodes]
        unit = unit_vectors(samples)
        cosines = np.einsum("cnk,ck->cn", unit, unit[:, 0])
        self._signs = (cosines / _SQUARE).clip(-1, 1)[..., None]
        self._signs[~unit[:, 0].any(axis=1)] = 1
        self.function.x.array.reshape(-1, self._width)[self._copies] = self._signs * samples

    def pull(self, gradient: Array) -> Array:
        """From a gradient in the copy's unknowns to this rank's share of that in the field's."""
        total = np.zeros_like(self._field.x.array).reshape(-1, self._width)
        np.add.at(total, self._nodes, self._signs * gradient.reshape(-1, self._width)[self._copies])
        return total.ravel()
