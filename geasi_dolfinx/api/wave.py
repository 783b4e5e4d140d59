"""The public face of one solve."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy import sparse

from geasi_dolfinx.api.face import Face, behind
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.api.tracer import GeodesicTracer
from geasi_dolfinx.arrays import Array, as_number, as_points
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sensitivity.adjoint import functional_gradient
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.geometry.forms.functionals import Coefficient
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
        velocity_factor = as_number(velocity_factor, "velocity_factor")
        if not 0 < velocity_factor < np.inf:
            raise InputError(f"velocity_factor is {velocity_factor}. It must be positive.")
        tissue = behind(solver, EikonalSolver).tissue
        tracing = behind(tracer, GeodesicTracer) if tracer else None
        if tracing is not None:
            tracing.require_for(tissue)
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

    def gradient(self, form: ufl.Form, coefficients: Coefficient | Sequence[Coefficient]) -> Any:
        """The derivative of a functional of ``activation``, by one adjoint sweep. Collective.

        It is that of the discrete solution, with the sites held. Where two waves or two paths tie,
        the times have a kink, and it is the derivative on one side.

        Args:
            form: A UFL functional of this wave's ``activation``, such as
                ``(wave.activation - measured) ** 2 * ufl.ds``. Terms in the coefficients
                themselves, such as a penalty, are differentiated too.
            coefficients: A ``Function`` or ``Constant`` that the solver's D is written in, or a
                list of them.

        Returns:
            For a ``Function``, one in the same space with the derivative in each unknown: no mass
            matrix is applied. For a ``Constant``, an array of its shape, the same on all ranks.
            For a list, a list of those.
        """
        if isinstance(coefficients, Sequence):
            return functional_gradient(self._inner, self.activation, form, coefficients)
        return functional_gradient(self._inner, self.activation, form, [coefficients])[0]

    def _probe(self, points: ArrayLike) -> Probes:
        tissue = self._inner.tissue
        return Probes(tissue, tissue.locate(as_points(points, "The points"), "Point"))
