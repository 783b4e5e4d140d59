"""Laplace's approximation round a trial: its evidence, its covariance, and draws from it."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dpotri, dtrtri

from geasi_dolfinx.arrays import Array, block_diagonal
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.parallel import over_ranks

_PAIRS = 12  # Of opposite draws, for a map's spread.


def _log_determinant(matrix: Array) -> float:
    return 2 * float(np.log(np.diag(np.linalg.cholesky(matrix))).sum())


def neg_log_evidence(trial: Trial) -> float:
    """-2 log evidence: the cost, and what integrating over unknowns and smooth errors adds."""
    medium = trial.posterior.tissue.medium
    limit = np.zeros(len(trial.offset))
    for beat in trial.beats:
        least = beat.source.least_curvature(trial.values[beat.name], medium)
        limit[trial.slices[beat.name]] = least.ravel()
    occam = _log_determinant(trial.system[0] + np.diag(limit))
    occam -= _log_determinant(trial.prior_precision)
    occam += sum(part.log_volume for beat in trial.beats for part in beat.explained)
    return trial.cost + occam


def covariance(trial: Trial) -> Array:
    """The covariance of all free unknowns."""
    return inverse_of(trial.system[0])


def covariance_root(curvature: Array) -> Array:
    """A triangle ``R`` with ``R Rᵀ`` the inverse, at a quarter of the cost of inverting."""
    return dtrtri(cholesky(curvature.T, check_finite=False), overwrite_c=True)[0]


def inverse_of(curvature: Array) -> Array:
    """The inverse of a positive definite matrix, at a third of the usual cost."""
    upper = dpotri(cholesky(curvature.T, check_finite=False), overwrite_c=True)[0]
    inverse = upper + upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return inverse


def newton_step(trial: Trial) -> tuple[Array, float]:
    """One undamped Gauss-Newton step, and the cost that it would save."""
    curvature, gradient = trial.system
    step = -np.linalg.solve(curvature, gradient)
    return step, -float(gradient @ step)


def linear_model(trial: Trial, beat: BeatFit) -> tuple[Array, Array]:
    """A map's columns in all that may adapt, and their precision apart from this map.

    The columns are those of its Jacobian, and then those of its smooth error. What the other
    beats say of the heart is part of the precision.
    """
    places = trial.places(beat)
    rest = np.setdiff1d(np.arange(len(trial.offset)), places)
    curvature = trial.system[0]
    coupling = curvature[np.ix_(rest, places)]
    precision = curvature[np.ix_(places, places)] - beat.system[0]
    precision -= coupling.T @ np.linalg.solve(curvature[np.ix_(rest, rest)], coupling)
    smooth = np.empty((len(beat.residual), 0)) if beat.noise.smooth is None else beat.noise.smooth
    return np.hstack([beat.jacobian, smooth]), block_diagonal([precision, np.eye(smooth.shape[1])])


def opposite_draws(trial: Trial, rng: np.random.Generator, pairs: int) -> Array:
    """Steps of all free unknowns from the peak, a row each."""
    curvature = trial.system[0]
    steps = solve_triangular(cholesky(curvature), rng.normal(size=(len(curvature), pairs))).T
    return np.concatenate([steps, -steps])


def laplace_moments(trial: Trial, rng: np.random.Generator) -> dict[str, Array]:
    """The map's mean and spread in ms, over opposite draws that are solved in full. Collective."""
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
