"""The nearest point of a set of simplices, by a tree of boxes.

DOLFINx's own trees see one rank's cells; here every rank searches the whole heart.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.ordering import inverse_permutation, morton_order, sort_cells
from geasi_dolfinx.geometry.simplex import interpolate, nearest_in_simplex
from geasi_dolfinx.geometry.topology import Topology
from geasi_dolfinx.geometry.vectors import Vector, norm, row, set_row, subtract
from geasi_dolfinx.jit import helper, kernel

_LEAF = 16
_ON_FACET = 1e-6  # A weight: more than a table's rounding leaves.


class Located(NamedTuple):
    """For each query, the nearest point of a mesh."""

    points: Array
    cells: Array
    weights: Array
    distance: Array

    def take(self, rows: Array) -> "Located":
        """Some of the points."""
        return Located(*(values[rows] for values in self))


class Locator:
    """Projects points onto segments, triangles or tetrahedra that are in a spatial order."""

    def __init__(self, points: Array, cells: Array) -> None:
        self.points, self.cells = points, np.ascontiguousarray(cells, dtype=np.int32)
        leaves = 1 << int(np.ceil(np.log2(max(len(cells) / _LEAF, 1))))
        self._boxes = np.full((2 * leaves, 6), np.inf)  # The low corner, and minus the high one.
        _fill_boxes(points, self.cells, self._boxes)

    def project(self, queries: Array, within: float = np.inf) -> Located:
        """The nearest point to each row of three coordinates; any point if none is ``within``."""
        n = len(queries)
        found = Located(np.empty((n, 3)), np.empty(n, np.int64), np.empty((n, 4)), np.empty(n))
        queries = np.array(queries, dtype=np.float64, order="C")
        stack = np.empty(128, np.int64)
        _project(self.points, self.cells, self._boxes, queries, float(within), stack, *found)
        return found

    def interpolation(self, located: Located) -> sparse.csr_array:
        """The matrix that takes vertex values to the located points."""
        n, corners = len(located.cells), self.cells.shape[1]
        weights = located.weights[:, :corners].flatten()
        entries = (weights, self.cells[located.cells].ravel(), np.arange(n + 1) * corners)
        matrix = sparse.csr_array(entries, shape=(n, len(self.points)))
        matrix.eliminate_zeros()  # Zero times an unreached vertex's infinity would be NaN.
        return matrix

    def vertices(self) -> Array:
        """The vertices that some simplex uses."""
        return self._vertices

    @cached_property
    def _vertices(self) -> Array:
        return np.flatnonzero(np.bincount(self.cells.ravel()))


def locator_for(points: Array, cells: Array) -> tuple[Locator, Array]:
    """A locator for simplices in any order, and the former index of each of its vertices."""
    order = morton_order(points, np.arange(len(points)))
    return Locator(points[order], sort_cells(cells, inverse_permutation(order))[0]), order


@kernel
def move_to_first_cells(mesh: Topology, cells: Array, weights: Array) -> None:
    """Give each located point that several cells share to the first, whatever its rounding."""
    for i in range(len(cells)):
        own, heaviest = mesh.cells[cells[i]], 0
        for j in range(len(own)):
            heaviest = j if weights[i, j] > weights[i, heaviest] else heaviest
        for k in range(mesh.star_start[own[heaviest]], mesh.star_start[own[heaviest] + 1]):
            cell = mesh.star[k]
            there = (
                _weight_at(mesh.cells[cell], 0, own, weights[i]),
                _weight_at(mesh.cells[cell], 1, own, weights[i]),
                _weight_at(mesh.cells[cell], 2, own, weights[i]),
                _weight_at(mesh.cells[cell], 3, own, weights[i]),
            )
            if cell < cells[i] and there[0] + there[1] + there[2] + there[3] > 1 - _ON_FACET:
                cells[i] = cell
                weights[i, 0], weights[i, 1], weights[i, 2], weights[i, 3] = there
                break


@helper
def _weight_at(corners: Array, corner: int, others: Array, weights: Array) -> float:
    """The weight that one of a cell's corners has among those of another cell."""
    for j in range(len(others)):
        if corner < len(corners) and others[j] == corners[corner]:
            return weights[j]
    return 0.0


@kernel
def _fill_boxes(points: Array, cells: Array, boxes: Array) -> None:
    leaves = len(boxes) // 2
    for c in range(len(cells)):
        node = leaves + c // _LEAF
        for j in range(cells.shape[1]):
            for axis in range(3):
                x = points[cells[c, j], axis]
                boxes[node, axis] = min(boxes[node, axis], x)
                boxes[node, 3 + axis] = min(boxes[node, 3 + axis], -x)
    for node in range(leaves - 1, 0, -1):
        for side in range(6):
            boxes[node, side] = min(boxes[2 * node, side], boxes[2 * node + 1, side])


@helper
def _gap_squared(boxes: Array, node: int, x: Vector) -> float:
    a = max(boxes[node, 0] - x[0], x[0] + boxes[node, 3], 0.0)
    b = max(boxes[node, 1] - x[1], x[1] + boxes[node, 4], 0.0)
    c = max(boxes[node, 2] - x[2], x[2] + boxes[node, 5], 0.0)
    return a * a + b * b + c * c


@helper
def _cell_gap_squared(points: Array, cells: Array, cell: int, x: Vector) -> float:
    total = 0.0
    for axis in range(3):
        low, high = np.inf, -np.inf
        for j in range(cells.shape[1]):
            value = points[cells[cell, j], axis]
            low, high = min(low, value), max(high, value)
        total += max(low - x[axis], x[axis] - high, 0.0) ** 2
    return total


@kernel
def _project(
    points: Array,
    cells: Array,
    boxes: Array,
    queries: Array,
    within: float,
    stack: Array,
    nearest: Array,
    found: Array,
    weights: Array,
    distance: Array,
) -> None:
    leaves = len(boxes) // 2
    for i in range(len(queries)):
        x = row(queries, i)
        best, cell, best_weights = within * within, 0, (1.0, 0.0, 0.0, 0.0)
        stack[0], size = 1, 1
        while size > 0:
            size -= 1
            node = stack[size]
            if _gap_squared(boxes, node, x) >= best:
                continue
            if node < leaves:
                left = _gap_squared(boxes, 2 * node, x) <= _gap_squared(boxes, 2 * node + 1, x)
                stack[size], stack[size + 1] = 2 * node + left, 2 * node + 1 - left
                size += 2
                continue
            first = (node - leaves) * _LEAF
            for c in range(first, min(first + _LEAF, len(cells))):
                if _cell_gap_squared(points, cells, c, x) < best:
                    gap, w = nearest_in_simplex(points, cells, c, x)
                    if gap * gap < best:
                        best, cell, best_weights = gap * gap, c, w
        point = interpolate(points, cells, cell, best_weights)
        set_row(nearest, i, point)
        found[i], distance[i] = cell, norm(subtract(point, x))
        weights[i, 0], weights[i, 1], weights[i, 2], weights[i, 3] = best_weights
