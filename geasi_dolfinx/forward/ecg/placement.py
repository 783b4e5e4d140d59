"""Electrodes that cannot be on a chest round this heart."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from geasi_dolfinx.arrays import Array, in_3d

_HULL_POINTS = 2000  # Enough to outline a heart.
_CROWDED = 0.5  # Of the heart's diagonal: a whole set of chest electrodes spans far more.
_A_SET = 6


def misplaced_electrodes(heart: Array, electrodes: Array) -> str | None:
    """What is wrong with them, in words."""
    sample = heart[:: 1 + len(heart) // _HULL_POINTS]
    places = in_3d(electrodes)[:, : heart.shape[1]]
    try:
        planes = ConvexHull(sample).equations
        inside = int(((places @ planes[:, :-1].T + planes[:, -1]).max(axis=1) < 0).sum())
    except QhullError:  # A flat sheet has no inside.
        inside = 0
    if inside:
        return f"{inside} of the {len(places)} electrodes lie inside the heart"
    span, size = (np.linalg.norm(np.ptp(points, axis=0)) for points in (places, sample))
    if len(places) >= _A_SET and span < _CROWDED * size:
        return f"the electrodes span only {span:.3g}, beside a heart that is {size:.3g} across"
    return None
