"""The eikonal solver's public face."""

from typing import Literal

import dolfinx

from geasi_dolfinx.api.face import Face
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.layout import SpaceLayout
from geasi_dolfinx.sites import Sites


class EikonalSolver(Face[Tissue]):
    """Solves ``sqrt(∇φ·D∇φ) = 1`` for the activation time φ. Set up once, solve many times.

    The constructor is collective. Each rank then holds the whole mesh, and solves without
    communication. Several threads may solve at once.

    Args:
        V: A scalar P1 space on a plane, a surface or a volume. Quadrilaterals, hexahedra
            and prisms are split into simplices on the same vertices.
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
        super().__init__(Tissue.of(SpaceLayout(V), D, start))

    @property
    def function_space(self) -> dolfinx.fem.FunctionSpace:
        """The space of the solutions."""
        return self._inner.space.V

    def solve(self, sites: Sites) -> dolfinx.fem.Function:
        """The activation time in ms; ``inf`` where no wave arrives.

        ``Wave`` gives the same, and also which site activates each vertex, and the derivatives.
        """
        front = self._inner.spread(self._inner.locate_sites(sites), sites.times)
        return self._inner.space.function(front.times, "activation_time")
