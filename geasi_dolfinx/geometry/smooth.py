"""Smooth random fields on a cloud of points, in a few modes."""

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.parallel import over_threads

_POOL = 6000  # Points that nodes are chosen from.
_CHUNK = 200  # Points whose covariances with the nodes are held at once.
_NEGLIGIBLE = 1e-7  # Of the largest eigenvalue: single precision cannot extend a smaller mode.


def matern(distance: Array, length: float) -> Array:
    """The Matérn-3/2 correlation."""
    scaled = distance * distance.dtype.type(3**0.5 / length)
    return (1 + scaled) * np.exp(-scaled)


def extent(points: Array) -> float:
    """Twice the points' RMS distance from their centre: a size that no rotation changes."""
    return 2 * float(np.sqrt(points.var(axis=0).sum()))


class SmoothModes:
    """The leading eigenfunctions of a Matérn covariance, by Nyström's method.

    Attributes:
        nodes: The points that they are computed on.
        amplitudes: With these, standard normal coefficients give a field of unit variance.
    """

    def __init__(self, points: Array, length: float, nodes: int, count: int) -> None:
        pool = points[:: 1 + len(points) // _POOL]
        self.nodes, self._length = pool[spread_out(pool, nodes)], length
        self._gaps = cdist(self.nodes, self.nodes)
        values, vectors = np.linalg.eigh(matern(self._gaps, length))
        kept = np.flatnonzero(values > _NEGLIGIBLE * values[-1])[::-1][:count]
        self._values, self._vectors = values[kept], vectors[:, kept]
        self._weights = self._vectors * np.sqrt(len(self.nodes)) / self._values
        self.amplitudes = np.sqrt(self._values / len(self.nodes))

    def amplitudes_for(self, length: float) -> Array:
        """The amplitudes that come nearest to a field of another length, in the same modes."""
        variance = np.einsum("ik,ik->k", self._vectors, matern(self._gaps, length) @ self._vectors)
        return np.sqrt(variance.clip(min=0) / len(self.nodes))

    def at(self, points: Array) -> Array:
        """The modes, a column each, in single precision. Their mean square on the nodes is one."""
        return self._extended(points, self._weights)

    def field(self, points: Array, coefficients: Array) -> Array:
        """One combination of the modes."""
        return self._extended(points, self._weights @ coefficients[:, None])[:, 0]

    def _extended(self, points: Array, by_node: Array) -> Array:
        weights = by_node.astype(np.float32)
        centre = self.nodes.mean(axis=0)
        nodes = self.nodes - centre
        right = np.vstack([-2 * nodes.T, np.ones(len(nodes)), (nodes**2).sum(axis=1)]).astype(
            np.float32
        )

        def extend(part: Array) -> Array:
            # The correlation is smooth in the squared distance, so one product gives that well.
            x = part - centre
            left = np.column_stack([x, (x**2).sum(axis=1), np.ones(len(x))]).astype(np.float32)
            return matern(np.sqrt(np.abs(left @ right)), self._length) @ weights

        return np.vstack(over_threads(extend, np.array_split(points, 1 + len(points) // _CHUNK)))
