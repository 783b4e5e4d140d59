"""What a wave spreads in."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from geasi_dolfinx.arrays import Array, format_box, format_point, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.eikonal.fim import propagate
from geasi_dolfinx.forward.eikonal.medium import IMPASSABLE, Medium, inverted
from geasi_dolfinx.forward.eikonal.start import Front, start_front
from geasi_dolfinx.geometry.forms.fields import CellField, Reading
from geasi_dolfinx.geometry.layout import Layout, SpaceLayout
from geasi_dolfinx.geometry.locate import Located, move_to_first_cells
from geasi_dolfinx.geometry.vectors import invert, tensor_row
from geasi_dolfinx.jit import kernel
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn
from geasi_dolfinx.sites import Sites

type WaveStart = Literal["ball", "cell"]  # Which vertices round a site are set directly.


@dataclass(frozen=True, eq=False)
class Tissue:
    """A mesh, the metric of its conducting cells, and the way that waves start in it.

    Attributes:
        horizon: A wave stops at the vertices that it reaches after this time.
        low_voltage: From 0 to 1 at each vertex, where maps have voltages.
        reading: The user's formula that the metric was read from, as long as it is unchanged.
    """

    layout: Layout
    medium: Medium
    start: WaveStart
    horizon: Array | None = None
    low_voltage: Array | None = None
    reading: Reading | None = None

    @classmethod
    def read(
        cls, layout: Layout, D: CellField, start: WaveStart, like: Medium | None = None
    ) -> "Tissue":
        """From D's present values. It shares the mesh of ``like``, if it can. Collective."""
        values = D.values()
        inverse, state = map(layout.gather_cells, inverted(values, layout.gdim))
        if like is not None and like.fits(state):
            medium = like.with_metric(inverse[like.conducts])
        else:
            medium = Medium(layout, inverse, state)
        return cls(layout, medium, start, reading=Reading(D, is_tensor=values.ndim > 1))

    @property
    def space(self) -> SpaceLayout:
        """The layout of a tissue that was made on a function space."""
        assert isinstance(self.layout, SpaceLayout)
        return self.layout

    def with_metric(self, by_cell: Array) -> "Tissue":
        """Other values of D⁻¹ in the conducting cells. Scar stays scar."""
        return replace(self, medium=self.medium.with_metric(by_cell), reading=None)

    def with_block(self, cells: Array) -> "Tissue":
        """A copy in which these conducting cells are closed to the wave."""
        return replace(self, medium=self.medium.with_block(cells), reading=None)

    def conduction(self, with_blocked: bool = False) -> Array:
        """D in every cell of the layout, as xx, yy, zz, xy, xz, yz; zero in scar and block.

        ``with_blocked`` gives blocked cells the D that they would have if they were open.
        """
        tensors = np.zeros((len(self.layout.cells), 6), np.float32)
        rows = np.flatnonzero(self.medium.conducts)
        _invert_rows(self.medium.metric.cell, rows, tensors)
        tensors[rows[self.medium.blocked]] *= IMPASSABLE if with_blocked else 0
        return tensors

    def spread(self, located: Located, onsets: Array, tolerance: float = 0.0) -> Front:
        """The front from these sites; with a ``tolerance``, sooner and a little late."""
        front = start_front(self.medium, located, np.array(onsets), self.start == "ball")
        propagate(self.medium, front.times, front.source, self.horizon, tolerance)
        return front

    def locate_sites(self, sites: Sites) -> Located:
        """A user's sites, checked, in the tissue."""
        if not isinstance(sites, Sites):
            raise InputError(f"Expected Sites(positions, times), not a {type(sites).__name__}.")
        require_within(len(sites), "sites", "The sites")
        located = self.locate(sites.positions, "Site")
        if (moved := located.distance.max()) > 0.1 * self.medium.spacing:
            warn("Sites up to %.3g outside the tissue were moved onto it.", moved)
        # Beside a fast layer the start depends on the cell, and a stored site must get it again.
        move_to_first_cells(self.medium.mesh, located.cells, located.weights)
        return located

    def project(self, points: Array) -> Located:
        """The nearest points of the tissue."""
        if points.shape[1] < self.medium.gdim and np.any(self.layout.points[:, 2]):
            raise InputError("The points have 2 coordinates but the mesh has 3. Add z.")
        return self.medium.locator.project(in_3d(points))

    def locate(self, points: Array, what: str) -> Located:
        """Project points that should lie in the tissue, up to rounding and faceting."""
        medium, located = self.medium, self.project(points)
        local_size = medium.metric.size[medium.mesh.cells[located.cells, 0]]
        far = np.flatnonzero(located.distance > np.maximum(local_size, 0.01 * medium.diameter))
        if len(far):
            raise InputError(
                f"{what} {far[0] + 1} of {len(points)}, at {format_point(points[far[0]])}, lies "
                f"{located.distance[far[0]]:.3g} outside the conducting tissue. The mesh spans "
                f"{format_box(medium.mesh.points[:, : medium.gdim])}. Move it inside, or check "
                "its unit and frame."
            )
        return located


@kernel
def _invert_rows(metric: Array, rows: Array, tensors: Array) -> None:
    for c in range(len(rows)):
        tensor = invert(tensor_row(metric, c))
        for k in range(6):
            tensors[rows[c], k] = tensor[k]
