"""What the posterior needs to know of a prior, and the Gaussian one."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Solution


class Prior(Protocol):
    """What is likely for one block. Its cost is ``residual · precision · residual``."""

    def residual(self, values: Array) -> Array:
        """How far the values lie from the most likely ones, as one vector."""
        ...

    def precision(self, solution: Solution) -> Array:
        """The inverse of the covariance of the block's unknowns."""
        ...

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Random values."""
        ...


@dataclass(frozen=True, eq=False)
class Normal:
    """Independent Gaussian unknowns, each with its own ``sd``."""

    sd: Array
    mean: Array | float = 0.0

    def residual(self, values: Array) -> Array:
        return values.ravel() - self.mean

    def precision(self, solution: Solution) -> Array:
        return np.diag(self.sd**-2.0)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.normal(self.mean, self.sd).reshape(shape)


# Of the logarithm of a speed factor. A factor of ten is less than two deviations away.
ANY_SPEED = Normal(np.array([1.5]))
