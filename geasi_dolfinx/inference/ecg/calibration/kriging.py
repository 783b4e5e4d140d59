"""How much the paced sites tell of other places."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.smooth import extent, matern
from geasi_dolfinx.priors.endocardium import lining_of

_LENGTH = 0.42  # Of the heart's extent: 40 mm in a human heart.
_NUGGET = 0.05
# Of the shift with no calibration: what is left at a paced site, whose own place is 2 mm off.
_NEAR = 0.22
_FADING = 2.0  # A power of the variance. The fitted heart reaches further than the process does.
_SURFACES: WeakKeyDictionary[Tissue, tuple[Array, Array]] = WeakKeyDictionary()


class Kriging:
    """A Gaussian process of unit variance over a heart, known at some sites."""

    def __init__(self, tissue: Tissue, sites: Array) -> None:
        self._tissue = tissue
        self._sites = sites
        self._length = _LENGTH * extent(tissue.layout.points)
        self._inverse = np.linalg.inv(self._prior(sites, sites) + _NUGGET * np.eye(len(sites)))

    def _prior(self, first: Array, second: Array) -> Array:
        return matern(cdist(first, second), self._length)

    def weights(self, points: Array) -> Array:
        """For each point, that of each site's value."""
        return self._prior(points, self._sites) @ self._inverse

    def variance(self, points: Array) -> Array:
        """Near 0 at a site, and 1 far from all."""
        return 1 - np.einsum("ij,ij->i", self.weights(points), self._prior(points, self._sites))

    def shift(self, points: Array) -> Array:
        """How far an origin there may be from where it appears, relative to no calibration."""
        return np.sqrt(_NEAR**2 + (1 - _NEAR**2) * self.variance(points) ** _FADING)

    def most_telling(self, origins: Array) -> Array:
        """Where one more paced beat would lower the variance at these places most."""
        reachable = self._reachable()
        options = reachable[np.unique(KDTree(reachable).query(origins)[1])]
        known = self.weights(options) @ self._prior(self._sites, origins)
        shared = self._prior(options, origins) - known
        return np.asarray(
            options[((shared**2).sum(1) / (self.variance(options) + _NUGGET)).argmax()]
        )

    def _reachable(self) -> Array:
        """The lining; or the whole surface, if there is none or the catheter has been elsewhere."""
        points = self._tissue.layout.points[:, : self._tissue.medium.gdim]
        if self._tissue not in _SURFACES:
            _SURFACES[self._tissue] = _surfaces_of(self._tissue)
        skin, lining = _SURFACES[self._tissue]
        inside = np.isin(skin[cdist(self._sites, points[skin]).argmin(axis=1)], lining)
        return points[lining if 2 * inside.sum() >= len(inside) else skin]


def _surfaces_of(tissue: Tissue) -> tuple[Array, Array]:
    """The vertices that a catheter can touch, and those of the lining if there is one."""
    medium = tissue.medium
    if medium.gdim == 2:
        return medium.locator.vertices(), medium.locator.vertices()
    skin = np.flatnonzero(np.bincount(medium.skin().ravel()))
    lining = lining_of(tissue)
    return skin, skin if lining is None else lining
