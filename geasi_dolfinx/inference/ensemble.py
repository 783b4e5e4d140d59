"""One fit or many from different starts, shared over cores and ranks."""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.inference.descent import Callback
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.map_search import polish
from geasi_dolfinx.inference.paper.fit import settle
from geasi_dolfinx.inference.posterior import SITES, Posterior, Trial, Values
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.misfits.noise import Noise
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.priors.prior import Normal, Prior
from geasi_dolfinx.results.outcome import Iteration
from geasi_dolfinx.sites import Sites


class _Member(NamedTuple):
    """A finished fit, small enough to send between ranks."""

    final: Iteration
    values: Values
    priors: dict[str, Prior]  # Of the blocks beside the sites.
    noise: Noise | None  # Of the first measurement, if it was fixed.
    history: tuple[Iteration, ...]
    seen: dict[int, tuple[float, Values]]
    rivals: dict[int, tuple[float, Sites]]
    complete: bool


@dataclass(frozen=True)
class Members:
    """The member to report, with its run; all members; and their statistics.

    ``best`` is judged with exact derivatives, on the map alone if there is one.
    """

    best: Trial
    run: Run
    all: tuple[Iteration, ...]
    fields: dict[str, Array]
    complete: bool


def solve_members(
    strategy: Strategy, callback: Callback | None, journal: Journal
) -> Members | None:
    """Fit as often as the options say; ``None`` if stopped before the first step. Collective."""
    size, seed, stop = strategy.options.ensemble, strategy.options.seed, threading.Event()

    def solve(index: int) -> _Member | None:
        if stop.is_set():
            return None
        run = Run(np.random.default_rng([seed, index]), callback, journal, stop)
        try:
            run.best = (_shaken(strategy, run) if index else strategy).solve(run)
            trial = _redrawn(strategy, run, run.best) if index else run.best
        except KeyboardInterrupt:
            stop.set()
            return _packed(run.best, run, "stopped", False) if run.best else None
        return _packed(trial, run, f"member {index}", True)

    comm = strategy.posterior.tissue.layout.comm
    found = over_ranks(solve, range(size), comm, stop) if size > 1 else [solve(0)]
    members = [member for member in found if member and member.complete]
    complete = len(members) == size
    members = members or [member for member in found if member][:1]
    if not members:
        return None
    # A map's later members were fitted to perturbed data, so only the first can be reported.
    best = min(members, key=lambda m: m.final.rmse) if strategy.measured.ecg else members[0]
    fields = _statistics(strategy, members) if len(members) > 1 else {}
    run = Run(np.random.default_rng(seed), seen=best.seen, rivals=best.rivals)
    trial = Trial(_posterior(strategy, best), best.values, best.history)
    return Members(trial, run, tuple(member.final for member in members), fields, complete)


def _packed(trial: Trial, run: Run, stage: str, complete: bool) -> _Member:
    active, posterior = trial.without_inactive(), trial.posterior
    priors = {block.name: prior for block, prior in posterior.unknowns if block.name != SITES}
    noise = posterior.misfits[0].fixed_noise
    return _Member(
        active.as_iteration(stage),
        active.values,
        priors,
        noise,
        trial.history,
        run.seen,
        run.rivals,
        complete,
    )


def _posterior(strategy: Strategy, member: _Member) -> Posterior:
    fitter = strategy.map_fitter
    posterior = replace(fitter.given if fitter else strategy.posterior, tracer=None)
    for name, prior in member.priors.items():
        block = fitter.tissue.block if fitter and name == TissueBlock.name else SpeedBlock()
        posterior = posterior.with_block(block, prior)
    return posterior.with_misfits(strategy.measured.first.with_noise(member.noise))


def _shaken(strategy: Strategy, run: Run) -> Strategy:
    """The same fit, with a user's sites moved by about two edges."""
    if not isinstance(start := strategy.start, Sites):
        return strategy
    shake = run.rng.normal(0, strategy.posterior.tissue.medium.spacing, start.positions.shape)
    return replace(
        strategy, start=strategy.posterior.domain.place(Sites(start.positions + shake, start.times))
    )


def _redrawn(strategy: Strategy, run: Run, trial: Trial) -> Trial:
    """A map's starts may all agree, so refit with its noise and the tissue's prior drawn again."""
    misfit, posterior, noise = strategy.measured.map, trial.posterior, trial.noise
    if misfit is None or strategy.measured.ecg:
        return trial
    errors = run.rng.normal(0, min(trial.rmse, noise.sd), len(misfit.times))
    if noise.smooth is not None:
        errors += noise.smooth @ run.rng.normal(size=noise.smooth.shape[1])
    noisier = misfit.with_times(misfit.times + errors / misfit.scale)
    posterior = posterior.with_misfits(noisier.with_noise(posterior.misfits[0].fixed_noise))
    for block, prior in trial.posterior.unknowns:
        if block.name == TissueBlock.name and isinstance(prior, Normal):
            posterior = posterior.with_block(
                block, replace(prior, mean=prior.draw(run.rng, prior.sd.shape))
            )
    found = (settle if strategy.options.method == "paper" else polish)(run, trial.under(posterior))
    return trial.changed(found.values)


def _statistics(strategy: Strategy, members: list[_Member]) -> dict[str, Array]:
    """The mean and standard deviation at each vertex, by Welford's method."""
    count, mean, squares = np.zeros((3, len(strategy.posterior.tissue.layout.points)))
    for member in members:
        times = Solution(_posterior(strategy, member).models(member.values)[-1]).times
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
