"""The misfit that a user has written."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.parameters.block import Tangent

_NUDGE = 1e-3  # For unknowns of order one: well above the solver's single-precision rounding.


class UserMisfit(Misfit):
    """A residual and its Jacobian in the sites, checked at each call."""

    def __init__(
        self,
        residual: Callable[[Solution], Array],
        jacobian: Callable[[Solution], Array | sparse.sparray],
    ) -> None:
        self._residual = residual
        self._jacobian = jacobian
        self._rows = 0

    def residual(self, solution: Solution) -> Array:
        residual = np.asarray(self._residual(solution), dtype=np.float64)
        if residual.ndim != 1 or not residual.size or not np.isfinite(residual).all():
            raise InputError("The misfit's residual must be one vector of finite numbers.")
        self._rows = len(residual)
        return residual

    def jacobian(self, solution: Solution, tangent: Tangent) -> Array:
        if not tangent.of_sites:  # Users are not asked for other derivatives.
            nudged = [self.residual(tangent.moved(step)) for step in _NUDGE * np.eye(tangent.size)]
            return (np.array(nudged) - self.residual(solution)).T / _NUDGE
        given = self._jacobian(solution)
        jacobian = sparse.csr_array(given).toarray() if sparse.issparse(given) else np.array(given)
        shape = (self._rows, tangent.size)
        if jacobian.shape != shape or not np.isfinite(jacobian).all():
            raise InputError(
                f"The misfit's Jacobian must be finite with shape {shape}, not {jacobian.shape}. "
                "Build it from wave.jacobian()."
            )
        return jacobian

    def pull(self, solution: Solution, load: Array) -> Array:
        raise InputError("Only an ActivationMap or an ECG can add sites. Pass sites=Sites(...).")
