"""Where and when sites are likely."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array, block_diagonal
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.heart.lining import cavity_lining
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.priors.prior import Prior

_OFF_SURFACE = 0.15  # In edge lengths: how well flat facets stand for a curved surface.
_POOL = 4  # Places drawn for each site, of which those furthest apart are taken.


@dataclass(frozen=True, eq=False)
class Anywhere(Prior):
    """A flat prior on the domain. Its precision stands for the domain's extent.

    Attributes:
        places: Where draws come from; by default, all of the domain's vertices.
        onsets: The earliest and the latest onset of a draw.
        together: If given, the deviation of the onsets from their mean, in ms.
        mean_onset: That mean, if other sites fix it.
        further: Each number of sites is this much less likely than the one before.
    """

    domain: Domain
    places: Array | None = None
    onsets: tuple[float, float] = (0.0, 0.0)
    together: float | None = None
    mean_onset: float | None = None
    further: float = 1.0

    def residual(self, values: Array) -> Array:
        offset = np.zeros_like(values)
        if self.together is not None:
            mean = values[:, -1].mean() if self.mean_onset is None else self.mean_onset
            offset[:, -1] = values[:, -1] - mean
        return offset.ravel()

    def precision(self, solution: Solution) -> Array:
        medium = solution.tissue.medium
        gdim = self.domain.gdim
        count = len(solution.sites)
        # A Gaussian of this deviation has the density of a point that is anywhere in the domain.
        width = self.domain.size / np.sqrt(2 * np.pi)
        across = self.domain.across(solution.sites) / (_OFF_SURFACE * medium.spacing) ** 2
        blocks = np.pad(np.eye(gdim) / width**2 + across, ((0, 0), (0, 1), (0, 1)))
        precision = block_diagonal(list(blocks))
        anytime = (medium.diameter * solution.edge_time / medium.spacing) ** -2
        common = np.full((count, count), 1 / count if self.mean_onset is None else 0.0)
        own = anytime if self.together is None else self.together**-2
        precision[gdim :: gdim + 1, gdim :: gdim + 1] = anytime * common + own * (
            np.eye(count) - common
        )
        return precision

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Up to ``shape[0]`` sites, spread out."""
        locator = self.domain.locator
        places = locator.vertices() if self.places is None else self.places
        pool = locator.points[
            places[rng.permutation(len(places))[: _POOL * shape[0]]], : self.domain.gdim
        ]
        positions = pool[spread_out(pool, shape[0])]
        return self.domain.project(
            np.column_stack([positions, rng.uniform(*self.onsets, len(positions))])
        )


def starting_places(medium: Medium, domain: Domain) -> Array:
    """Vertices where a beat is likely to start: on the chosen surface, else lining the cavities."""
    lining = cavity_lining(medium) if domain.is_whole else None
    return domain.locator.vertices() if lining is None else lining
