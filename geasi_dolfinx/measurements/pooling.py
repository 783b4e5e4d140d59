"""Many points in one cell say no more than their mean does, as a wave is linear there."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.geometry.locate import Located

FEWEST = 8  # In a cell. Among fewer, a wrong time cannot be told without a model.
_WRONG = 6.0  # Median distances from a pool's median: four deviations of Gaussian noise.
_PLAUSIBLE = 0.1  # In spreads of the map's times: a point that is this near is never wrong.


class Pools(NamedTuple):
    """Points that stand for those of a map: each for all in its cell, or for one alone.

    Attributes:
        of_point: For each of the map's points its pool, or -1 if it is far from the rest of it.
        times: The weighted mean in each, in ms.
        weights: The sum in each.
    """

    of_point: Array
    located: Located
    times: Array
    weights: Array


def pooled(
    located: Located, times: Array, weights: Array, cycle: float | None, spread: float | None
) -> Pools:
    """Pools in the order of their first points. With no ``spread``, in ms, no time is wrong."""
    own = np.arange(len(times))
    _, first, cell, count = np.unique(
        located.cells, return_index=True, return_inverse=True, return_counts=True
    )
    leaders, pool = np.unique(np.where(count[cell] < FEWEST, own, first[cell]), return_inverse=True)
    if len(leaders) == len(times):
        return Pools(own, located, times, weights)
    middle = times[leaders]
    for _ in range(2):  # Round a cycle, the first point may be a wrong one on the far side.
        middle = middle + _medians(pool, wrapped(times - middle[pool], cycle))
    offsets = wrapped(times - middle[pool], cycle)
    is_kept = np.ones(len(times), bool)
    if spread is not None:
        scatter = _medians(pool, np.abs(offsets))
        # That of a few points may be far too small by chance.
        scatter = scatter.clip(min=np.median(scatter[np.bincount(pool) > 1]))
        reach = np.maximum(_WRONG * scatter, _PLAUSIBLE * spread)
        is_kept = np.abs(offsets) <= reach[pool]
    totals = np.bincount(pool, is_kept * weights)

    def mean(values: Array) -> Array:
        return np.bincount(pool, is_kept * weights * values) / totals

    points, corners = (
        np.column_stack([*map(mean, v.T)]) for v in (located.points, located.weights)
    )
    places = Located(points, located.cells[leaders], corners, mean(located.distance))
    return Pools(np.where(is_kept, pool, -1), places, middle + mean(offsets), totals)


def _medians(pool: Array, values: Array) -> Array:
    """The middle value of each pool; the upper one of two."""
    counts = np.bincount(pool)
    return values[np.lexsort((values, pool))][np.cumsum(counts) - (counts + 1) // 2]
