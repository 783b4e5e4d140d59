"""What the posterior needs to know of a measurement."""

import copy
from typing import Self

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.misfits.noise import Noise, estimate_noise
from geasi_dolfinx.parameters.block import Rows, Tangent

_ROUNDING = 1e-12  # Keeps the noise of an exact fit positive.


class Misfit:
    """One measurement beside the model, and its noise.

    Attributes:
        probes: Where it reads φ; ``None`` for every vertex.
        separable: Whether each residual depends on essentially one site.
        fixed_noise: If set, it stands in for the noise that each residual suggests.
    """

    probes: Probes | None = None
    separable = False
    fixed_noise: Noise | None = None

    def residual(self, solution: Solution) -> Array:
        """The model's values minus the measured ones, as one vector."""
        raise NotImplementedError

    def push(self, solution: Solution, rows: Rows) -> Array:
        """The residual's derivatives, from those of φ at the probes."""
        raise NotImplementedError

    def pull(self, solution: Solution, load: Array) -> Array:
        """The transpose: the gradient of ``load · residual`` in φ at the probes."""
        raise NotImplementedError

    def jacobian(self, solution: Solution, tangent: Tangent) -> Array:
        """The residual's derivatives in one block's unknowns."""
        return self.push(solution, tangent.rows(self.probes))

    def likely_noise(self, solution: Solution, residual: Array) -> Noise:
        """The noise that a residual suggests."""
        return estimate_noise(residual, _ROUNDING, None, 0)

    def with_noise(self, noise: Noise | None) -> Self:
        """A copy with its noise fixed, or set free again."""
        other = copy.copy(self)
        other.fixed_noise = noise
        return other
