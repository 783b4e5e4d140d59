"""The conducting tissue, as the arrays that the kernels read."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, format_point
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.graph import Graph, rims_of
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.locate import Locator
from geasi_dolfinx.geometry.topology import Topology, connect, facets
from geasi_dolfinx.geometry.vectors import (
    FULL,
    Symmetric,
    Vector,
    add_tensors,
    apply,
    dot,
    invert,
    norm,
    row,
    subtract,
    tensor_row,
)
from geasi_dolfinx.jit import helper, kernel
from geasi_dolfinx.parallel import over_slices

JUMP = 2.25  # Cells whose squared slowness differs by this factor are different materials.
IMPASSABLE = 1e8  # On the metric, for the rays that start a wave: they need a finite one.
_SCAR, _NOT_FINITE, _NOT_SYMMETRIC, _NOT_POSITIVE = 1, 2, 3, 4
_NO_TENSOR = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_FAULTS = {
    _NOT_FINITE: "is NaN or infinite",
    _NOT_SYMMETRIC: "is not symmetric",
    _NOT_POSITIVE: "is not positive definite",
}


class Metric(NamedTuple):
    """D⁻¹, in which a length is a travel time."""

    cell: Array  # xx, yy, zz, xy, xz, yz for each cell.
    vertex: Array  # Rows 2v and 2v + 1: the means of the faster and the slower cells at v.
    divide: Array  # The trace that parts those two kinds of cell; infinite away from a jump.
    size: Array  # The length of the edges at each vertex.


class Medium:
    """The cells that conduct, with their metric. Scar cells are left out.

    Args:
        inverse: What ``inverted`` gives, with a row for each of the layout's cells.
        state: Likewise.

    Attributes:
        conducts: Whether each of the layout's cells is among them.
        blocked: Those of them that lie in a line of block.
        edges: Each cell's squared edge travel times, in the order 01, 02, 12, 03, 13, 23.
        spacing: The mean edge length, h.
        edge_time: The median time along an edge, outside any block.
    """

    def __init__(self, layout: Layout, inverse: Array, state: Array) -> None:
        _require_usable(layout, state)
        cells = layout.cells
        if state.any():
            cells, inverse = cells[state == 0], inverse[state == 0]
        self.gdim, self.conducts = layout.gdim, state == 0
        self.blocked = np.zeros(0, np.int64)
        self.mesh = connect(layout.points, cells)
        self.largest_star = int(np.diff(self.mesh.star_start).max())
        self.locator = Locator(layout.points, cells)
        self.diameter = float(np.linalg.norm(np.ptp(layout.points, axis=0)))
        self.is_surface = cells.shape[1] == 3 and self.gdim == 3
        self._sizes = np.zeros(len(layout.points))
        self.spacing = _measure_sizes(self.mesh, self._sizes, np.zeros(len(layout.points)))
        self.metric, self.edges, self.edge_time = self._timed(inverse)

    @cached_property
    def graph(self) -> Graph:
        """The edges of its cells, blocked or not."""
        return Graph.of(self.mesh.points, self.mesh.cells)

    @cached_property
    def rims(self) -> Array:
        """For each vertex, the separate part of the boundary that it lies on; -1 for none."""
        labels = np.full(len(self.mesh.points), -1)
        for label, rim in enumerate(rims_of(self.mesh.cells)):
            labels[rim] = label
        return labels

    def fits(self, state: Array) -> bool:
        """Whether tensors with this code from ``inverted`` are sound, and have the same scar."""
        return np.array_equal(state, _SCAR * ~self.conducts)

    def with_metric(self, by_cell: Array) -> "Medium":
        """A copy with another D⁻¹, shaped (conducting cells, 6)."""
        other = copy.copy(self)
        other.metric, other.edges, other.edge_time = self._timed(by_cell)
        return other

    def with_block(self, cells: Array) -> "Medium":
        """With some cells that no wave crosses. Unlike scar, they keep their numbers."""
        further = np.setdiff1d(cells, self.blocked)
        other = copy.copy(self)
        other.blocked = np.union1d(self.blocked, cells)
        cell, vertex, divide, size = self.metric
        other.metric = Metric(cell.copy(), vertex.copy(), divide.copy(), size)
        other.metric.cell[further] *= IMPASSABLE
        _average_at_vertices(self.mesh, np.unique(self.mesh.cells[further]), other.metric)
        other.edges = self.edges.copy()
        other.edges[further] = np.inf
        return other

    def _timed(self, by_cell: Array) -> tuple[Metric, Array, float]:
        n, (count, corners) = len(self.mesh.points), self.mesh.cells.shape
        metric = Metric(by_cell, np.empty((2 * n, 6), np.float32), np.empty(n), self._sizes)
        edges = np.empty((count, 6 if corners == 4 else 3), dtype=np.float32)
        over_slices(lambda s: _time_edges(self.mesh, by_cell, s.start, s.stop, edges), count)
        vertices = np.arange(n, dtype=np.int32)
        over_slices(lambda s: _average_at_vertices(self.mesh, vertices[s], metric), n)
        sample = np.setdiff1d(np.arange(0, count, 1 + count // 10_000), self.blocked)
        edge_time = float(np.sqrt(np.median(edges[sample])))
        edges[self.blocked] = np.inf
        return metric, edges, edge_time

    def is_blocked(self, cells: Array | slice) -> Array:
        """Whether each of these conducting cells lies in a line of block."""
        return np.isinf(self.edges[cells, 0])

    def metric_matrices(self, cells: Array) -> Array:
        """D⁻¹ in some cells, as 3 by 3 matrices."""
        return self.metric.cell[cells][:, FULL].astype(np.float64)

    def tensors(self, cells: Array) -> Array:
        """D in some cells, as 3 by 3 matrices; on a surface, the part that acts within it."""
        tensor = np.linalg.inv(self.metric_matrices(cells))
        if not self.is_surface:
            return tensor
        a, b, c = self.mesh.points[self.mesh.cells[cells].T]
        normal = np.cross(b - a, c - a)
        across = np.einsum("nij,nj->ni", tensor, normal)
        size = np.einsum("ni,ni->n", across, normal).clip(min=1e-300)
        return tensor - across[:, :, None] * across[:, None, :] / size[:, None, None]

    def skin(self) -> Array:
        """The boundary facets of a solid or plane mesh, or the cells of a surface."""
        cells = self.mesh.cells
        return cells if self.is_surface else facets(cells, self.mesh.neighbours < 0)


def inverted(values: Array, gdim: int) -> tuple[Array, Array]:
    """From each cell's D or squared speed: D⁻¹ shaped (cells, 6), and a code for any fault."""
    if values.ndim == 1:
        values = values[:, None, None] * np.eye(gdim)
    if values.shape[1:] != (gdim, gdim):
        raise InputError(
            f"The tensor D has shape {values.shape[1:]}, but this mesh needs ({gdim}, {gdim}). "
            "conduction_tensor builds one from fibres."
        )
    inverse, state = np.empty((len(values), 6), np.float32), np.empty(len(values), np.int8)
    _invert_cells(np.require(values, np.float64, ["C", "W"]), inverse, state)
    return inverse, state


