"""How much the paced sites tell of other places."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.smooth import extent, matern
from geasi_dolfinx.heart.model import HeartModel


class Kernel(NamedTuple):
    """How what is known at a paced site fades with distance."""

    length: float = 0.42  # Of the heart's extent: 40 mm in a human heart.
    nugget: float = 0.05
    # Of the shift with no calibration: what is left at a paced site, which is 2 mm off.
    near: float = 0.22
    # A power of the variance. The fitted heart reaches further than the process.
    fading: float = 2.0


KERNEL = Kernel()


class Kriging:
    """A Gaussian process of unit variance over a heart, known at some sites."""

    def __init__(self, tissue: Tissue, sites: Array) -> None:
        self._sites = sites
        self._length = KERNEL.length * extent(tissue.layout.points)
        self._inverse = np.linalg.inv(
            self._prior(sites, sites) + KERNEL.nugget * np.eye(len(sites))
        )

    def _prior(self, first: Array, second: Array) -> Array:
        return matern(cdist(first, second), self._length)

    def weights(self, points: Array) -> Array:
        """The weight of each site's value at each point, shaped (points, sites)."""
        return self._prior(points, self._sites) @ self._inverse

    def variance(self, points: Array) -> Array:
        """What is left of the variance at each point: near 0 at a site, and 1 far from all."""
        return 1 - np.einsum("ij,ij->i", self.weights(points), self._prior(points, self._sites))

    def shift(self, points: Array) -> Array:
        """How far an origin there may be from where it appears, relative to no calibration."""
        return np.sqrt(
            KERNEL.near**2 + (1 - KERNEL.near**2) * self.variance(points) ** KERNEL.fading
        )

    def most_telling(self, origins: Array, heart: HeartModel) -> Array:
        """Where one more paced beat would lower the variance at these places most.

        That is on the lining, unless there is none or the catheter has been elsewhere.
        """
        points = heart.layout.points[:, : heart.layout.gdim]
        lining = heart.endocardium if heart.layout.gdim == 3 else None
        reached = heart.skin[cdist(self._sites, points[heart.skin]).argmin(axis=1)]
        is_inside = lining is not None and 2 * np.isin(reached, lining).sum() >= len(reached)
        reachable = points[lining if is_inside else heart.skin]
        options = reachable[np.unique(KDTree(reachable).query(origins)[1])]
        known = self.weights(options) @ self._prior(self._sites, origins)
        shared = self._prior(options, origins) - known
        gains = (shared**2).sum(axis=1) / (self.variance(options) + KERNEL.nugget)
        return np.asarray(options[gains.argmax()])
