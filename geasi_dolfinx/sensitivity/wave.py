"""One solve, with all that can be asked of it."""

from functools import cached_property

import dolfinx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geasi_dolfinx.arrays import Array, as_points
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.eikonal.start import UNREACHED
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.sensitivity.derivatives import Derivatives
from geasi_dolfinx.sensitivity.geodesics import Geodesics, GeodesicTracer
from geasi_dolfinx.sensitivity.upwind import sweep
from geasi_dolfinx.sites import Sites


class Probes:
    """Points at which waves are read again and again."""

    def __init__(self, solver: EikonalSolver, located: Located) -> None:
        self.located = located
        matrix = solver._medium.locator.interpolation(located)
        self.vertices = np.unique(matrix.indices)
        self.weights = matrix[:, self.vertices]


class Wave:
    """The wave from some sites: its times, each site's territory, and their derivatives.

    Args:
        solver: The tissue.
        sites: Where and when it starts.
        velocity_factor: Multiplies all of the solver's velocities.
        tracer: Takes derivatives from geodesics, as the paper does, and not by the upwind
            sweep. ``jacobian`` is then collective, and a lost geodesic's row is zero.

    Attributes:
        sites: The sites, moved onto the tissue where they lay just outside.
        velocity_factor: As given.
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
        if tracer is not None and tracer._solver is not solver:
            raise InputError("The tracer was made for another solver. Make one for this solver.")
        self._solver, self._medium, self._tracer = solver, solver._medium, tracer
        self._located = solver._locate_sites(sites)
        self.sites = Sites(self._located.points[:, : self._medium.gdim], sites.times)
        self.velocity_factor = velocity_factor
        # Faster tissue is the same tissue on a slower clock.
        self._front = solver._spread(self._located, sites.times * velocity_factor)
        self._times = self._front.times / velocity_factor

    @cached_property
    def activation(self) -> dolfinx.fem.Function:
        """The activation time in ms; ``inf`` where no wave arrives."""
        return self._solver._layout.function(self._times, "activation_time")

    @cached_property
    def site(self) -> dolfinx.fem.Function:
        """The index of the site that activates each vertex; -1 where none does."""
        return self._solver._layout.function(self._owners, "site")

    @cached_property
    def active(self) -> Array:
        """For each site, false if another site's wave gets there first."""
        source = self._front.source
        return np.bincount(-2 - source[source < UNREACHED], minlength=len(self.sites)) > 0

    def at(self, points: ArrayLike) -> Array:
        """The activation time at points of the tissue."""
        return self._at(self._probe(points))

    def jacobian(self, points: ArrayLike | None = None) -> sparse.csr_array:
        """The derivatives of the times at ``points``, or of ``activation.x.array``.

        Columns run site by site: x, y, (z,) t.
        """
        if points is not None:
            return self._jacobian_at(self._probe(points))
        return self._matrix(self._derivatives.take(self._solver._layout.dof_vertex))

    def _probe(self, points: ArrayLike) -> Probes:
        return Probes(self._solver, self._solver._locate(as_points(points, "The points"), "Point"))

    def _at(self, probes: Probes) -> Array:
        return probes.weights @ self._times[probes.vertices]

    def _jacobian_at(self, probes: Probes) -> sparse.csr_array:
        if self._tracer is not None:
            return self._matrix(self._along_geodesics(self._tracer, probes.located))
        found = self._rescale(
            sweep(self._medium, self._front, probes.vertices).take(probes.vertices)
        )
        return probes.weights @ self._matrix(found)

    def _geodesics(self, tracer: GeodesicTracer, starts: Located, paths: bool = False) -> Geodesics:
        return tracer._trace(self._times, self._located, self.active, starts, paths)

    @cached_property
    def _swept(self) -> Derivatives:
        return self._rescale(sweep(self._medium, self._front))

    @property
    def _owners(self) -> Array:
        return self._swept.sites[:, 0]

    @cached_property
    def _derivatives(self) -> Derivatives:
        """At every vertex."""
        if self._tracer is None:
            return self._swept
        mesh = self._medium.mesh
        # A vertex inside scar has no cell. From any other cell its geodesic is as good as lost.
        cells = mesh.star[np.minimum(mesh.star_start[:-1], len(mesh.star) - 1)].astype(np.int64)
        unused = np.zeros(len(cells))
        found = self._along_geodesics(self._tracer, Located(mesh.points, cells, unused, unused))
        found.sites[np.isinf(self._times)] = -1
        return found

    def _along_geodesics(self, tracer: GeodesicTracer, starts: Located) -> Derivatives:
        geodesics = self._geodesics(tracer, starts)
        values = np.zeros((len(geodesics.site), 1, 4), dtype=np.float32)
        values[:, 0, : self._medium.gdim], values[:, 0, 3] = geodesics.gradient, 1.0
        return self._rescale(Derivatives(geodesics.site[:, None].astype(np.int32), values))

    def _rescale(self, found: Derivatives) -> Derivatives:
        if self.velocity_factor != 1.0:
            found.values[found.sites >= 0, :3] /= self.velocity_factor
        return found

    def _matrix(self, found: Derivatives) -> sparse.csr_array:
        return found.matrix(len(self.sites), self._medium.gdim)
