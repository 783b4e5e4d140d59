"""What a posterior needs to know of the source of a beat."""

from abc import ABC, abstractmethod

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.eikonal.start import Front
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.sources.sites import SiteWave, from_sites
from geasi_dolfinx.parameters.block import HeartState, Rows, Unknowns
from geasi_dolfinx.parameters.domain import as_parameters
from geasi_dolfinx.results.part import Finding
from geasi_dolfinx.sites import Sites

_NUDGE = 1e-4  # Of an unknown: the sites are plain arithmetic in these, with no solve.


class Source(Unknowns, ABC):
    """The unknowns that one beat has to itself.

    One that enters the muscle at points needs only a ``name``, ``sites`` and ``describe``.
    """

    @abstractmethod
    def sites(self, values: Array) -> Sites:
        """Where and when the wave enters the muscle, for these values of the unknowns."""

    @abstractmethod
    def describe(self, values: Array, solution: Solution) -> Finding:
        """The part of a result that says what was found."""

    def solve(
        self,
        values: Array,
        heart: HeartState,
        tracer: Tracer | None = None,
        front: Front | None = None,
    ) -> Solution:
        """The wave. Its ``front`` is given where another rank has solved it already."""
        return SiteWave(heart.tissue, self.sites(values), heart.speed, heart.mixing, tracer, front)

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        nudges = _NUDGE * np.eye(values.size).reshape(-1, *values.shape)
        moves = [
            as_parameters(self.sites(values + nudge)) - as_parameters(self.sites(values - nudge))
            for nudge in nudges
        ]
        by_unknown = np.reshape(moves, (values.size, -1)).T / (2 * _NUDGE)
        return np.asarray(from_sites(solution).site_rows(probes) @ by_unknown)

    def least_curvature(self, values: Array, medium: Medium) -> Array:
        """For each unknown, what the evidence adds to the curvature of the cost."""
        return np.zeros(values.shape)

    def in_use(self, values: Array, solution: Solution) -> Array:
        """The rows that the wave depends on; ``values`` itself, if that is all of them."""
        return values

    def in_order(self, values: Array) -> Array:
        """The rows of the unknowns, in the order that a result lists them in."""
        return values
