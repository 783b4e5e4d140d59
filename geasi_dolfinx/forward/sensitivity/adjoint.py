"""The derivative of a UFL functional of the activation, in the coefficients of D.

The functional's derivative is a load on the vertices. One sweep against the wave carries that to
each cell's D⁻¹. From there the chain rule leads to D, and through its formula to any coefficient.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from geasi_dolfinx.arrays import Array, format_point
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx, ufl
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.geometry.forms.functionals import (
    Coefficient,
    Derivative,
    coefficients_of,
    summed,
)
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.parallel import errors_shared, require_same

_HALVED_OFF_DIAGONAL = np.array([1, 1, 1, 0.5, 0.5, 0.5])


def functional_gradient(
    wave: Solution,
    activation: dolfinx.fem.Function,
    form: ufl.Form,
    coefficients: Sequence[Coefficient],
) -> list[dolfinx.fem.Function | Array]:
    """The derivative of ``form`` in each coefficient, as ``Wave.gradient`` describes it.

    ``activation`` is the Function that stands for the wave's times in the form. Collective.
    """
    layout, reading = wave.tissue.space, wave.tissue.reading
    mesh = layout.V.mesh
    if not isinstance(form, ufl.Form) or form.arguments():
        raise InputError(
            "Expected a UFL functional, with no test function and not yet compiled, such as "
            "(wave.activation - measured) ** 2 * ufl.dx."
        )
    in_form = coefficients_of(form)
    if not _is_among(activation, in_form):
        raise InputError(
            "The form is not written in this wave's activation. Each Wave has a Function of its "
            "own, so write the form anew with wave.activation."
        )
    in_tissue = reading.field.coefficients if reading else []
    for coefficient in coefficients:
        _require_differentiable(coefficient, in_tissue, in_form)
    require_same(layout.comm, sites=wave.sites)
    with errors_shared(layout.comm):
        if reading and not reading.is_current():
            raise InputError(
                "The coefficients of D have changed since it was read for this wave. Call "
                "solver.update(), and make a new Wave."
            )
    load = layout.gather(summed(mesh, activation, Derivative(mesh, form, activation).share()))
    if not np.isfinite(load).all():
        where = format_point(layout.points[np.isfinite(load).argmin(), : layout.gdim])
        raise InputError(
            f"The form is NaN or infinite near {where}. Where no wave arrives, the activation is "
            "infinite: leave those cells out of its measure, as with dx(tag)."
        )
    weights = layout.scatter_cells(_in_tensors(wave, load)) * layout.pieces

    def share(coefficient: Coefficient) -> Array:
        terms = []
        if reading and _is_among(coefficient, in_tissue):
            own = weights if reading.is_tensor else np.trace(weights, axis1=1, axis2=2)
            terms.append(reading.field.pull(own, coefficient))
        if _is_among(coefficient, in_form):
            terms.append(Derivative(mesh, form, coefficient).share())
        return np.sum(terms, axis=0)

    return [summed(mesh, coefficient, share(coefficient)) for coefficient in coefficients]


def _in_tensors(wave: Solution, load: Array) -> Array:
    """The gradient of ``load · times`` in D, shaped (the layout's cells, gdim, gdim)."""
    medium, gdim = wave.tissue.medium, wave.tissue.medium.gdim
    in_metric = wave.pull(load)
    crossed = np.flatnonzero(in_metric.any(axis=1))
    metric = medium.metric_matrices(crossed)
    # With M = D⁻¹, δM = -M δD M.
    pulled = -metric @ (in_metric[crossed] * _HALVED_OFF_DIAGONAL)[:, FULL] @ metric
    gradient = np.zeros((len(medium.conducts), gdim, gdim))
    gradient[np.flatnonzero(medium.conducts)[crossed]] = pulled[:, :gdim, :gdim]
    return gradient


def _is_among(coefficient: Coefficient, others: Sequence[Coefficient]) -> bool:
    return any(coefficient is other for other in others)


def _require_differentiable(
    coefficient: Coefficient, in_tissue: Sequence[Coefficient], in_form: Sequence[Coefficient]
) -> None:
    if not isinstance(coefficient, dolfinx.fem.Function | dolfinx.fem.Constant):
        raise InputError(
            f"A gradient is taken in a Function or a Constant, not a {type(coefficient).__name__}."
        )
    is_frozen = any(_is_among(coefficient, getattr(c, "geasi_made_from", ())) for c in in_tissue)
    if is_frozen or not _is_among(coefficient, [*in_tissue, *in_form]):
        name = getattr(coefficient, "name", "the Constant")
        raise InputError(
            f"The solver's D is not written in {name}. Write D as a UFL expression of it: "
            "conduction_tensor and interpolation keep only its values."
        )
