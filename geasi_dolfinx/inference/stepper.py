"""A fit that the user steps by hand: the array-level side of ``Optimizer`` and ``Splitter``."""

from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.damped_rule import local_rule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.maps.fit import map_search
from geasi_dolfinx.inference.maps.moves import SITE_MOVES
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.measurements import Data, Measurements, joint_misfits
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.paper.fit import settle
from geasi_dolfinx.inference.paper.rule import PaperRule
from geasi_dolfinx.inference.paper.search import improved
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import given_posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.results.records import Iteration
from geasi_dolfinx.sites import Sites


class Stepper:
    """Sites in the given tissue. ``steps`` are the paper's step size and over-relaxation."""

    def __init__(
        self,
        heart: HeartModel,
        data: Data,
        sites: Sites,
        options: Options,
        steps: tuple[float, float],
    ) -> None:
        self._measured = measured = Measurements(heart, [data], options, bounded=False)
        self._method = options.method
        self._steps = steps
        self._run = Run(np.random.default_rng(options.seed))
        self.posterior = given_posterior(heart, heart.tissue, measured, options)
        self.restart(sites, ())
        if measured.maps and measured.ecgs:
            misfits = joint_misfits(self.descent.trial, measured.ecgs[0])
            self.posterior = self.posterior.with_misfits(*misfits)
            self.restart(sites, ())

    def restart(self, sites: Sites, history: tuple[Iteration, ...]) -> None:
        """Begin a new descent."""
        trial = Trial.at(self.posterior, self.posterior.domain.admit(sites))
        trial.history = history
        rule = PaperRule(*self._steps) if self._method == "paper" else local_rule()
        self.descent = Descent(trial, rule, self._method)

    def improve(self, threshold: float) -> bool:
        """Take one round of the method's own search, and say whether that changed the sites."""
        best = self.descent.trial.without_inactive()
        with threadpool_limits(1, "blas"):
            if self._method == "paper":
                better = improved(best, lambda t: settle(self._run, t, *self._steps), threshold)
            else:
                search = self._search
                best = search.retune(best.under(search.given))
                better = search.improved(best)
                best = better or search.polish(best)
        self.posterior = best.posterior
        self.restart((better or best).sites, tuple(self.descent.history))
        return better is not None

    @cached_property
    def _search(self) -> MapSearch:
        if self._measured.ecgs or self._measured.user:
            raise InputError(
                "The default method changes the sites only for an ActivationMap alone. Use "
                "split(), or give the data to fit."
            )
        return map_search(self._run, self.posterior, [None], SITE_MOVES)
