"""Many waves in one tissue, where only their times are needed."""

from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.bundle import propagate_bundle
from geasi_dolfinx.forward.eikonal.lanes import LANES
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites


class Accuracy(NamedTuple):
    """How closely waves are solved.

    Attributes:
        tolerance: In edge travel times: a smaller gain is not passed on.
        reach: Of the diagonal. Waves whose sites lie further apart, on average, run against each
            other in so many cells that they are solved sooner one by one.
    """

    tolerance: float
    reach: float


EXACT = Accuracy(1e-4, 0.16)
ROUGH = Accuracy(0.08, 0.22)  # It leaves a wave late by a fifth of what the mesh itself does.

type Share = Callable[[Callable[[Array], list], Sequence[Array], MPI.Comm], list[list]]


def over_waves[R](
    work: Callable[[int, Array], R],
    tissue: Tissue,
    starts: Sequence[Sites],
    accuracy: Accuracy = ROUGH,
    share: Share = over_ranks,
    located: Sequence[Located] | None = None,
) -> list[R]:
    """``work`` on the number and the times of the wave from each start. Collective.

    ``share`` deals out the bundles, which do not depend on the ranks or the threads. ``located``
    gives each start's sites in the tissue, if they have been found already.
    """
    if not starts:
        return []

    def solve(bundle: Array) -> list[tuple[int, R]]:
        found = [located[k] if located else tissue.locate_sites(starts[k]) for k in bundle]
        waves = _times(tissue, [starts[index] for index in bundle], found, accuracy)
        return [(index, work(index, times)) for index, times in zip(bundle, waves, strict=True)]

    places = np.array([sites.positions[sites.times.argmin()] for sites in starts])
    parts = share(solve, _bundles(np.arange(len(starts)), places), tissue.layout.comm)
    found = dict(pair for part in parts for pair in part)
    return [found[index] for index in range(len(starts))]


def _bundles(indices: Array, places: Array) -> list[Array]:
    """Groups of waves that start near each other, by halving across the longest axis."""
    if len(indices) <= LANES:
        return [indices]
    offsets = places[indices] - places[indices].mean(axis=0)
    axis = np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
    in_order = indices[np.argsort(offsets @ axis, kind="stable")]
    half = LANES * ((len(indices) + LANES - 1) // (2 * LANES))
    return _bundles(in_order[:half], places) + _bundles(in_order[half:], places)


def _times(
    tissue: Tissue, starts: Sequence[Sites], located: Sequence[Located], accuracy: Accuracy
) -> list[Array]:
    if 2 * len(starts) <= LANES or _apart(starts) > accuracy.reach * tissue.medium.diameter:
        pairs = zip(located, starts, strict=True)
        return [tissue.spread(x, sites.times, accuracy.tolerance).times for x, sites in pairs]
    firsts = [sites.times.min() for sites in starts]  # Single precision needs clocks near zero.
    times = np.full((len(tissue.layout.points), LANES), np.inf, np.float32)
    for lane, sites in enumerate(starts):
        times[:, lane] = tissue.started(located[lane], sites.times - firsts[lane]).times
    propagate_bundle(tissue.medium, times, accuracy.tolerance)
    return [first + times[:, lane].astype(np.float64) for lane, first in enumerate(firsts)]


def _apart(starts: Sequence[Sites]) -> float:
    """The mean, over pairs of waves, of how far a site of one can be from any of the other."""
    pairs = permutations(starts, 2)
    return float(np.mean([cdist(a.positions, b.positions).min(axis=1).max() for a, b in pairs]))