def _require_usable(layout: Layout, state: Array) -> None:
    if (state == _SCAR).all():
        raise InputError("The tensor D is zero everywhere. It must be positive definite somewhere.")
    if (bad := np.flatnonzero(state > _SCAR)).size:
        where = format_point(layout.points[layout.cells[bad[0]]].mean(axis=0)[: layout.gdim])
        raise InputError(
            f"The tensor D {_FAULTS[state[bad[0]]]} at {where}; {len(bad)} cells are at fault. "
            "It must be symmetric positive definite, or exactly zero in scar."
        )


@kernel
def _invert_cells(tensors: Array, inverse: Array, state: Array) -> None:
    dim = tensors.shape[1]
    for c in range(len(tensors)):
        size, skew = 0.0, 0.0
        for i in range(dim):
            for j in range(dim):
                size += abs(tensors[c, i, j])
                skew += abs(tensors[c, i, j] - tensors[c, j, i])
        xx, yy, xy = tensors[c, 0, 0], tensors[c, 1, 1], tensors[c, 0, 1]
        zz, xz, yz = 0.5 * (xx + yy), 0.0, 0.0
        if dim == 3:
            zz, xz, yz = tensors[c, 2, 2], tensors[c, 0, 2], tensors[c, 1, 2]
        m = invert((xx, yy, zz, xy, xz, yz))
        positive = xx > 0 and xx * yy > xy * xy and m[2] > 0 and (m[0] + m[1] + m[2]) * size < 1e12
        if size == 0.0:
            state[c] = _SCAR
        elif not math.isfinite(size):
            state[c] = _NOT_FINITE
        elif skew > 1e-5 * size:
            state[c] = _NOT_SYMMETRIC
        else:
            state[c] = 0 if positive else _NOT_POSITIVE
        for k in range(6):
            inverse[c, k] = m[k]


