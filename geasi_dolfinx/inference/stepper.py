"""A descent that the user steps by hand: the array-level side of ``Optimizer``."""

from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.measurements import Data, Measurements, joint_misfits
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.paper.rule import PaperRule
from geasi_dolfinx.inference.strategy import CAUTIOUS, FINE_TOLERANCE, given_posterior
from geasi_dolfinx.results.outcome import Iteration
from geasi_dolfinx.sites import Sites


class Stepper:
    """Sites in the given tissue. ``steps`` are the paper's step size and over-relaxation."""

    def __init__(
        self, tissue: Tissue, data: Data, sites: Sites, options: Options, steps: tuple[float, float]
    ) -> None:
        measured = Measurements(tissue, data, options.robust)
        self.posterior = given_posterior(tissue, measured, options)
        self._method, self._steps = options.method, steps
        self.restart(sites, ())
        if measured.map and measured.ecg:
            self.posterior = self.posterior.with_misfits(
                *joint_misfits(self.descent.trial, measured.ecg)
            )
            self.restart(sites, ())

    def restart(self, sites: Sites, history: tuple[Iteration, ...]) -> None:
        """Begin a new descent."""
        trial = self.posterior.at(self.posterior.domain.admit(sites), history=history)
        paper = self._method == "paper"
        rule = PaperRule(*self._steps) if paper else DampedRule(FINE_TOLERANCE, CAUTIOUS)
        self.descent = Descent(trial, rule, self._method)
