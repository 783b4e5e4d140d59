"""Where one more site would help a map most, given that everything else may adapt to it."""

import numpy as np

from geasi_dolfinx.arrays import Array, spread_out
from geasi_dolfinx.inference.evidence import marginal_weigh
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites

_SPREAD_PLACES, _LATE_PLACES = (
    100,
    20,
)  # About 12 mm apart in a human heart; a descent does the rest.
_POOL = 3000  # Vertices that the places are chosen from.
_LEADS = np.geomspace(0.05, 0.8, 8)  # In spreads of the times: how far ahead of the wave it starts.
_RING = 4  # Points over which lateness is averaged, so that no single wrong time counts.


def best_additions(
    trial: Trial, misfit: MapMisfit, rng: np.random.Generator
) -> list[tuple[float, Sites]]:
    """Sites to add, each with the cost that it saves to first order, the best first. Collective.

    A candidate's wave is followed only where it leads the present one, which is cheap.
    """
    solution, domain = trial.solution, trial.posterior.domain
    tissue, speed, leads = solution.tissue, solution.speed, _LEADS * misfit.spread
    # A point that was set aside counts in full if its neighbours are as late, and else hardly.
    together = np.median(trial.residual[misfit.neighbours[:, :_RING]], axis=1)
    located = tissue.project(_places(trial, misfit, together, rng))
    arrival = np.minimum(
        tissue.medium.locator.interpolation(located) @ solution.times, misfit.times.max()
    )
    present, horizon = trial.residual / misfit.scale + misfit.times, np.minimum(solution.times, misfit.never) * speed

    def head_start(place: int) -> Array:
        onset = (arrival[[place]] - leads[-1]) * speed
        times = tissue.spread(located.take(np.array([place])), onset, horizon).times
        return present - misfit.probes.read(np.minimum(times, horizon)) / speed

    ahead = np.array(over_ranks(head_start, range(len(arrival)), tissue.layout.comm))
    changes = -misfit.scale * (ahead[:, None] - leads[-1] + leads[:, None]).clip(min=0)
    changes = changes.reshape(-1, len(present)).T
    weights = np.where(trial.trust > 0.5, trial.weights, np.median(trial.weights))
    # All else has adapted to the present residual already, so only its unexplained part counts.
    unexplained = np.where(trial.trust > 0.5, trial.explained[0].errors, together)
    weighed = marginal_weigh(trial, weights, changes)
    gains = (
        -2 * (weights * unexplained) @ changes - np.einsum("ij,ij->j", weighed, changes)
    ).reshape(len(arrival), -1)
    found = []
    for place in np.argsort(-gains.max(axis=1), kind="stable"):
        onset = arrival[place] - leads[gains[place].argmax()]
        found.append(
            (gains[place].max(), domain.place(Sites(located.points[place, : domain.gdim], onset)))
        )
    return found


def _places(trial: Trial, misfit: MapMisfit, lateness: Array, rng: np.random.Generator) -> Array:
    locator = trial.posterior.domain.locator
    pool = locator.points[rng.permutation(locator.vertices())[:_POOL]]
    late = misfit.probes.located.points[np.argsort(-lateness, kind="stable")[: 3 * _LATE_PLACES]]
    late = locator.project(late[spread_out(late, _LATE_PLACES)]).points
    return np.vstack([pool[spread_out(pool, _SPREAD_PLACES)], late])
