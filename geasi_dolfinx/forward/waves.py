"""Many waves in one tissue, where only their times are needed."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites

# In edge travel times: a smaller gain is not passed on.
EXACT = 1e-4
ROUGH = 0.08  # It leaves a wave late by a fifth of what the mesh itself does.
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
