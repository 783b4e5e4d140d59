"""A circuit as a beat's source."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.circuit import CircuitModel, Cover
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.parameters.block import Heart, Rows, Unknowns
from geasi_dolfinx.sites import Sites, no_sites


@dataclass(frozen=True, eq=False)
class CircuitBlock(Unknowns):
    """One unknown: the clock. The tissue decides the wave, and the cycle length its speed."""

    cover: Cover
    cycle: float
    gdim: int
    name: str = "circuit"

    def sites(self, values: Array) -> Sites:
        """It has none."""
        return no_sites(self.gdim)

    def model(self, values: Array, heart: Heart) -> CircuitModel:
        """The wave that goes round the obstacles as the cover does."""
        return CircuitModel(heart.tissue, self.cover, float(values[0, 0]), self.cycle)

    def rows(self, values: Array, before: Heart, solution: Solution, probes: Probes | None) -> Rows:
        return np.isfinite(solution.at(probes))[:, None].astype(float)
