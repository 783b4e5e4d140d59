"""What the posterior needs to know of a prior, and the Gaussian one."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.parameters.speed import SpeedBlock


class Prior:
    """What is likely for one block. Its cost is ``residual · precision · residual``."""

    def residual(self, values: Array) -> Array:
        """How far the values lie from the most likely ones, as one vector."""
        raise NotImplementedError

    def precision(self, solution: Solution) -> Array:
        """The inverse of the covariance of the block's unknowns."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Random values."""
        raise NotImplementedError

    def adapted(self, residual: Array, determined: Array) -> "Prior":
        """With the scales that a fit suggests, if it has any that are uncertain.

        ``determined`` says how far the data fix each unknown, from 0 to 1.
        """
        return self


@dataclass(frozen=True, eq=False)
class Normal(Prior):
    """Independent Gaussian unknowns, each with its own ``sd``."""

    sd: Array
    mean: Array | float = 0.0

    def residual(self, values: Array) -> Array:
        return values.ravel() - self.mean

    def precision(self, solution: Solution) -> Array:
        return np.diag(self.sd**-2.0)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.normal(self.mean, self.sd).reshape(shape)


# One factor on all velocities, with its prior. A factor of ten is less than two deviations away.
FREE_SPEED = SpeedBlock(), Normal(np.array([1.5]))
