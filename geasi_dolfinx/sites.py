"""Where and when waves start."""

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array, as_points, one_for_each


class Sites:
    """Activation sites: a position and an onset time each. They cannot be changed.

    Args:
        positions: One row a site, with 2 or 3 coordinates in the mesh's unit.
        times: The onsets in ms. One number stands for all sites.
    """

    def __init__(self, positions: ArrayLike, times: ArrayLike = 0.0) -> None:
        self._positions = as_points(positions, "The sites' positions")
        self._times = one_for_each(times, len(self._positions), "The sites' times")
        self._positions.flags.writeable = self._times.flags.writeable = False

    @property
    def positions(self) -> Array:
        """The positions, one row a site."""
        return self._positions

    @property
    def times(self) -> Array:
        """The onsets in ms."""
        return self._times

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, which: int | slice | Array | list[int]) -> "Sites":
        return Sites(self._positions[which], self._times[which])

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(
            np.vstack([self._positions, other.positions]), np.append(self._times, other.times)
        )

    def __repr__(self) -> str:
        positions, times = self._positions.round(6).tolist(), self._times.round(3).tolist()
        return f"Sites(positions={positions}, times={times})"


class _NoSites(Sites):
    def __init__(self, gdim: int) -> None:
        self._positions = np.empty((0, gdim))
        self._times = np.empty(0)


def no_sites(gdim: int) -> Sites:
    """What a circuit has. ``Sites`` refuses that, as no wave could start from them."""
    return _NoSites(gdim)
