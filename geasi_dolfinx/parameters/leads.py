"""The lead fields as unknowns: where the electrodes lie, their gains, and the body between."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Mixing, Probes, Solution
from geasi_dolfinx.parameters.block import Block, HeartState, Rows

_DAMPING = 0.01  # Of the mean curvature: the leads are linear in these unknowns.


class LeadBlock(Block):
    """Each of the leads' modes is a sum of basis fields, of which the given modes come first.

    Args:
        modes: Their number.
        amplitudes: For each basis field and each of the leading modes, one unknown's worth.
    """

    name = "leads"

    def __init__(self, modes: int, amplitudes: Array) -> None:
        self._given = np.eye(len(amplitudes), modes)
        self.amplitudes = amplitudes
        self.fields, self.modes = np.nonzero(amplitudes)
        self.size = len(self.fields)

    def apply(self, values: Array, heart: HeartState) -> HeartState:
        matrix = self._given.copy()
        matrix[self.fields, self.modes] += values[0] * self.amplitudes[self.fields, self.modes]
        return replace(heart, mixing=Mixing(matrix))

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        return np.zeros((len(solution.at(probes)), self.size))

    def damping(self, curvature: Array, solution: Solution, separable: bool) -> Array:
        return np.full_like(curvature, _DAMPING * curvature.mean())
