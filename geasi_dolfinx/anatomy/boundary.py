"""The boundary of a solid mesh, and how far each part of it is enclosed by the rest."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import even_directions, unit_vectors
from geasi_dolfinx.geometry.topology import Topology, facets

_DIRECTIONS = 24  # Each is looked along both ways.
_SAMPLES = 30_000  # Points that stand for the surface in a depth image,
_PER_PIXEL = 6  # and how many of them a pixel gets from one layer that faces it.


class Boundary:
    """The outer facets of tetrahedra. Values on it have a row for each of ``vertices``.

    Attributes:
        vertices: Their numbers in the mesh.
        triangles: In rows of ``vertices``, anticlockwise from outside.
        areas: Each vertex's share of the surface.
    """

    def __init__(self, mesh: Topology) -> None:
        is_outer = mesh.neighbours < 0
        corners = facets(mesh.cells, is_outer)
        a, b, c = mesh.points[corners.T]
        across = np.cross(b - a, c - a) / 2
        is_inward = np.einsum("ij,ij->i", across, mesh.points[mesh.cells[is_outer]] - a) > 0
        corners[is_inward] = corners[is_inward, ::-1]
        across[is_inward] *= -1
        self.vertices, rows = np.unique(corners, return_inverse=True)
        self.triangles = rows.reshape(-1, 3)
        self.points = mesh.points[self.vertices]
        starts = np.arange(0, rows.size + 1, 3)
        self._corners = sparse.csr_array((np.ones(rows.size), rows.ravel(), starts))
        self._across = across
        self.areas = self._corners.T @ np.linalg.norm(across, axis=1) / 3

    def smoothed(self, values: Array, rounds: int = 1) -> Array:
        """Each round takes the mean over the triangles at a vertex."""
        counts = 3 * self._corners.sum(axis=0)
        for _ in range(rounds):
            values = ((self._corners.T @ (self._corners @ values)).T / counts).T
        return values

    @cached_property
    def normals(self) -> Array:
        """Out of the tissue; smoothed, as a segmented surface has steps."""
        return unit_vectors(self.smoothed(self._corners.T @ self._across))

    def patches(self, chosen: Array) -> list[Array]:
        """The separate parts of some vertices, as masks, the largest first. At most five."""
        corners = self._corners[:, np.flatnonzero(chosen)]
        labels = np.full(len(chosen), -1)
        labels[chosen] = connected_components(corners.T @ corners, directed=False)[1]
        sizes = np.bincount(labels[chosen], self.areas[chosen])
        return [labels == label for label in np.argsort(-sizes, kind="stable")[:5]]

    def rim(self, chosen: Array) -> Array:
        """The vertices of a set that have a neighbour outside it."""
        return chosen & (self.smoothed(1.0 * ~chosen) > 0)

    def mean(self, values: Array, chosen: Array) -> Array:
        """Over the area of some vertices."""
        return np.average(values[chosen], axis=0, weights=self.areas[chosen])

    def enclosure(self) -> Array:
        """The share of the view from each vertex that the solid hides: 1 in a cavity."""
        rng = np.random.default_rng(0)
        sizes = np.cumsum(np.linalg.norm(self._across, axis=1))
        drawn = np.searchsorted(sizes, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * sizes[-1])
        weights = rng.dirichlet(np.ones(3), _SAMPLES)
        samples = np.einsum("ij,ijk->ik", weights, self.points[self.triangles[drawn]])
        pixel = np.sqrt(_PER_PIXEL * sizes[-1] / _SAMPLES)
        places = np.vstack([samples / pixel, self.points / pixel + self.normals])
        places -= places.mean(axis=0)
        reach = int(np.linalg.norm(places, axis=1).max()) + 1
        hidden, view = np.zeros((2, len(self.points)))
        for direction in even_directions(3, 2 * _DIRECTIONS)[:_DIRECTIONS]:
            x, y = np.linalg.svd(direction[None])[2][1:] @ places.T
            depth = places @ direction
            pixels = (x + reach).astype(int) * 2 * reach + (y + reach).astype(int)
            for sign in 1, -1:
                image = np.full(4 * reach**2, -np.inf)
                np.maximum.at(image, pixels[:_SAMPLES], sign * depth[:_SAMPLES])
                facing = (self.normals @ (sign * direction)).clip(min=0)
                hidden += facing * (image[pixels[_SAMPLES:]] > sign * depth[_SAMPLES:])
                view += facing
        return self.smoothed(hidden / view.clip(min=1e-9))
