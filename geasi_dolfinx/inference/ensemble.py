"""One fit or many from different starts, shared over cores and ranks."""

import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.errors import Interrupted
from geasi_dolfinx.inference.damped_rule import local_rule
from geasi_dolfinx.inference.maps.fit import with_map_priors
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.maps.search import EFFORT
from geasi_dolfinx.inference.options import Start
from geasi_dolfinx.inference.paper.fit import settle
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Answer, Loser, Rival, Run
from geasi_dolfinx.inference.sources.source import Source
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.misfits.noise import Noise
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.block import Block
from geasi_dolfinx.priors.prior import Normal, Prior
from geasi_dolfinx.results.parts import LikelyMap
from geasi_dolfinx.results.records import Iteration
from geasi_dolfinx.sites import Sites


class _Member(NamedTuple):
    """A finished fit without its waves, so that it can pass between ranks."""

    finals: tuple[Iteration, ...]  # One for each beat.
    values: dict[str, Array]
    heart: tuple[tuple[Block, Prior], ...]
    noises: list[Noise | None]  # Of each beat's first measurement, if it was fixed.
    maps: list[Misfit]  # As the search has left them.
    source: tuple[Source, Prior] | None  # The first beat's, if the search has changed its kind.
    history: tuple[Iteration, ...]
    seen: dict[int, float]
    rivals: list[Rival]
    complete: bool
    loser: Loser | None


def solve_members(strategy: Strategy, whole: Run) -> Answer:
    """Fit as often as the options say, each with its own part of the ``whole`` run. Collective.

    The answer's trial has exact derivatives, and only the maps if there are any.

    Raises:
        Interrupted: If it was stopped before the first step.
    """
    size = strategy.options.ensemble
    stop = threading.Event()

    def solve(index: int) -> _Member | None:
        if stop.is_set():
            return None
        rng = np.random.default_rng([strategy.options.seed, index])
        run = Run(rng, whole.callback, whole.journal, stop)
        try:
            run.best = (_shaken(strategy, run) if index else strategy).solve(run)
            trial = _redrawn(strategy, run, run.best) if index else run.best
        except KeyboardInterrupt:
            stop.set()
            return _packed(strategy, run.best, run, "stopped", False) if run.best else None
        return _packed(strategy, trial, run, f"member {index}", True)

    comm = strategy.posterior.tissue.layout.comm
    found = over_ranks(solve, range(size), comm, stop) if size > 1 else [solve(0)]
    members = [member for member in found if member and member.complete]
    complete = len(members) == size
    members = members or [member for member in found if member][:1]
    if not members:
        raise Interrupted
    # A map's later members were fitted to perturbed data, so only the first can be reported.
    best = min(members, key=lambda m: m.finals[0].rmse) if strategy.measured.ecgs else members[0]
    posterior = _posterior(strategy, best)
    values = dict(best.values)
    for beat, start in zip(posterior.beats, strategy.starts, strict=True):
        if not isinstance(start, Sites):  # Sites that the user gave keep their order.
            values[beat.source.name] = beat.source.in_order(values[beat.source.name])
    whole.best = trial = Trial(posterior, values, best.history)
    answer = Answer(trial, [{} for _ in trial.beats], complete, best.seen, best.rivals, best.loser)
    if len(members) == 1:
        return answer
    finals = tuple(member.finals for member in members)
    finding = None if strategy.measured.maps else LikelyMap()
    return answer._replace(fields=_statistics(strategy, members), members=finals, finding=finding)


def _packed(strategy: Strategy, trial: Trial, run: Run, stage: str, complete: bool) -> _Member:
    active = trial.without_inactive()
    first = trial.posterior.beats[0]
    return _Member(
        active.as_iterations(stage),
        active.values,
        trial.posterior.heart,
        [beat.misfits[0].fixed_noise for beat in trial.beats],
        [misfit for misfit in trial.posterior.misfits if isinstance(misfit, MapMisfit)],
        None if first.source is strategy.posterior.beats[0].source else (first.source, first.prior),
        trial.history,
        run.seen,
        run.rivals,
        complete,
        run.loser,
    )


def _posterior(strategy: Strategy, member: _Member) -> Posterior:
    posterior = replace(strategy.posterior, heart=member.heart, tracer=None)
    for index, misfit in enumerate(member.maps or strategy.measured.first):
        posterior = posterior.with_beat(index, misfits=(misfit.with_noise(member.noises[index]),))
    if member.source:
        return posterior.with_beat(0, source=member.source[0], prior=member.source[1])
    return with_map_priors(posterior) if strategy.measured.maps else posterior


def _shaken(strategy: Strategy, run: Run) -> Strategy:
    """A strategy with a user's sites moved by about two edges."""
    posterior = strategy.posterior

    def shaken(start: Start) -> Start:
        if not isinstance(start, Sites):
            return start
        positions = run.rng.normal(start.positions, posterior.tissue.medium.spacing)
        return posterior.domain.place(Sites(positions, start.times))

    return replace(strategy, starts=tuple(map(shaken, strategy.starts)))


def _redrawn(strategy: Strategy, run: Run, trial: Trial) -> Trial:
    """A map's starts may all agree, so refit with its noise and the heart's priors drawn again."""
    if strategy.measured.ecgs or not strategy.measured.maps:
        return trial
    posterior = trial.posterior
    for index, beat in enumerate(trial.beats):
        misfit = map_of(beat)
        errors = run.rng.normal(0, min(beat.rmse, beat.noise.sd), len(misfit.times))
        if beat.noise.smooth is not None:
            errors += beat.noise.smooth @ run.rng.normal(size=beat.noise.smooth.shape[1])
        noisier = misfit.with_times(misfit.times + errors / misfit.scale)
        posterior = posterior.with_beat(index, misfits=(noisier,))
    for block, prior in trial.posterior.heart:
        if isinstance(prior, Normal):
            mean = prior.draw(run.rng, prior.sd.shape)
            posterior = posterior.with_block(block, replace(prior, mean=mean))
    start = trial.under(posterior)
    if strategy.options.method == "paper":
        return trial.changed(settle(run, start).values)
    return trial.changed(run.refine(start, local_rule(), "refining", EFFORT.steps).values)


def _statistics(strategy: Strategy, members: list[_Member]) -> list[dict[str, Array]]:
    """Each beat's mean and standard deviation at each vertex, by Welford's method."""
    shape = len(strategy.starts), len(strategy.posterior.tissue.layout.points)
    count, mean, squares = np.zeros((3, *shape))
    for member in members:
        posterior = _posterior(strategy, member)
        heart = posterior.hearts(member.values)[-1]
        sources = [beat.source for beat in posterior.beats]
        times = np.array([s.solve(member.values[s.name], heart).times for s in sources])
        reached = np.isfinite(times)
        change = np.where(reached, times - mean, 0.0)
        change = np.where(count > 0, wrapped(change, strategy.options.cycle_length), change)
        count += reached
        mean += change / count.clip(min=1)
        squares += change**2 * (1 - 1 / count.clip(min=1))
    means = np.where(count > 0, mean, np.inf)
    spreads = np.where(count > 1, np.sqrt(squares / (count - 1).clip(min=1)), np.nan)
    return [
        {"activation_mean": own_mean, "activation_spread": own_spread}
        for own_mean, own_spread in zip(means, spreads, strict=True)
    ]
