"""A circuit as a beat's source."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.anatomy.atrium import Atrium
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.start import Front
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.sources.circuit import Circuit, Cover
from geasi_dolfinx.inference.sources.loops import loops_of
from geasi_dolfinx.inference.sources.source import Source
from geasi_dolfinx.parameters.block import HeartState, Rows
from geasi_dolfinx.results.part import Finding
from geasi_dolfinx.results.parts import Reentry
from geasi_dolfinx.sites import Sites, no_sites


@dataclass(frozen=True, eq=False)
class CircuitSource(Source):
    """One unknown: the clock, in ms. The tissue decides the wave, and the cycle its speed."""

    cover: Cover
    cycle: float
    gdim: int
    name: str = "circuit"

    def sites(self, values: Array) -> Sites:
        return no_sites(self.gdim)

    def describe(self, values: Array, solution: Solution, atrium: Atrium | None = None) -> Finding:
        assert isinstance(solution, Circuit)
        return Reentry(circuit=loops_of(solution, atrium))

    def solve(
        self,
        values: Array,
        heart: HeartState,
        tracer: Tracer | None = None,
        front: Front | None = None,
    ) -> Circuit:
        return Circuit(heart.tissue, self.cover, float(values[0, 0]), self.cycle, front)

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        return np.isfinite(solution.at(probes))[:, None].astype(float)
