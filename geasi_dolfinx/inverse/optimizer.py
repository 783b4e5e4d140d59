"""The paper's optimizer and splitter, for a loop written by hand."""

from dataclasses import replace
from typing import Literal

import dolfinx

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inverse.damped_rule import DampedRule
from geasi_dolfinx.inverse.descent import Callback, Descent
from geasi_dolfinx.inverse.domain import Domain, Tagged
from geasi_dolfinx.inverse.measurements import Data, Measurements, joint_term
from geasi_dolfinx.inverse.paper_rule import OVER_RELAXATION, STEP_SIZE, PaperRule
from geasi_dolfinx.inverse.problem import Iteration, Problem, Trial
from geasi_dolfinx.inverse.splitting import default_threshold, split_scores, splits
from geasi_dolfinx.sensitivity.geodesics import Device, GeodesicTracer
from geasi_dolfinx.sites import Sites

Method = Literal["default", "paper"]
Sensitivity = Literal["upwind", "geodesic"] | GeodesicTracer | None


def choose_tracer(
    solver: EikonalSolver, method: Method, sensitivity: Sensitivity, device: Device = "auto"
) -> GeodesicTracer | None:
    """The tracer that a fit takes its derivatives from, or ``None`` for the upwind sweep."""
    if method not in ("default", "paper"):
        raise InputError(f"method is {method!r}. Choose 'default' or 'paper'.")
    if isinstance(sensitivity, GeodesicTracer):
        return sensitivity
    if sensitivity not in (None, "upwind", "geodesic"):
        raise InputError(f"sensitivity is {sensitivity!r}. Choose 'upwind' or 'geodesic'.")
    if sensitivity == "geodesic" or (sensitivity is None and method == "paper"):
        return GeodesicTracer(solver, device=device)
    return None


class Optimizer:
    """Moves given sites to a local minimum of the misfit, a step at a time. Collective.

    A site that goes inactive is kept, and can come back.

    Args:
        solver: The tissue.
        data: What to fit, as for ``fit``.
        sites: Where to start.
        method: ``"paper"`` is Algorithm 1, with least squares. ``"default"`` is robust
            Levenberg-Marquardt.
        sensitivity: ``"geodesic"``, ``"upwind"``, or a tracer. By default, the method's own.
        on: Keeps the sites on a tagged part of the mesh, as for ``fit``.
        time_bounds: The earliest and the latest onset, in ms.
        step_size: The paper's β_s.
        over_relaxation: The paper's β_a.
    """

    def __init__(
        self,
        solver: EikonalSolver,
        data: Data,
        sites: Sites,
        *,
        method: Method = "paper",
        sensitivity: Sensitivity = None,
        on: Tagged | None = None,
        time_bounds: tuple[float, float] | None = None,
        step_size: float = STEP_SIZE,
        over_relaxation: float = OVER_RELAXATION,
    ) -> None:
        if not (0 < step_size <= 1 and 0 <= over_relaxation < 1):
            raise InputError("step_size must lie in (0, 1], and over_relaxation in [0, 1).")
        measured = Measurements(solver, data, robust=method != "paper")
        domain = Domain(solver, on, measured.time_bounds(time_bounds))
        tracer = choose_tracer(solver, method, sensitivity)
        self._problem = Problem(solver, measured.first, domain, tracer=tracer)
        self._method, self._steps = method, (step_size, over_relaxation)
        self._restart(sites, ())
        if measured.map and measured.ecg:
            term = joint_term(self._descent.trial, measured.ecg)
            self._problem = replace(self._problem, term=term)
            self._restart(sites, ())

    def _restart(self, sites: Sites, history: tuple[Iteration, ...]) -> None:
        problem = self._problem
        trial = Trial(problem, problem.admit(sites), history=history)
        rule = PaperRule(*self._steps) if self._method == "paper" else DampedRule(0.01, 0.1)
        self._descent = Descent(trial, rule, self._method)

    @property
    def sites(self) -> Sites:
        """The current sites, inactive ones included. Setting them starts a new descent."""
        return self._descent.trial.sites

    @sites.setter
    def sites(self, sites: Sites) -> None:
        self._restart(sites, self.history)

    @property
    def active(self) -> Array:
        """Whether each site is active."""
        return self._descent.trial.wave.active

    @property
    def activation(self) -> dolfinx.fem.Function:
        """The activation time for the current sites."""
        return self._descent.trial.wave.activation

    @property
    def converged(self) -> bool:
        """For the paper's method: whether no site moves by 0.01 h any more."""
        return self._descent.rule.converged

    @property
    def history(self) -> tuple[Iteration, ...]:
        """The start, and every step since."""
        return tuple(self._descent.history)

    def step(self) -> Iteration:
        """Take one step."""
        return self._descent.step()

    def run(self, *, max_iterations: int = 200, callback: Callback | None = None) -> Sites:
        """Step until converged, and move to the best sites that were seen."""
        self._descent.trial = self._descent.run(max_iterations, callback)
        return self.sites


class Splitter:
    """Adds a site to an optimizer by splitting one, where the topological gradient says so.

    ν_S is the best linearised decrease of the misfit by splitting a site, and ν_M the best by
    moving it, over 360 (2D) or 5,625 (3D) directions projected onto the tissue. Collective.

    Args:
        optimizer: Gives the sites and the misfit.
        threshold: A site splits if ν_M / ν_S is below this; 0.1 in 2D and 0.25 in 3D by default.
    """

    def __init__(self, optimizer: Optimizer, *, threshold: float | None = None) -> None:
        self._optimizer = optimizer
        gdim = optimizer._problem.domain.gdim
        self._threshold = default_threshold(gdim) if threshold is None else threshold

    def ratios(self) -> Array:
        """ν_M / ν_S for each site; infinite where no split helps."""
        return split_scores(self._optimizer._descent.trial).ratio

    def split(self) -> bool:
        """If the optimizer has converged, split its most promising site into two, 2 h apart.

        Returns whether it did. At any minimum ν_M is nearly zero, so stop calling this once the
        misfit is as small as the noise.
        """
        optimizer, trial = self._optimizer, self._optimizer._descent.trial
        found = splits(trial, split_scores(trial), self._threshold) if optimizer.converged else []
        if found:
            optimizer.sites = found[0]
        return bool(found)
