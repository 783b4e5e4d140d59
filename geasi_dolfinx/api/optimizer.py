"""The optimizer and the splitter that ``fit`` drives, for a loop written by hand."""

import dolfinx
from numpy.typing import ArrayLike

from geasi_dolfinx.api.face import Face, behind
from geasi_dolfinx.api.misfit import Data, inner_data
from geasi_dolfinx.api.solver import EikonalSolver
from geasi_dolfinx.api.tracer import Sensitivity, inner_sensitivity
from geasi_dolfinx.arrays import Array, as_number
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.tags import Tagged
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.options import Method, Options, as_bounds
from geasi_dolfinx.inference.paper.rule import OVER_RELAXATION, STEP_SIZE
from geasi_dolfinx.inference.paper.splitting import default_threshold, split_scores, splits
from geasi_dolfinx.inference.stepper import Stepper
from geasi_dolfinx.parallel import require_same
from geasi_dolfinx.results.records import Iteration
from geasi_dolfinx.sites import Sites


class Optimizer(Face[Stepper]):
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
        on: Tagged | str | None = None,
        time_bounds: ArrayLike | None = None,
        step_size: float = STEP_SIZE,
        over_relaxation: float = OVER_RELAXATION,
    ) -> None:
        step_size = as_number(step_size, "step_size")
        over_relaxation = as_number(over_relaxation, "over_relaxation")
        if not (0 < step_size <= 1 and 0 <= over_relaxation < 1):
            raise InputError("step_size must lie in (0, 1], and over_relaxation in [0, 1).")
        options = Options(
            method=method,
            on=on,
            time_bounds=as_bounds(time_bounds),
            sensitivity=inner_sensitivity(sensitivity),
        )
        heart = behind(solver, EikonalSolver)
        steps = (step_size, over_relaxation)
        require_same(heart.layout.comm, data=data, sites=sites, options=(method, steps))
        super().__init__(Stepper(heart, inner_data(data), sites, options, steps))

    @property
    def sites(self) -> Sites:
        """The current sites, inactive ones included. Setting them starts a new descent."""
        return self._inner.descent.trial.sites

    @sites.setter
    def sites(self, sites: Sites) -> None:
        self._inner.restart(sites, self.history)

    @property
    def active(self) -> Array:
        """Whether each site is active."""
        return self._inner.descent.trial.solution.active

    @property
    def activation(self) -> dolfinx.fem.Function:
        """The activation time for the current sites."""
        solution = self._inner.descent.trial.solution
        return solution.tissue.space.function(solution.times, "activation_time")

    @property
    def converged(self) -> bool:
        """For the paper's method: whether no site moves by 0.01 h any more."""
        return self._inner.descent.rule.converged

    @property
    def history(self) -> tuple[Iteration, ...]:
        """The start, and every step since."""
        return tuple(self._inner.descent.history)

    def step(self) -> Iteration:
        """Take one step."""
        return self._inner.descent.step()[0]

    def run(self, *, max_iterations: int = 200, callback: Callback | None = None) -> Sites:
        """Step until converged, and move to the best sites that were seen."""
        most = int(as_number(max_iterations, "max_iterations"))
        self._inner.descent.trial = self._inner.descent.run(most, callback)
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
        gdim = behind(optimizer, Optimizer).posterior.domain.gdim
        given = default_threshold(gdim) if threshold is None else threshold
        self._threshold = as_number(given, "threshold")

    def ratios(self) -> Array:
        """ν_M / ν_S for each site; infinite where no split helps."""
        return split_scores(behind(self._optimizer).descent.trial).ratio

    def split(self) -> bool:
        """If the optimizer has converged, split its most promising site into two, 2 h apart.

        Returns whether it did. At any minimum ν_M is nearly zero, so stop calling this once the
        misfit is as small as the noise, or call ``improve`` instead.
        """
        optimizer = self._optimizer
        trial = behind(self._optimizer).descent.trial
        found = splits(trial, split_scores(trial), self._threshold) if optimizer.converged else []
        if found:
            optimizer.sites = found[0]
        return bool(found)

    def improve(self) -> bool:
        """Take one round of the search that ``fit`` runs in a given tissue, and say if it helped.

        With the optimizer's method ``"default"``, that drops, adds, splits or shifts a site of a
        map if the evidence rises. With ``"paper"``, it splits or removes one if that pays. So
        ``while splitter.improve(): optimizer.run()`` ends by itself. Inactive sites are dropped.
        """
        return behind(self._optimizer).improve(self._threshold)
