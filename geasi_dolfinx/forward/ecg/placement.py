"""Electrodes that cannot be on a chest round this heart."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from geasi_dolfinx.anatomy.coordinates import Coordinates
from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.forward.ecg.leads import name_key

_HULL_POINTS = 2000  # Enough to outline a heart.
_CROWDED = 0.5  # Of the heart's diagonal: a whole set of chest electrodes spans far more.
_A_SET = 6
_LANDMARKS = tuple(map(name_key, ("RA", "LA", "LL", "V2", "V6")))
_FLAT = 0.15  # The sine below which electrodes lie in a plane, and have no handedness.
# From the apex to the base, and towards the septum: to the left, the back and the head.
_USUAL_POSE = np.array([[-0.5, 0.6, 0.6], [-0.8, -0.55, -0.1]])
_CLEARLY = 0.1  # In the sum of those two cosines.
_MIRRORS = ("left to right", "front to back", "head to foot")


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


def chest_axes(electrodes: Mapping[str, ArrayLike]) -> Array | None:
    """Rows of unit vectors to the patient's left, back and head, if the standard ones are there."""
    by_key = {name_key(name): np.asarray(place, float) for name, place in electrodes.items()}
    if not all(by_key.get(key, np.empty(0)).size == 3 for key in _LANDMARKS):
        return None
    right_arm, left_arm, leg, front, side = map(by_key.__getitem__, _LANDMARKS)
    rough = np.array([left_arm - right_arm, (left_arm + right_arm) / 2 - leg, side - front])
    axes, sizes = np.linalg.qr(rough.T)
    if np.any(np.abs(np.diag(sizes)) <= _FLAT * np.linalg.norm(rough, axis=1)):
        return None
    return (axes * np.sign(np.diag(sizes))).T[[0, 2, 1]]


def mirrored_along(axes: Array, heart: Coordinates) -> str | None:
    """How a left-handed chest is mirrored, if the heart would lie far better in its image."""
    own = np.array([heart.chambers.axis, heart.septal]) @ axes.T
    gains = -2 * np.sum(own * _USUAL_POSE, axis=0)
    return _MIRRORS[gains.argmax()] if gains.max() > _CLEARLY else None
