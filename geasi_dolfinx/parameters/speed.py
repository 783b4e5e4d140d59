"""One factor on all velocities as an unknown."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.sources.sites import from_sites
from geasi_dolfinx.parameters.block import Block, HeartState, Rows

SPEED_RANGE = (0.05, 20.0)  # Beyond it, a unit is wrong and not the tissue.
_LONGEST_STEP = 0.3  # In the logarithm: times go as its exponential.
_DAMPING = 0.1  # Of its own curvature. It trades against the onsets, along a narrow valley.


class SpeedBlock(Block):
    """The factor's logarithm."""

    name = "speed"

    def apply(self, values: Array, heart: HeartState) -> HeartState:
        return replace(heart, speed=heart.speed * float(np.exp(values[0, 0])))

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        return -from_sites(solution).travel_times(probes)[:, None]

    def damping(self, curvature: Array, solution: Solution, separable: bool) -> Array:
        return _DAMPING * curvature

    def shortened(self, step: Array, solution: Solution) -> Array:
        return step.clip(-_LONGEST_STEP, _LONGEST_STEP)

    def project(self, values: Array) -> Array:
        return values.clip(*np.log(SPEED_RANGE))


def at_speed(speed: float) -> dict[str, Array]:
    """The block's values for a factor."""
    return {SpeedBlock.name: np.log([[speed]])}
