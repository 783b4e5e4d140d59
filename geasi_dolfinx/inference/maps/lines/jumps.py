"""A first reading of a map, with no wave: which neighbouring points no conduction could join."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.sources.circuit import laps_in_cells
from geasi_dolfinx.geometry.graph import Graph
from geasi_dolfinx.misfits.map import MapMisfit


class JumpRule(NamedTuple):
    """When the times of two neighbours are too far apart."""

    slack: float = 14.0  # In ms, for noise. Healthy measured hearts have steps of about this size.
    # Times the pace that a quarter of all neighbours exceed: about a third of the speed.
    slowest: float = 1.7
    alone: float = 0.6  # A point that jumps against this share of its rim is a wrong annotation.


JUMPS = JumpRule()


class Neighbours:
    """Points whose nearest vertices touch, along a mesh that may have been cut.

    Attributes:
        owners: For each vertex, its nearest point; -1 if it has none.
        pairs: The neighbours, in two rows.
        rims: How many edges join each pair.
        distances: Between the points of each pair.
    """

    def __init__(self, graph: Graph, vertices: Array, used: Array) -> None:
        rows = np.flatnonzero(used)
        reach, nearest = graph.nearest(vertices[rows])
        self.owners = np.append(rows, -1)[nearest]
        low, high = np.sort(self.owners[graph.ends], axis=0)
        between = np.flatnonzero((low != high) & (low >= 0))
        keys, pair, self.rims = np.unique(
            low[between] * len(used) + high[between], return_inverse=True, return_counts=True
        )
        self.pairs = np.array(np.divmod(keys, len(used)))
        self.distances = np.full(len(keys), np.inf)
        ways = reach[graph.ends[:, between]].sum(axis=0) + graph.lengths[between]
        np.minimum.at(self.distances, pair, ways)


class JumpChain(NamedTuple):
    """Neighbours along one line.

    Attributes:
        size: The sum of their excess.
        sides: For each of the map's points, 1 or -1 if it lies beside the line, and else 0.
        witnesses: The points on the side that has fewer. One alone may be a wrong annotation.
        is_core: Whether the times gain a cycle round it.
    """

    size: float
    sides: Array
    witnesses: int
    is_core: bool


class Reading:
    """One map's jumps, in a medium with some cells cut out.

    Attributes:
        is_right: False for the points that are taken for wrong annotations.
        near: The neighbours among the others.
        rises: For each pair, the second's time less the first's.
        pace: The most time that conduction is taken to need for a unit of length.
        excess: How much of each rise no conduction explains; negative if it all does.
    """

    def __init__(
        self, medium: Medium, misfit: MapMisfit, cut: Array | None = None, pace: float | None = None
    ) -> None:
        cut = medium.blocked if cut is None else cut
        self.medium = medium
        self.misfit = misfit
        self._cells = np.delete(medium.mesh.cells, cut, axis=0)
        self.graph = graph = Graph.of(medium.mesh.points, self._cells) if len(cut) else medium.graph
        count = len(misfit.times)
        self.is_right = np.ones(count, bool)
        while True:
            self.near = near = Neighbours(graph, misfit.probes.nearest, self.is_right)
            self.rises = self.rise(*near.pairs)
            paces = np.abs(self.rises) / near.distances
            self.pace = pace or JUMPS.slowest * float(np.percentile(np.append(paces, 0), 75))
            self.excess = self.beyond(self.rises, near.distances)
            ends = near.pairs.ravel()
            rim = np.bincount(ends, np.tile(near.rims, 2), count)
            share = np.bincount(ends, np.tile(near.rims * (self.excess > 0), 2), count)
            share /= rim.clip(min=1)
            # A wrong point makes its neighbours jump too, so the worst go first.
            worst = share.copy()
            np.maximum.at(worst, ends, share[near.pairs[::-1].ravel()])
            wrong = (share > JUMPS.alone) & (share == worst)
            if not wrong.any() or wrong.sum() == self.is_right.sum():
                break
            self.is_right &= ~wrong

    @property
    def usual(self) -> Array:
        """The time between each pair at the usual speed."""
        return self.pace / JUMPS.slowest * self.near.distances

    @property
    def steepness(self) -> Array:
        """Each rise's ms beyond the usual time: what may be a jump, or else slow tissue."""
        return np.abs(self.rises) - self.usual - JUMPS.slack

    def runs(self, excess: Array) -> list[JumpChain]:
        """The chains of touching pairs whose ``excess`` is positive, the largest first."""
        if self.misfit.cycle is None and not (excess > 0).any():
            return []
        pairs = self.near.pairs
        meets: dict[int, set[int]] = {}
        cores = set()
        for here, winds in self._junctions():
            if winds:  # No wave turns round a point, so an obstacle must lie here.
                cores.add(max(here, key=excess.__getitem__))
            for pair in here:
                meets.setdefault(pair, set()).update(here)
        left = cores | set(np.flatnonzero(excess > 0).tolist())
        found = []
        while left:
            chain = [max(sorted(left), key=excess.__getitem__)]
            left.remove(chain[0])
            sides = np.zeros(len(self.is_right))
            sides[pairs[:, chain[0]]] = 1, -1
            for pair in chain:
                for other in sorted(meets.get(pair, set()) & left):
                    a, b = sides[pairs[:, other]]
                    if a != b:  # Else it branches off, and starts a run of its own.
                        sides[pairs[:, other]] = a or -b, b or -a
                        left.remove(other)
                        chain.append(other)
            witnesses = int(min(np.sum(sides > 0), np.sum(sides < 0)))
            found.append(JumpChain(excess[chain].sum(), sides, witnesses, bool(cores & {*chain})))
        return sorted(found, key=lambda run: -run.size)

    def _junctions(self) -> Iterator[tuple[list[int], bool]]:
        """The pairs that meet in each cell, and whether their times gain a cycle round it."""
        number = {(a, b): pair for pair, (a, b) in enumerate(self.near.pairs.T.tolist())}
        corners = np.sort(self.near.owners[self._cells], axis=1)
        is_junction = (sum(np.diff(corners, axis=1).T > 0) > 1) & (corners[:, 0] >= 0)
        corners = np.unique(corners[is_junction], axis=0)
        winds = laps_in_cells(corners, self.misfit.times / (self.misfit.cycle or np.inf))[1]
        for row, is_core in zip(corners.tolist(), winds, strict=True):
            yield [number[a, b] for a in row for b in row if a < b], is_core

    def rise(self, first: Array, second: Array) -> Array:
        """From some points' times to others', the short way round any cycle."""
        return wrapped(self.misfit.times[second] - self.misfit.times[first], self.misfit.cycle)

    def beyond(self, rises: Array, distances: Array) -> Array:
        """The part of some rises that no conduction over these distances explains."""
        return np.abs(rises) - self.pace * distances - JUMPS.slack
