"""The sites as unknowns."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.sources.sites import from_sites
from geasi_dolfinx.inference.sources.source import Source
from geasi_dolfinx.parameters.block import HeartState, Rows
from geasi_dolfinx.parameters.domain import Domain, as_sites
from geasi_dolfinx.results.part import Finding
from geasi_dolfinx.results.parts import SitesFound
from geasi_dolfinx.sites import Sites

_LONGEST_STEP = 0.08  # Of the mesh's diagonal: further off, a site sees other points.
_LEAST_STRENGTH = 0.01  # Of the mean curvature: damps a site that the data hardly see.
_TOUCHING = 1e-4  # In edge travel times: a smaller correction is rounding, and no wall.
# Of the diagonal. A direction that looks flat is so for only about this far, and a site must not
# earn evidence for more room than that.
_LINEAR_REACH = 0.015


class FreeSites(Source):
    """A row for each site: its coordinates, then its onset in ms."""

    def __init__(self, domain: Domain, beat: int = 0) -> None:
        self.domain = domain
        self.name = f"sites of beat {beat + 1}" if beat else "sites"

    def sites(self, values: Array) -> Sites:
        return as_sites(values)

    def describe(self, values: Array, solution: Solution) -> Finding:
        return SitesFound()

    def rows(
        self, values: Array, before: HeartState, solution: Solution, probes: Probes | None
    ) -> Rows:
        wave = from_sites(solution)
        return wave.site_derivatives if probes is None else wave.site_rows(probes)

    def least_curvature(self, values: Array, medium: Medium) -> Array:
        least = np.zeros(values.shape)
        least[:, :-1] = (_LINEAR_REACH * medium.diameter) ** -2
        return least

    def in_use(self, values: Array, solution: Solution) -> Array:
        return values if solution.active.all() else values[solution.active]

    def in_order(self, values: Array) -> Array:
        return values[np.argsort(values[:, -1], kind="stable")]

    def damping(self, curvature: Array, solution: Solution, separable: bool) -> Array:
        units = self._squared_times(solution)
        strength = (curvature / units).mean(axis=1)
        typical = strength.mean() + 1e-300
        own = strength + _LEAST_STRENGTH * typical if separable else np.full_like(strength, typical)
        return np.outer(own, units)

    def shortened(self, step: Array, solution: Solution) -> Array:
        length = np.linalg.norm(step[:, :-1], axis=1, keepdims=True)
        return step / np.maximum(length / (_LONGEST_STEP * solution.tissue.medium.diameter), 1)

    def project(self, values: Array) -> Array:
        return self.domain.project(values)

    def walls(self, excess: Array, solution: Solution) -> Iterator[tuple[int, Array]]:
        onset = np.eye(excess.shape[1])[-1]
        units = self._squared_times(solution)
        for part in excess * (1 - onset), excess * onset:
            for site in np.flatnonzero(np.sqrt(part**2 @ units) > _TOUCHING * solution.edge_time):
                yield int(site), part[site] / np.linalg.norm(part[site])

    def _squared_times(self, solution: Solution) -> Array:
        """The squared time that one unit of each unknown stands for."""
        slowness = solution.edge_time / solution.tissue.medium.spacing
        return np.array([slowness**2] * self.domain.gdim + [1.0])
