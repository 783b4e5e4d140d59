"""The public face of one solve."""

from functools import cached_property

import dolfinx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geasi_dolfinx.api.face import Face, behind
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.api.tracer import GeodesicTracer
from geasi_dolfinx.arrays import Array, as_points
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.sites import Sites


class Wave(Face[SiteWave]):
    """The wave from some sites: its times, each site's territory, and their derivatives.

    Args:
        solver: The tissue.
        sites: Where and when it starts.
        velocity_factor: Multiplies all of the solver's velocities.
        tracer: Takes derivatives from geodesics, as the paper does, and not by the upwind
            sweep. ``jacobian`` is then collective, and a lost geodesic's row is zero.
    """

    def __init__(
        self,
        solver: EikonalSolver,
        sites: Sites,
        *,
        velocity_factor: float = 1.0,
        tracer: GeodesicTracer | None = None,
    ) -> None:
        if not 0 < velocity_factor < np.inf:
            raise InputError(f"velocity_factor is {velocity_factor}. It must be positive.")
        tissue = behind(solver, EikonalSolver).tissue
        tracing = behind(tracer, GeodesicTracer) if tracer else None
        if tracing is not None and tracing.tissue is not tissue:
            raise InputError("The tracer was made for another solver. Make one for this solver.")
        super().__init__(SiteWave(tissue, sites, velocity_factor, tracer=tracing))

    @property
    def sites(self) -> Sites:
        """The sites, moved onto the tissue where they lay just outside."""
        return self._inner.sites

    @property
    def velocity_factor(self) -> float:
        """The factor on the solver's velocities."""
        return self._inner.speed

    @cached_property
    def activation(self) -> dolfinx.fem.Function:
        """The activation time in ms; ``inf`` where no wave arrives."""
        return self._inner.tissue.space.function(self._inner.times, "activation_time")

    @cached_property
    def site(self) -> dolfinx.fem.Function:
        """The index of the site that activates each vertex; -1 where none does."""
        return self._inner.tissue.space.function(self._inner.owners, "site")

    @cached_property
    def active(self) -> Array:
        """For each site, false if another site's wave gets there first."""
        return self._inner.active

    def at(self, points: ArrayLike) -> Array:
        """The activation time at points of the tissue."""
        return self._inner.at(self._probe(points))

    def jacobian(self, points: ArrayLike | None = None) -> sparse.csr_array:
        """The derivatives of the times at ``points``, or of ``activation.x.array``.

        Columns run site by site: x, y, (z,) t.
        """
        if points is not None:
            return self._inner.site_rows(self._probe(points))
        return self._inner.site_derivatives.take(self._inner.tissue.space.dof_vertex).matrix()

    def _probe(self, points: ArrayLike) -> Probes:
        tissue = self._inner.tissue
        return Probes(tissue, tissue.locate(as_points(points, "The points"), "Point"))
