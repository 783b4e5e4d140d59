"""A few points that stand for many, and the way back to all."""

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.parallel import thread_count

_POOL = 20_000
_NEAREST = 4


def spread_out(points: Array, count: int, first: int = 0, apart: float = 0.0) -> Array:
    """Indices of up to ``count`` points, each as far as possible from those before it.

    None is nearer to those than ``apart``.
    """
    chosen = [first]
    gaps = np.full(len(points), np.inf)
    columns = np.array(points.T, np.float64, order="C")
    scratch = np.empty(len(points))
    while len(chosen) < count:
        _narrow_gaps(columns, chosen[-1], scratch, gaps)
        farthest = int(gaps.argmax())
        if gaps[farthest] <= apart**2:
            break
        chosen.append(farthest)
    return np.array(chosen)


def spread_over(points: Array, count: int) -> Array:
    """Indices of ``count`` points far apart, from a sample, so that a fine mesh costs no more."""
    stride = 1 + len(points) // _POOL
    return stride * spread_out(points[::stride], count)


def middle_of(points: Array) -> Array:
    """The one of some points that lies nearest to their mean."""
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]


def interpolated(known: Array, values: Array, points: Array, blur: float) -> Array:
    """Values at some points, from those at a few known ones, by the inverse squared distance."""
    ranks = range(1, min(_NEAREST, len(known)) + 1)
    distance, nearest = KDTree(known).query(points, ranks, workers=thread_count())
    weights = 1 / (distance**2 + blur**2)
    return np.einsum("vn,vn...->v...", weights / weights.sum(axis=1)[:, None], values[nearest])


@kernel
def _narrow_gaps(columns: Array, latest: int, squares: Array, gaps: Array) -> None:
    for i in range(len(gaps)):
        squares[i] = 0.0
    for axis in range(len(columns)):
        centre = columns[axis, latest]
        for i in range(len(gaps)):
            squares[i] += (columns[axis, i] - centre) * (columns[axis, i] - centre)
    for i in range(len(gaps)):
        gaps[i] = np.minimum(squares[i], gaps[i])
