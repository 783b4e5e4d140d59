"""A time at every vertex is a mapping system's interpolation of far fewer points."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.spreading import spread_out

_SIZES = (400, 800, 1600)  # Catheter maps have about so many points.
_CHECKED = 400  # Points at which an interpolation is compared with the map.
_RING = 20
# Median errors, as parts of the times' spread, of which a millisecond is 0.03 in a human heart.
_NOISELESS = 0.02  # From all other points. Measured times do not agree that well.
_ENOUGH = 0.03  # From those that are kept.


def informative(points: Array, times: Array, spread: float) -> Array:
    """The fewest points that give the rest by interpolation; all, if each has noise of its own."""
    everything = np.arange(len(points))
    if len(points) <= _SIZES[-1]:
        return everything
    from scipy.interpolate import RBFInterpolator  # It is slow to load, and seldom needed.

    order = spread_out(points, _SIZES[-1])
    rest = np.setdiff1d(everything, order)
    checked = rest[:: 1 + len(rest) // _CHECKED]

    def error(known: Array) -> float:
        # A little smoothing lets points coincide.
        spline = RBFInterpolator(points[known], times[known], _RING, 1e-9, "linear", degree=0)
        return float(np.median(np.abs(spline(points[checked]) - times[checked]))) / spread

    if error(np.setdiff1d(everything, checked)) > _NOISELESS:
        return everything
    return np.sort(order[: next((n for n in _SIZES[:-1] if error(order[:n]) < _ENOUGH), None)])
