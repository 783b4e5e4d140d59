"""The map's mean and spread, from the Gaussian that touches a posterior at its peak."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parallel import over_ranks

_PAIRS = 12


def opposite_draws(trial: Trial, rng: np.random.Generator, pairs: int) -> Array:
    """Steps of all free unknowns from the peak, a row each."""
    curvature = trial.system[0]
    steps = solve_triangular(cholesky(curvature), rng.normal(size=(len(curvature), pairs))).T
    return np.concatenate([steps, -steps])


def laplace_moments(trial: Trial, rng: np.random.Generator) -> dict[str, Array]:
    """From draws in opposite pairs, each solved in full. Collective."""
    posterior = trial.posterior

    def solve(step: Array) -> Array:
        values = dict(trial.values)
        for block, _ in posterior.free:
            start = values[block.name]
            values[block.name] = block.project(
                start + step[trial.slices[block.name]].reshape(start.shape)
            )
        return posterior.solve(values).times

    return moments_of(
        over_ranks(solve, list(opposite_draws(trial, rng, _PAIRS)), posterior.tissue.layout.comm)
    )


def moments_of(maps: Array | list[Array]) -> dict[str, Array]:
    """The mean and the standard deviation at each vertex, over the maps that reach it."""
    times = np.ma.masked_invalid(maps)
    return {
        "activation_mean": times.mean(axis=0).filled(np.inf),
        "activation_spread": times.std(axis=0, ddof=1).filled(np.nan),
    }
