"""A heart's coarse twin, for the many waves of a search."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import JUMP, Medium
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import ROUGH
from geasi_dolfinx.geometry.coarsening import coarsen, interpolation
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.geometry.spreading import spread_over
from geasi_dolfinx.geometry.topology import connect
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.sites import Sites

VERTICES = 7_500  # About so many are kept: 3 mm apart in human ventricles.
_LEAST_GAIN = 2.5  # In vertices. A mesh that would gain less serves as it is.
_PACKING = 0.75  # In mean edge lengths: the least distance that leaves a mesh about as fine.
_TIMED_WAVES = 2
_SIX = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # The entries of a matrix that a metric keeps.


@dataclass(frozen=True, eq=False)
class StandIn(Tissue):
    """A coarse tissue. Its skin lies a little off the true one, so no site is refused for that."""

    def locate_sites(self, sites: Sites) -> Located:
        return self.project(sites.positions)


@dataclass(frozen=True, eq=False)
class CoarseMesh:
    """A coarse mesh of a medium's open cells. Scar and lines of block are holes in it.

    Attributes:
        medium: Of the coarse cells, each with the metric of its parent.
        vertices: The fine number of each coarse vertex.
        parents: The fine conducting cell that each coarse one has grown from.
        owners: The coarse vertex that each fine one has joined; -1 if it has no open cell.
    """

    fine: Layout
    layout: Layout
    medium: Medium
    vertices: Array
    parents: Array
    owners: Array

    @classmethod
    def of(cls, tissue: Tissue, vertices: int | None = None) -> "CoarseMesh | None":
        """With about so many vertices, or ``VERTICES``; nothing, if the tissue has hardly more."""
        fine = tissue.medium
        gain = len(fine.locator.vertices()) / (vertices or VERTICES)
        if gain < _LEAST_GAIN:
            return None
        mesh, is_open = fine.mesh, np.flatnonzero(~fine.is_blocked(slice(None)))
        if len(fine.blocked):
            mesh = connect(mesh.points, mesh.cells[is_open])
        found = coarsen(mesh, _PACKING * fine.spacing * gain ** (1 / (mesh.cells.shape[1] - 1)))
        layout = Layout.as_ordered(tissue.layout, found.kept, found.cells)
        parents = is_open[found.parents]
        medium = Medium(layout, fine.metric.cell[parents], np.zeros(len(parents), np.int8))
        return cls(tissue.layout, layout, medium, found.kept, parents, found.owners)

    @cached_property
    def interpolation(self) -> sparse.csr_array:
        """The matrix from values at its vertices to the fine ones."""
        return interpolation(self.fine.points, self.medium.mesh, self.owners)


@dataclass(frozen=True, eq=False)
class CoarseHeart:
    """A fine tissue, and the ``tissue`` that stands in for it. With no ``mesh`` they are one."""

    fine: Tissue
    tissue: Tissue
    mesh: CoarseMesh | None

    @classmethod
    def of(cls, fine: Tissue, mesh: CoarseMesh | None) -> "CoarseHeart":
        """On a coarse mesh of the tissue, with velocities at which waves take as long."""
        if mesh is None:
            return cls(fine, fine, None)
        metric = _coarse_metric(fine.medium, mesh)
        rough = StandIn(mesh.layout, mesh.medium.with_metric(metric), fine.start)
        points = mesh.layout.points[:, : mesh.layout.gdim]

        def travel(start: Array) -> Array:
            sites = Sites(start)
            true, own = (
                tissue.spread(tissue.locate_sites(sites), sites.times, ROUGH).times
                for tissue in (fine, rough)
            )
            pairs = np.array([true[mesh.vertices], own])
            return pairs[:, np.isfinite(pairs).all(axis=0)].sum(axis=1)

        starts = list(points[spread_over(points, _TIMED_WAVES)])
        true, own = np.array(over_threads(travel, starts)).sum(axis=0)
        return cls(fine, rough.with_metric(metric * np.float32((true / own) ** 2)), mesh)

    @property
    def vertices(self) -> Array | slice:
        """Picks the coarse vertices' rows from the fine ones'."""
        return self.mesh.vertices if self.mesh else slice(None)

    @property
    def parents(self) -> Array | slice:
        """Picks a row for each coarse cell from those of the fine conducting cells."""
        return self.mesh.parents if self.mesh else slice(None)

    def gathered(self, loads: Array) -> Array:
        """Rows for the coarse vertices that act on its values as these do on ``on_fine``'s."""
        return np.ascontiguousarray(self.mesh.interpolation.T @ loads) if self.mesh else loads

    def on_fine(self, times: Array) -> Array:
        """Times, or rows of them, at the fine vertices, from those at the coarse ones."""
        times = times.astype(np.float64, copy=False)
        if self.mesh is None:
            return times
        matrix = self.mesh.interpolation
        found = matrix @ times
        found[matrix.indptr[1:] == matrix.indptr[:-1]] = np.inf  # Such a vertex has no open cell.
        return found


def _coarse_metric(fine: Medium, mesh: CoarseMesh) -> Array:
    """Each cell's parent's D⁻¹; or, across a jump, the one that gives its edges their times.

    A fast layer is thinner than a coarse cell, which must be fast along the skin alone.
    """
    metric = fine.metric.cell[mesh.parents]
    is_open = ~fine.is_blocked(fine.mesh.star)
    stars = sparse.csr_array((is_open * np.float32(1), fine.mesh.star, fine.mesh.star_start))
    stars = stars[mesh.vertices]
    at_vertices = stars @ fine.metric.cell / stars.sum(axis=1).clip(min=1)[:, None]
    cells = mesh.medium.mesh.cells
    traces = np.column_stack([at_vertices[:, :3].sum(axis=1)[cells], metric[:, :3].sum(axis=1)])
    mixed = np.flatnonzero(traces.max(axis=1) > JUMP * traces.min(axis=1))
    if len(mixed):
        matrices = at_vertices[:, FULL].astype(np.float64)
        metric[mixed] = _timed_by_edges(mesh.layout.points, cells[mixed], matrices)[:, *_SIX]
    return metric


def _timed_by_edges(points: Array, cells: Array, at_vertices: Array) -> Array:
    """The metrics in which each edge takes the mean of its times in those of its two ends."""
    corners, own = points[cells], at_vertices[cells]
    squares = np.zeros((len(cells), *[cells.shape[1]] * 2))
    for i, j in combinations(range(cells.shape[1]), 2):
        edge = corners[:, i] - corners[:, j]
        times = (np.sqrt(np.einsum("ni,nij,nj->n", edge, own[:, end], edge)) for end in (i, j))
        squares[:, i, j] = squares[:, j, i] = (sum(times) / 2) ** 2
    gram = (squares[:, 1:, :1] + squares[:, :1, 1:] - squares[:, 1:, 1:]) / 2
    edges = corners[:, 1:] - corners[:, :1]
    dual = np.linalg.solve(edges @ edges.transpose(0, 2, 1), edges)
    values, axes = np.linalg.eigh(dual.transpose(0, 2, 1) @ gram @ dual)
    # Such times may fit no simplex, and say nothing of the way across a flat one.
    allowed = np.linalg.eigvalsh(at_vertices)[cells].reshape(len(cells), -1)
    values = values.clip(allowed.min(axis=1)[:, None], allowed.max(axis=1)[:, None])
    return (axes * values[:, None]) @ axes.transpose(0, 2, 1)
