"""A misfit on a domain, and its value at one set of sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.inverse.domain import Domain
from geasi_dolfinx.inverse.misfit import Term
from geasi_dolfinx.sensitivity.geodesics import GeodesicTracer
from geasi_dolfinx.sensitivity.wave import Wave
from geasi_dolfinx.sites import Sites


@dataclass(frozen=True)
class Iteration:
    """One step of a fit, as its history and its callback get it.

    Attributes:
        stage: What the fit was doing.
        sites: The sites after the step, inactive ones included.
        rmse: The root mean square of the trusted residuals: in ms for a map, and relative to the
            smoothed signal for an ECG.
        velocity_factor: The factor on all velocities.
    """

    stage: str
    sites: Sites
    rmse: float
    velocity_factor: float


@dataclass(frozen=True)
class Problem:
    """What is minimised, and over what."""

    solver: EikonalSolver
    term: Term
    domain: Domain
    fit_velocity: bool = False
    tracer: GeodesicTracer | None = None

    def admit(self, sites: Sites) -> Sites:
        """A user's sites, checked, and moved onto the domain."""
        points = self.solver._locate_sites(sites).points
        return self.domain.place(Sites(points[:, : self.domain.gdim], sites.times))


class Trial:
    """A problem evaluated at some sites, and the steps that led there."""

    def __init__(
        self,
        problem: Problem,
        sites: Sites,
        factor: float = 1.0,
        history: tuple[Iteration, ...] = (),
    ) -> None:
        self.problem, self.sites, self.factor, self.history = problem, sites, factor, history
        self.wave = Wave(problem.solver, sites, velocity_factor=factor, tracer=problem.tracer)
        self.residual = problem.term.residual(self.wave)
        self.noise = problem.term.noise(self.wave, self.residual)
        self.trust = self.noise.trust(self.residual)
        self.loss = float(self.noise.loss(self.residual).sum())
        self.rmse = float(np.sqrt(self.trust @ self.residual**2 / self.trust.sum()))

    @cached_property
    def site_jacobian(self) -> Array:
        """The residual's derivatives in the sites."""
        return self.problem.term.jacobian(self.wave)

    def jacobian(self, with_factor: bool) -> Array:
        """The residual's derivatives in the sites, and perhaps in the factor's logarithm."""
        if not with_factor:
            return self.site_jacobian
        column = self.problem.term.factor_column(self.wave, self.residual, self.site_jacobian)
        return np.column_stack([self.site_jacobian, column])

    def shares(self) -> Array:
        """How much each residual depends on each site's onset."""
        width = self.problem.domain.gdim + 1
        return np.abs(self.site_jacobian[:, width - 1 :: width])

    def moved(self, sites: Sites, factor: float | None = None) -> "Trial":
        """The same problem and history at other sites."""
        return Trial(self.problem, sites, factor or self.factor, self.history)

    def without_inactive(self) -> "Trial":
        """The same wave from its active sites alone."""
        return self if self.wave.active.all() else self.moved(self.sites[self.wave.active])

    def as_iteration(self, stage: str) -> Iteration:
        """This trial as a step of the history."""
        return Iteration(stage, self.sites, self.rmse, self.factor)
