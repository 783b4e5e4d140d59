"""The sites as unknowns."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Model, Probes, Solution
from geasi_dolfinx.parameters.block import Heart, Rows, Unknowns
from geasi_dolfinx.parameters.domain import Domain, as_sites
from geasi_dolfinx.sites import Sites

_LONGEST_STEP = 0.08  # Of the mesh's diagonal: further off, a site sees other points.
_LEAST_STRENGTH = 0.01  # Of the mean curvature: damps a site that the data hardly see.
_TOUCHING = 1e-4  # In edge travel times: a smaller correction is rounding, and no wall.


class SiteBlock(Unknowns):
    """A row for each site: its coordinates, then its onset in ms."""

    def __init__(self, domain: Domain, beat: int = 0) -> None:
        self.domain = domain
        self.name = f"sites of beat {beat + 1}" if beat else "sites"

    def sites(self, values: Array) -> Sites:
        """Those that the values stand for."""
        return as_sites(values)

    def model(self, values: Array, heart: Heart) -> Model:
        """The beat that starts from these sites."""
        return Model(heart.tissue, as_sites(values), heart.speed, heart.mixing)

    def rows(self, values: Array, before: Heart, solution: Solution, probes: Probes | None) -> Rows:
        return solution.site_derivatives if probes is None else solution.site_rows(probes)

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