@kernel
def _measure_sizes(mesh: Topology, size: Array, longest: Array) -> float:
    points, cells, total, count = mesh.points, mesh.cells, 0.0, 0
    for c in range(len(cells)):
        for j in range(1, cells.shape[1]):
            for i in range(j):
                a, b = cells[c, i], cells[c, j]
                length = norm(subtract(row(points, a), row(points, b)))
                total += length
                count += 1
                size[a] += length
                size[b] += length
                longest[a], longest[b] = max(longest[a], length), max(longest[b], length)
    for v in range(len(points)):
        edges = (mesh.star_start[v + 1] - mesh.star_start[v]) * (cells.shape[1] - 1)
        size[v] = max(size[v] / max(edges, 1), 0.6 * longest[v])
    return total / count


@helper
def _squared(m: Symmetric, a: Vector, b: Vector) -> float:
    edge = subtract(a, b)
    return dot(edge, apply(m, edge))


@kernel
def _time_edges(mesh: Topology, by_cell: Array, start: int, stop: int, edges: Array) -> None:
    points, cells = mesh.points, mesh.cells
    for c in range(start, stop):
        m = tensor_row(by_cell, c)
        p, q, r = row(points, cells[c, 0]), row(points, cells[c, 1]), row(points, cells[c, 2])
        edges[c, 0], edges[c, 1] = _squared(m, p, q), _squared(m, p, r)
        edges[c, 2] = _squared(m, q, r)
        if cells.shape[1] == 4:
            s = row(points, cells[c, 3])
            edges[c, 3], edges[c, 4] = _squared(m, p, s), _squared(m, q, s)
            edges[c, 5] = _squared(m, r, s)


@helper
def trace(tensors: Array, i: int) -> float:
    return 1.0 * tensors[i, 0] + tensors[i, 1] + tensors[i, 2]


@kernel
def _average_at_vertices(mesh: Topology, vertices: Array, metric: Metric) -> None:
    star, by_cell, by_vertex = mesh.star, metric.cell, metric.vertex
    for v in vertices:
        first, end = mesh.star_start[v], mesh.star_start[v + 1]
        low, high, total = np.inf, 0.0, _NO_TENSOR
        for k in range(first, end):
            low, high = min(low, trace(by_cell, star[k])), max(high, trace(by_cell, star[k]))
            total = add_tensors(total, 1.0, tensor_row(by_cell, star[k]))
        divide = math.sqrt(low * high) if high > JUMP * low else np.inf
        metric.divide[v], slow, slower = divide, 0, _NO_TENSOR
        for k in range(first, end if divide < np.inf else first):
            if trace(by_cell, star[k]) > divide:
                slow, slower = slow + 1, add_tensors(slower, 1.0, tensor_row(by_cell, star[k]))
        faster = add_tensors(total, -1.0, slower)
        for i in range(6):
            by_vertex[2 * v, i] = faster[i] / max(end - first - slow, 1)
            by_vertex[2 * v + 1, i] = slower[i] / max(slow, 1)
