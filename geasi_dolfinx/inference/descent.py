"""The loop that both methods share. A rule makes each step."""

from collections.abc import Callable
from typing import Protocol

from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.results.records import Iteration

Callback = Callable[[Iteration], object]
# Times the best misfit. Geodesics are a little biased, so the paper's rule rests beside the
# minimum.
_AT_REST = 1.05


class Rule(Protocol):
    """A way to go from one trial to the next."""

    converged: bool

    def advance(self, trial: Trial) -> Trial:
        """The next trial, or the same one if there is no better."""
        ...


class Descent:
    """Steps by a rule, and keeps the history and the best trial."""

    def __init__(self, trial: Trial, rule: Rule, stage: str) -> None:
        self.trial = trial
        self.best = trial
        self.rule = rule
        self._stage = stage
        self.history = [*trial.history, *trial.as_iterations(stage)]

    def step(self) -> tuple[Iteration, ...]:
        """Take one step, and give its record for each beat."""
        self.trial = self.rule.advance(self.trial)
        at_rest = self.rule.converged and self.trial.rmse < _AT_REST * self.best.rmse
        if self.trial.cost_over(self.best)[0] <= 0 or at_rest:
            self.best = self.trial
        iterations = self.trial.as_iterations(self._stage)
        self.history += iterations
        self.best.history = tuple(self.history)
        return iterations

    def run(self, max_iterations: int, callback: Callback | None = None) -> Trial:
        """Step until the rule has converged, and give the best trial."""
        for _ in range(max_iterations):
            if self.rule.converged:
                break
            for iteration in self.step():
                if callback is not None:
                    callback(iteration)
        return self.best
