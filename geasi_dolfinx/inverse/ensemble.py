"""One fit or many from different starts, shared over cores and ranks."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inverse.descent import Callback
from geasi_dolfinx.inverse.journal import Journal
from geasi_dolfinx.inverse.problem import Iteration
from geasi_dolfinx.inverse.run import Run
from geasi_dolfinx.inverse.strategy import Strategy
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sensitivity.wave import Wave


class _Member(NamedTuple):
    """A finished fit, small enough to send between ranks."""

    final: Iteration
    history: tuple[Iteration, ...]
    seen: dict[int, Iteration]
    complete: bool


@dataclass(frozen=True)
class Members:
    """The member to report, with its history and its run; all members; and their statistics."""

    best: Iteration
    history: tuple[Iteration, ...]
    run: Run
    all: tuple[Iteration, ...]
    fields: dict[str, Array]
    complete: bool


def solve_members(
    strategy: Strategy, size: int, seed: int, callback: Callback | None, journal: Journal
) -> Members | None:
    """Fit ``size`` times; ``None`` if that was stopped before its first step. Collective."""
    solver, stop = strategy.problem.solver, threading.Event()

    def solve(index: int) -> _Member | None:
        if stop.is_set():
            return None
        run = Run(np.random.default_rng([seed, index]), callback, journal, stop)
        try:
            run.best = (strategy.varied(run) if index else strategy).solve(run)
            trial = strategy.with_fresh_noise(run, run.best) if index else run.best
        except KeyboardInterrupt:
            stop.set()
            if run.best is None:
                return None
            return _Member(run.best.as_iteration("stopped"), run.best.history, run.seen, False)
        final = trial.without_inactive().as_iteration(f"member {index}")
        return _Member(final, trial.history, run.seen, True)

    found = over_ranks(solve, range(size), solver._layout.comm, stop) if size > 1 else [solve(0)]
    members = [member for member in found if member and member.complete]
    complete = len(members) == size
    members = members or [member for member in found if member][:1]
    if not members:
        return None
    # A map's later members were fitted to perturbed data, so only the first can be reported.
    best = min(members, key=lambda m: m.final.rmse) if strategy.measured.ecg else members[0]
    finals = tuple(member.final for member in members)
    fields = _statistics(strategy, finals) if len(finals) > 1 else {}
    run = Run(np.random.default_rng(seed), seen=best.seen)
    return Members(best.final, best.history, run, finals, fields, complete)


def _statistics(strategy: Strategy, members: tuple[Iteration, ...]) -> dict[str, Array]:
    """The mean and standard deviation at each vertex, by Welford's method."""
    solver = strategy.problem.solver
    count, mean, squares = np.zeros((3, len(solver._layout.points)))
    for member in members:
        times = Wave(solver, member.sites, velocity_factor=member.velocity_factor)._times
        reached = np.isfinite(times)
        count += reached
        change = np.where(reached, times - mean, 0.0)
        mean += change / count.clip(min=1)
        squares += change**2 * (1 - 1 / count.clip(min=1))
    return {
        "activation_mean": np.where(count > 0, mean, np.inf),
        "activation_spread": np.where(
            count > 1, np.sqrt(squares / (count - 1).clip(min=1)), np.nan
        ),
    }
