"""How a circuit's phase winds round a mesh, and the least cut after which it does not.

Along each edge the phase gains a whole number of laps. It unwraps if no closed way gains any. The
least cut is then L1 phase unwrapping, which successive minimum cuts solve exactly (Bioucas-Dias and
Valadão, IEEE Trans. Image Process. 16:698, 2007). It needs no surface, and ends double loops too.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.graph import groups

_UNITS = 200  # Of the mean cost, as flows are whole numbers.
_FLOORS = 5  # A way that gains a multiple of so many laps would go unseen.


@dataclass(frozen=True, eq=False)
class Winding:
    """The edges of a mesh.

    Attributes:
        ends: Shaped (2, edges).
        laps: What the phase gains from the first end to the second, beyond the nearer way round.
        of_cells: Each cell's edges.
        sections: The size of the cut through each edge: a length on a surface, an area in a solid.
    """

    ends: Array
    laps: Array
    of_cells: Array
    sections: Array

    @classmethod
    def of(cls, points: Array, cells: Array, sizes: Array, phase: Array) -> "Winding":
        """From cells whose corners ascend, their areas or volumes, and a phase from 0 to 1."""
        first, second = zip(*combinations(range(cells.shape[1]), 2), strict=True)
        keys = cells[:, first].astype(np.int64) * len(points) + cells[:, second]
        keys, of_cells = np.unique(keys, return_inverse=True)
        ends = np.array(np.divmod(keys, len(points)), np.int32)
        lengths = np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1)
        shares = np.bincount(of_cells.ravel(), sizes.repeat(len(first)))
        laps = np.rint(phase[ends[0]] - phase[ends[1]]).astype(np.int32)
        return cls(ends, laps, of_cells, shares / lengths.clip(min=1e-9))

    def edges_of(self, is_open: Array) -> Array:
        """Whether each edge belongs to any open cell."""
        return np.bincount(self.of_cells[is_open].ravel(), minlength=len(self.laps)) > 0

    def winds(self, is_open: Array) -> bool:
        """Whether some closed way through the open cells gains a lap."""
        usable = self.edges_of(is_open)
        first, second = self.ends[:, usable & (self.laps == 0)]
        patches = groups(first, second, self.ends.max() + 1)
        seam = usable & (self.laps != 0)
        names, ends = np.unique(patches[self.ends[:, seam]], return_inverse=True)
        floors = np.arange(_FLOORS)[:, None]
        below = ends[0] * _FLOORS + floors
        above = ends[1] * _FLOORS + (floors + self.laps[seam]) % _FLOORS
        joined = groups(below.ravel(), above.ravel(), len(names) * _FLOORS).reshape(-1, _FLOORS)
        return bool((joined[:, 0] == joined[:, 1]).any())

    def least_cut(self, is_open: Array, tolls: Array) -> Array:
        """The edges whose removal unwraps the open cells; ``tolls`` multiply their sections."""
        edges = np.flatnonzero(self.edges_of(is_open))
        costs = (tolls * self.sections)[edges]
        costs = np.ceil(_UNITS * costs / costs.mean()).astype(np.int32)
        (first, second), count = self.ends[:, edges], self.ends.max() + 1
        gains = self.laps[edges].copy()
        while True:
            is_raised = _best_raise(first, second, gains, costs, count).astype(np.int32)
            trial = gains + is_raised[first] - is_raised[second]
            if np.abs(trial) @ costs.astype(np.int64) >= np.abs(gains) @ costs.astype(np.int64):
                return edges[gains != 0]
            gains = trial


def _best_raise(first: Array, second: Array, gains: Array, costs: Array, count: int) -> Array:
    """The vertices that, put one lap later, lower the cost of all gains most."""
    is_level = gains == 0
    slopes = np.sign(gains) * costs
    price = (np.bincount(first, slopes, count) - np.bincount(second, slopes, count)).astype(int)
    source, sink = count, count + 1
    wish, refuse = np.flatnonzero(price < 0), np.flatnonzero(price > 0)
    tails = np.r_[first[is_level], second[is_level], np.full_like(wish, source), refuse]
    heads = np.r_[second[is_level], first[is_level], wish, np.full_like(refuse, sink)]
    sizes = np.r_[costs[is_level], costs[is_level], -price[wish], price[refuse]]
    places = tails.astype(np.int32), heads.astype(np.int32)
    capacity = sparse.csr_array((sizes.astype(np.int32), places), (count + 2, count + 2))
    left = capacity - maximum_flow(capacity, source, sink).flow
    left.eliminate_zeros()
    return np.isin(np.arange(count), breadth_first_order(left, source, return_predecessors=False))
