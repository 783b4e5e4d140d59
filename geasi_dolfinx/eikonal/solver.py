"""The eikonal solver's public face."""

import logging
from typing import Literal

import dolfinx
import numpy as np

from geasi_dolfinx.arrays import Array, format_box, format_point, in_3d
from geasi_dolfinx.eikonal.fim import propagate
from geasi_dolfinx.eikonal.medium import Medium
from geasi_dolfinx.eikonal.start import Front, start_front
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.sites import Sites

logger = logging.getLogger(__name__)


class EikonalSolver:
    """Solves ``sqrt(∇φ·D∇φ) = 1`` for the activation time φ. Set up once, solve many times.

    The constructor is collective. Each rank then holds the whole mesh, and solves without
    communication. Several threads may solve at once.

    Args:
        V: A scalar P1 space on triangles (plane, or a surface in 3D) or tetrahedra.
        D: A symmetric positive definite tensor in (mesh unit / ms)²: any UFL expression, a
            matrix, or a squared speed. It is read once, at each cell's midpoint. Cells where it
            is exactly zero are scar.
        start: ``"ball"`` starts the vertices within a few edges of a site, which makes φ smooth
            in the site's position. ``"cell"``, the paper's start, sets only those of its cell.
    """

    def __init__(
        self, V: dolfinx.fem.FunctionSpace, D: object, *, start: Literal["ball", "cell"] = "ball"
    ) -> None:
        if start not in ("ball", "cell"):
            raise InputError(f"start is {start!r}. Choose 'ball' or 'cell'.")
        self._start = start
        self._layout = Layout(V)
        self._medium = Medium(self._layout, D)

    @property
    def function_space(self) -> dolfinx.fem.FunctionSpace:
        """The space of the solutions."""
        return self._layout.V

    def solve(self, sites: Sites) -> dolfinx.fem.Function:
        """The activation time in ms; ``inf`` where no wave arrives.

        ``Wave`` gives the same, and also which site activates each vertex, and the derivatives.
        """
        front = self._spread(self._locate_sites(sites), sites.times)
        return self._layout.function(front.times, "activation_time")

    def _spread(self, located: Located, onsets: Array, horizon: Array | None = None) -> Front:
        front = start_front(self._medium, located, np.array(onsets), self._start == "ball")
        propagate(self._medium, front.times, front.source, horizon)
        return front

    def _locate_sites(self, sites: Sites) -> Located:
        if not isinstance(sites, Sites):
            raise InputError(f"Expected Sites(positions, times), not a {type(sites).__name__}.")
        require_within(len(sites), "sites", "The sites")
        located = self._locate(sites.positions, "Site")
        if (moved := located.distance.max()) > 0.1 * self._medium.spacing:
            logger.warning("Sites up to %.3g outside the tissue were moved onto it.", moved)
        return located

    def _project(self, points: Array) -> Located:
        if points.shape[1] < self._medium.gdim and np.any(self._layout.points[:, 2]):
            raise InputError("The points have 2 coordinates but the mesh has 3. Add z.")
        return self._medium.locator.project(in_3d(points))

    def _locate(self, points: Array, what: str) -> Located:
        """Project points that should lie in the tissue, up to rounding and faceting."""
        medium, located = self._medium, self._project(points)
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
