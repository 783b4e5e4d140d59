"""The eikonal solver's public face."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import dolfinx
import numpy as np

from geasi_dolfinx.api.face import Face
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import EXACT
from geasi_dolfinx.geometry.forms.fields import CellField
from geasi_dolfinx.geometry.layout import SpaceLayout
from geasi_dolfinx.geometry.tags import Tagged, tagged_surfaces
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.notes import about_beat
from geasi_dolfinx.parallel import over_threads
from geasi_dolfinx.sites import Sites


class EikonalSolver(Face[HeartModel]):
    """Solves ``sqrt(∇φ·D∇φ) = 1`` for the activation time φ. Set up once, solve many times.

    The constructor is collective. Each rank then holds the whole mesh, and solves without
    communication. Several threads may solve at once.

    The solve is in single precision, so times are good to about six digits. Differences with
    SciPy's default step of 1e-8 are noise: use ``Wave.gradient``, or steps of about 1e-3.

    Args:
        V: A scalar P1 space on a plane, a surface or a volume. Quadrilaterals, hexahedra
            and prisms are split into simplices on the same vertices.
        D: A symmetric positive definite tensor in (mesh unit / ms)²: any UFL expression, a
            matrix, or a squared speed. It is read at each cell's midpoint, now and by ``update``.
            Cells where it is exactly zero are scar. If the formula does not depend on the sign of
            a nodal vector field, as with ``outer(f, f)``, opposite vectors in a cell do not cancel.
        start: ``"ball"`` starts the vertices within a few edges of a site, which makes φ smooth
            in the site's position. ``"cell"``, the paper's start, sets only those of its cell.
        surfaces: ``MeshTags`` or ``(MeshTags, value)`` by name. They serve as a file's marks do:
            for ``fit(on=name)``, and in stored results. Names with ``endo`` are where a normal
            beat's fast layer lies, and ``lv``, ``rv`` and ``epi`` give the segments.
    """

    def __init__(
        self,
        V: dolfinx.fem.FunctionSpace,
        D: object,
        *,
        start: Literal["ball", "cell"] = "ball",
        surfaces: Mapping[str, Tagged] | None = None,
    ) -> None:
        if start not in ("ball", "cell"):
            raise InputError(f"start is {start!r}. Choose 'ball' or 'cell'.")
        layout = SpaceLayout(V)
        marks = {} if surfaces is None else tagged_surfaces(layout, surfaces)
        tissue = Tissue.read(layout, CellField(V.mesh, D, "The tensor D"), start)
        super().__init__(HeartModel.with_marks(tissue, marks))

    def update(self) -> None:
        """Read D again, after its coefficients have changed. Collective.

        Waves, tracers and optimizers that exist already keep the earlier D.
        """
        old = self._inner.tissue
        if old.reading is not None:  # A patient's tissue is numbers, which cannot change.
            tissue = Tissue.read(old.layout, old.reading.field, old.start, like=old.medium)
            self._inner = replace(self._inner, tissue=tissue)

    @property
    def function_space(self) -> dolfinx.fem.FunctionSpace:
        """The space of the solutions."""
        return self._inner.tissue.space.V

    def solve(self, sites: Sites) -> dolfinx.fem.Function:
        """The activation time in ms; ``inf`` where no wave arrives.

        ``Wave`` gives the same, and also which site activates each vertex, and the derivatives.
        """
        tissue = self._inner.tissue
        return tissue.space.function(SiteWave(tissue, sites).times, "activation_time")

    def solve_many(self, sites: Sequence[Sites]) -> Array:
        """The activation times of many beats, solved side by side on this rank's threads.

        Args:
            sites: One ``Sites`` for each beat.

        Returns:
            A row for each beat, in the order of ``solve(...).x.array``. It agrees with that to
            about a thousandth of the time along an edge.
        """
        if not (isinstance(sites, Sequence) and all(isinstance(one, Sites) for one in sites)):
            raise InputError("sites must be a list with one Sites(positions, times) for each beat.")
        tissue = self._inner.tissue
        vertices = tissue.space.dof_vertex
        rows = np.empty((len(sites), len(vertices)))

        def solve(beat: int) -> None:
            with about_beat(beat, len(sites)):
                located = tissue.locate_sites(sites[beat])
            rows[beat] = tissue.spread(located, sites[beat].times, EXACT).times[vertices]

        over_threads(solve, range(len(sites)))
        return rows
