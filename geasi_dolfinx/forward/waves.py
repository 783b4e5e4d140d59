"""Many waves in one tissue, where only their times are needed."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites

# In edge travel times: a smaller gain is not passed on.
EXACT = 1e-4
ROUGH = 0.08  # It leaves a wave late by a fifth of what the mesh itself does.
_CACHED_TARGETS = 512  # So many columns of a table stay in the processor's cache for all beats.
type Share = Callable[[Callable[[int], Any], Sequence[int], MPI.Comm], list]


def over_waves[R](
    work: Callable[[int, Array], R],
    tissue: Tissue,
    starts: Sequence[Sites],
    tolerance: float = ROUGH,
    share: Share = over_ranks,
) -> list[R]:
    """``work`` on the number and the times of the wave from each start. Collective.

    ``share`` deals the waves out to ranks and threads.
    """

    def solve(index: int) -> R:
        sites = starts[index]
        return work(index, tissue.spread(tissue.locate_sites(sites), sites.times, tolerance).times)

    return share(solve, range(len(starts)), tissue.layout.comm)


def earliest(travel: Array, onsets: Array) -> Array:
    """The least of some single waves, for many beats; shaped (beats, targets).

    Args:
        travel: The time from each place to each target, in single precision.
        onsets: Shaped (beats, places), and infinite where a place does not fire.
    """
    times = np.full((len(onsets), travel.shape[1]), np.inf, np.float32)
    _lower(travel, np.ascontiguousarray(onsets, np.float32), times)
    return times


@kernel
def _lower(travel: Array, onsets: Array, times: Array) -> None:
    for first in range(0, travel.shape[1], _CACHED_TARGETS):
        for beat in range(len(onsets)):
            least = times[beat][first : first + _CACHED_TARGETS]
            for place in range(len(travel)):
                onset = onsets[beat, place]
                if onset < np.inf:
                    row = travel[place][first : first + _CACHED_TARGETS]
                    for target in range(len(least)):
                        # Python's min would become a masked store, which is thrice as slow.
                        least[target] = np.minimum(least[target], onset + row[target])
