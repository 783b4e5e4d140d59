"""Where one more site would help a map most, given that everything else may adapt to it."""

import numpy as np

from geasi_dolfinx.arrays import Array, spread_out
from geasi_dolfinx.inference.evidence import marginal_weigh
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites

_SPREAD_PLACES, _LATE_PLACES = 100, 20  # About 12 mm apart in a heart; a descent does the rest.
_POOL = 3000  # Vertices that the places are chosen from.
_CAPTURED = np.array([3, 6, 12, 24, 48, 96])  # The onsets that are tried win this many points.
_EARLIEST = 0.2  # In spreads of the times: how long before the present sites a new one may start.
_MOST_LATE = 3.0  # In deviations: a cluster of wild times must not outbid a site.
_ONSET_SPREAD = 0.3  # Of the times' spread: about 10 ms in a human heart.
_RING = 4  # Points over which lateness is averaged, so that no single wrong time counts.


def best_addition(trial: Trial, misfit: MapMisfit, rng: np.random.Generator) -> tuple[float, Sites]:
    """A site to add, and the cost that it saves to first order. Collective.

    A candidate's wave is followed only where it leads the present one.
    """
    solution, domain = trial.solution, trial.posterior.domain
    tissue, speed, used = solution.tissue, solution.speed, trial.trust > 0.5
    # A point that was set aside counts if its neighbours are as late.
    together = np.median(trial.residual[misfit.neighbours[:, :_RING]], axis=1)
    located = tissue.project(_places(trial, misfit, together, rng))
    present, horizon = (
        trial.residual / misfit.scale + misfit.times,
        np.minimum(solution.times, misfit.never) * speed,
    )
    earliest = np.median(trial.sites.times) - _EARLIEST * misfit.spread

    def head_start(place: int) -> Array:
        times = tissue.spread(
            located.take(np.array([place])), np.array([earliest * speed]), horizon
        ).times
        return present - misfit.probes.read(np.minimum(times, horizon)) / speed

    ahead = np.array(over_ranks(head_start, range(len(located.cells)), tissue.layout.comm))
    delays = -np.sort(-ahead, axis=1)[:, _CAPTURED.clip(max=len(present) - 1)].clip(max=0)
    changes = (
        (-misfit.scale * (ahead[:, None] - delays[..., None]).clip(min=0))
        .reshape(delays.size, -1)
        .T
    )
    weights = np.where(used, trial.weights, np.median(trial.weights))
    # All else has adapted to the present residual already, so only its unexplained part counts.
    unexplained = np.where(
        used, trial.explained[0].errors, together.clip(max=_MOST_LATE * trial.noise.sd)
    )
    gains = -2 * (weights * unexplained) @ changes
    gains -= np.einsum("ij,ij->j", marginal_weigh(trial, weights, changes), changes)
    onsets, count = earliest + delays.ravel(), len(trial.sites)
    gains -= (
        (onsets - trial.sites.times.mean()) ** 2 * count / (count + 1) / onset_spread(misfit) ** 2
    )
    best = int(gains.argmax())
    position = located.points[best // len(_CAPTURED), : domain.gdim]
    return float(gains[best]), domain.place(Sites(position, onsets[best]))


def onset_spread(misfit: MapMisfit) -> float:
    """The prior deviation of one beat's onsets from their mean, in ms."""
    return _ONSET_SPREAD * misfit.spread


def _places(trial: Trial, misfit: MapMisfit, lateness: Array, rng: np.random.Generator) -> Array:
    locator = trial.posterior.domain.locator
    pool = locator.points[rng.permutation(locator.vertices())[:_POOL]]
    late = misfit.probes.located.points[np.argsort(-lateness, kind="stable")[: 3 * _LATE_PLACES]]
    late = locator.project(late[spread_out(late, _LATE_PLACES)]).points
    return np.vstack([pool[spread_out(pool, _SPREAD_PLACES)], late])
