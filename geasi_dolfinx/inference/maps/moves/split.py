"""Two sites in place of one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.forward.sources.sites import from_sites
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.inference.maps.moves.site_move import SiteMove
from geasi_dolfinx.inference.maps.surroundings import Surroundings
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.sites import Sites


@dataclass(frozen=True)
class Split(SiteMove):
    """Puts a pair to either side of the site, and others further along its paths."""

    directions: int = 48  # For the first, about 30° apart on a sphere; the descent does the rest.
    # Of the fronts that the others lie on, in edge travel times.
    ages: tuple[float, ...] = (1.2, 2.6, 4.5)

    def starts(self, around: Surroundings, rng: np.random.Generator) -> list[Sites]:
        assert around.present is not None
        return [self._twins(around, around.present), *self._forks(around, around.present)]

    def _twins(self, around: Surroundings, present: Trial) -> Sites:
        """The direction and the width that gain most to first order, if the site may adapt too."""
        own = present.beat.columns()
        directions = even_directions(present.posterior.domain.gdim, self.directions)
        changes = -np.abs(own[:, :-1] @ directions.T)
        count = own.shape[1]
        both = around.noise.curvature(np.hstack([own, changes]))
        adapted = np.linalg.lstsq(both[:count, :count], both[:count, count:], rcond=1e-9)[0]
        slopes = (around.noise.pull @ (own @ adapted - changes)).clip(min=0)
        sizes = np.diag(both)[count:] - np.sum(both[:count, count:] * adapted, axis=0)
        widths = slopes / (sizes + 1e-9)
        best = (slopes * widths).argmax()
        spacing = present.posterior.tissue.medium.spacing
        offset = directions[best] * np.clip(widths[best], spacing, max(self.ages) * spacing)
        return Sites(present.sites.positions + np.outer([1, -1], offset), present.sites.times[0])

    def _forks(self, around: Surroundings, present: Trial) -> Iterator[Sites]:
        """Two sites that are seen from opposite sides look like one that is deeper and earlier.

        A pair on that one's front explains the map about as well, and is free to do better.
        """
        solution = from_sites(present.solution)
        points = solution.tissue.layout.points[:, : present.posterior.domain.gdim]
        traffic = solution.traffic(around.misfit.map.probes, present.beat.shares()[:, 0])
        age = (solution.times - present.sites.times[0]) / solution.edge_time
        for wanted in self.ages:
            front = np.flatnonzero((traffic > 0) & (np.abs(age - wanted) < 0.5))
            if len(front) < 2:
                continue
            weights = traffic[front]
            x = points[front] - np.average(points[front], axis=0, weights=weights)
            side = x @ np.linalg.eigh((x.T * weights) @ x)[1][:, -1] > 0
            if side.any() and not side.all():
                centres = [np.average(x[h], axis=0, weights=weights[h]) for h in (side, ~side)]
                pair = [front[np.linalg.norm(x - centre, axis=1).argmin()] for centre in centres]
                yield Sites(points[pair], solution.times[pair])
