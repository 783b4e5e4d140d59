"""What the optimizer needs to know of a measurement."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inverse.noise import Noise, estimate_noise
from geasi_dolfinx.sensitivity.wave import Wave


@runtime_checkable
class Misfit(Protocol):
    """A measurement of one's own. ``fit`` and ``Optimizer`` minimise its squared residual."""

    def residual(self, wave: Wave) -> Array:
        """The model's values minus the measured ones, as one vector."""
        ...

    def jacobian(self, wave: Wave) -> Array | sparse.sparray:
        """The residual's derivatives, with the columns of ``Wave.jacobian``."""
        ...


class Term:
    """A misfit with all that the loop asks of it. The defaults suit any least-squares problem."""

    separable = False  # Whether each residual depends on essentially one site.

    def residual(self, wave: Wave) -> Array:
        """As in ``Misfit``."""
        raise NotImplementedError

    def jacobian(self, wave: Wave) -> Array:
        """As in ``Misfit``, but dense."""
        raise NotImplementedError

    def noise(self, wave: Wave, residual: Array) -> Noise:
        """The noise that the residual suggests."""
        return estimate_noise(residual, 1e-12, None, 0)

    def factor_column(self, wave: Wave, residual: Array, jacobian: Array) -> Array:
        """The residual's derivative in the logarithm of the velocity factor."""
        step = 1e-3
        faster = Wave(wave._solver, wave.sites, velocity_factor=wave.velocity_factor * np.exp(step))
        return (self.residual(faster) - residual) / step

    def vertex_pull(self, wave: Wave, residual: Array) -> Array:
        """The gradient of half the squared residual in the time at each vertex."""
        raise InputError("Only an ActivationMap or an ECG can add sites. Pass sites=Sites(...).")

    def pull(self, wave: Wave, residual: Array) -> tuple[Array, sparse.csr_array]:
        """That gradient in whichever times the term reads, and those times' Jacobian."""
        return self.vertex_pull(wave, residual), wave._matrix(wave._derivatives)


class UserTerm(Term):
    """A user's ``Misfit``, checked at each call."""

    def __init__(self, misfit: Misfit) -> None:
        self._misfit, self._rows = misfit, 0

    def residual(self, wave: Wave) -> Array:
        residual = np.asarray(self._misfit.residual(wave), dtype=np.float64)
        if residual.ndim != 1 or not residual.size or not np.isfinite(residual).all():
            raise InputError("The misfit's residual must be one vector of finite numbers.")
        self._rows = len(residual)
        return residual

    def jacobian(self, wave: Wave) -> Array:
        given = self._misfit.jacobian(wave)
        jacobian = sparse.csr_array(given).toarray() if sparse.issparse(given) else np.array(given)
        shape = (self._rows, wave.sites.positions.size + len(wave.sites))
        if jacobian.shape != shape or not np.isfinite(jacobian).all():
            raise InputError(
                f"The misfit's Jacobian must be finite with shape {shape}, not {jacobian.shape}. "
                "Build it from wave.jacobian()."
            )
        return jacobian


class JointTerm(Term):
    """Several terms at once, each row with a fixed weight."""

    def __init__(self, terms: Sequence[Term], scales: Sequence[Array]) -> None:
        self._terms, self._scales = terms, scales

    def residual(self, wave: Wave) -> Array:
        pairs = zip(self._terms, self._scales, strict=True)
        return np.concatenate([scale * term.residual(wave) for term, scale in pairs])

    def jacobian(self, wave: Wave) -> Array:
        pairs = zip(self._terms, self._scales, strict=True)
        return np.vstack([scale[:, None] * term.jacobian(wave) for term, scale in pairs])

    def vertex_pull(self, wave: Wave, residual: Array) -> Array:
        parts = np.split(residual, np.cumsum([len(scale) for scale in self._scales])[:-1])
        triples = zip(self._terms, self._scales, parts, strict=True)
        return np.sum([t.vertex_pull(wave, scale * part) for t, scale, part in triples], axis=0)
