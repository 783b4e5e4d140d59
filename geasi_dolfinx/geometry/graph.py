"""A mesh as the graph of its edges, for distances that follow the tissue."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.topology import outer_facets

_MOST_DISTANCES = 10**7  # That are held at once.


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between points. ``ends`` has a row for each of an edge's two vertices."""

    points: Array
    ends: Array
    lengths: Array

    @classmethod
    def of(cls, points: Array, cells: Array) -> "Graph":
        """The edges of some cells whose corners ascend."""
        first, second = zip(*combinations(range(cells.shape[1]), 2), strict=True)
        pairs = cells[:, first].ravel(), cells[:, second].ravel()
        ends = np.array(_matrix(np.ones(len(pairs[0]), bool), pairs, len(points)).nonzero())
        return cls(points, ends, np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1))

    def nearest(self, sources: Array, within: float = np.inf) -> tuple[Array, Array]:
        """For each vertex, its distance from the nearest of some vertices, and that one's place.

        The place is -1 where none is within reach.
        """
        distance, _, vertex = dijkstra(
            self._both_ways, indices=sources, min_only=True, return_predecessors=True, limit=within
        )
        places = np.full(len(self.points) + 1, -1)
        places[sources] = np.arange(len(sources))
        return distance, places[vertex.clip(min=-1)]

    def between(self, vertices: Array) -> Array:
        """The distance from each of some vertices to each other; infinite where there is no way."""
        parts = np.array_split(vertices, 1 + len(vertices) * len(self.points) // _MOST_DISTANCES)
        rows = [dijkstra(self._both_ways, indices=part)[:, vertices] for part in parts]
        return np.ascontiguousarray(np.vstack(rows), np.float32)

    def path(self, start: int, end: int) -> tuple[float, Array]:
        """The length of the shortest way between two vertices, and its vertices."""
        distance, before = dijkstra(self._both_ways, indices=start, return_predecessors=True)
        way = [end]
        while before[way[-1]] >= 0:
            way.append(before[way[-1]])
        return float(distance[end]), np.array(way[::-1])

    @cached_property
    def _both_ways(self) -> sparse.csr_array:
        ends = np.hstack([self.ends, self.ends[::-1]])
        return _matrix(np.tile(self.lengths, 2), tuple(ends), len(self.points))


def groups(first: Array, second: Array, count: int) -> Array:
    """For each of ``count`` things, the number of the group that these links join it to."""
    links = _matrix(np.ones(len(first), bool), (first, second), count)
    return connected_components(links, directed=False)[1]


def touching(cells: Array) -> Array:
    """For each of some cells, the number of the group that shared vertices join it to."""
    first = cells[:, :1].repeat(cells.shape[1], axis=1)
    joined = groups(first.ravel(), cells.ravel(), cells.max(initial=0) + 1)
    return np.unique(joined[cells[:, 0]], return_inverse=True)[1]


def rims_of(cells: Array) -> list[Array]:
    """The vertices of each separate part of a mesh's boundary."""
    facets = outer_facets(cells)
    labels = touching(facets)
    return [np.unique(facets[labels == label]) for label in np.unique(labels)]


def _matrix(values: Array, places: tuple[Array, ...], size: int) -> sparse.csr_array:
    return sparse.csr_array((values, tuple(p.astype(np.int32) for p in places)), (size, size))
