"""The derivative in the tissue of the times that a wave starts from.

Round a site, a time is that along a ray of one or two straight legs. The rays read the metric at
the vertices, where it is a mean over cells. So the derivative is a product of sparse matrices.
"""

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium, Metric
from geasi_dolfinx.forward.eikonal.rays import Trail, empty_trail, ray_time
from geasi_dolfinx.forward.eikonal.start import (
    UNREACHED,
    Bends,
    Front,
    empty_bends,
    just_before,
    start_front,
)
from geasi_dolfinx.forward.sensitivity.steps import squares_of
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.geometry.topology import Topology
from geasi_dolfinx.geometry.vectors import row, set_row, subtract
from geasi_dolfinx.jit import as_index, kernel


class FirstLegs:
    """The rays of the balls round some sites, to the vertices at which they stand in a front.

    Times are on the front's own clock, as ``onsets`` are.
    """

    def __init__(self, medium: Medium, front: Front, sites: Located, onsets: Array) -> None:
        bends = empty_bends(medium)
        start_front(medium, sites, onsets, True, bends)
        started = np.flatnonzero(front.source < UNREACHED)
        site = -2 - front.source[started]
        self._vertex_count = len(front.times)
        self._vertices = started.repeat(2)
        legs = len(self._vertices)
        chords, times, ends = np.zeros((legs, 3)), np.zeros(legs), np.zeros(legs + 1, np.int64)
        room = legs * len(empty_trail().rows)
        trails = Trail(np.empty(room, np.int64), np.empty(room))
        origins = sites.points[site], sites.cells[site]
        _retrace(medium.mesh, medium.metric, started, *origins, bends, chords, times, ends, trails)
        # Towards a ball's rim, a start is delayed by a factor that the tissue does not change.
        along_ray = times.reshape(-1, 2).sum(axis=1).clip(min=1e-300)
        delay = ((front.times[started] - onsets[site]) / along_ray).repeat(2)
        self._squares = squares_of(chords) * delay[:, None]
        rows, columns = np.unique(trails.rows[: ends[-1]], return_inverse=True)
        self._slopes = sparse.csr_array(
            (trails.slopes[: ends[-1]], columns, ends), shape=(legs, len(rows))
        )
        self._cells, self._means = _means_over_cells(medium, rows)

    def push(self, metric: Array) -> Array:
        """Each vertex's own delay, for a change of D⁻¹ shaped (conducting cells, 6)."""
        along_legs = self._slopes @ (self._means @ metric[self._cells])
        delays = np.einsum("ni,ni->n", self._squares, along_legs)
        return np.bincount(self._vertices, delays, self._vertex_count)

    def pull(self, load: Array) -> tuple[Array, Array]:
        """The transpose of ``push``: some cells, each once, and the gradient in their D⁻¹."""
        along_legs = load[self._vertices, None] * self._squares
        return self._cells, self._means.T @ (self._slopes.T @ along_legs)


def _means_over_cells(medium: Medium, rows: Array) -> tuple[Array, sparse.csr_array]:
    """The cells that these rows of ``Metric.vertex`` are means of, and the matrix from those."""
    mesh, metric = medium.mesh, medium.metric
    shape = len(mesh.points), len(mesh.cells)
    stars = sparse.csr_array((np.ones(len(mesh.star), bool), mesh.star, mesh.star_start), shape)
    mean, cell = stars[rows // 2].tocoo().coords
    is_slow = metric.cell[cell, :3].sum(axis=1, dtype=float) > metric.divide[rows[mean] // 2]
    of_its_kind = is_slow == rows[mean] % 2
    mean = mean[of_its_kind]
    cells, columns = np.unique(cell[of_its_kind], return_inverse=True)
    shares = 1 / np.bincount(mean)[mean]
    return cells, sparse.csr_array((shares, (mean, columns)), shape=(len(rows), len(cells)))


@kernel
def _retrace(
    mesh: Topology,
    metric: Metric,
    vertices: Array,
    origins: Array,
    homes: Array,
    bends: Bends,
    chords: Array,
    times: Array,
    ends: Array,
    trails: Trail,
) -> None:
    """Fill in legs 2i and 2i + 1: to vertex i's bend, if it has one, and on from there."""
    none = as_index(-1)
    for leg in range(len(times)):
        v, count = as_index(vertices[leg // 2]), 0
        slow, fast, bend = bends.cells[v, 0], bends.cells[v, 1], row(bends.points, v)
        trail = Trail(trails.rows[ends[leg] :], trails.slopes[ends[leg] :])
        if leg % 2:
            x, y = bend, row(mesh.points, v)
            times[leg], _, count = ray_time(mesh, metric, fast, x, y, v, none, trail)
            set_row(chords, leg, subtract(y, x))
        elif slow >= 0:
            x, y, home = row(origins, leg // 2), just_before(mesh, slow, bend), homes[leg // 2]
            times[leg], _, count = ray_time(mesh, metric, as_index(home), x, y, none, slow, trail)
            set_row(chords, leg, subtract(y, x))
        ends[leg + 1] = ends[leg] + count
