"""The rigid motion that puts some points onto a mesh."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from geasi_dolfinx.arrays import Array

_STEPS = 15
_DAMPING = 1e-3  # For each point, so that a surface's symmetries move nothing.


class Motion(NamedTuple):
    """The points' common shift, their turn about their centre in degrees, and where they end."""

    shift: Array
    degrees: float
    points: Array


def registered(points: Array, nearest: Callable[[Array], Array]) -> Motion:
    """By Gauss-Newton on their distances, from points in 3D and the nearest ones of the mesh."""
    moved, turn = points.copy(), Rotation.identity()
    radius = np.sqrt(points.var(axis=0).sum()) or 1.0
    for _ in range(_STEPS):
        gaps = nearest(moved) - moved
        lengths = np.linalg.norm(gaps, axis=1, keepdims=True)
        normals, centre = gaps / lengths.clip(min=1e-9 * radius), moved.mean(axis=0)
        weights = 1 / (1 + (lengths / (4 * lengths.mean() + 1e-300)) ** 2)
        rows = weights * np.hstack([normals, np.cross(moved - centre, normals) / radius])
        curvature = rows.T @ rows + _DAMPING * len(rows) * np.eye(6)
        step = np.linalg.solve(curvature, rows.T @ (weights * lengths)[:, 0])
        further = Rotation.from_rotvec(step[3:] / radius)
        moved, turn = centre + step[:3] + further.apply(moved - centre), further * turn
    return Motion((moved - points).mean(axis=0), float(np.degrees(turn.magnitude())), moved)
