"""Laplace's approximation round a trial: its evidence, and the scales that make it largest."""

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.posterior import SITES, Trial
from geasi_dolfinx.parameters.tissue import TissueBlock

# Of the diagonal. A direction that looks flat is so for only about this far, and a site must not
# earn evidence for more room than that.
_LINEAR_REACH = 0.015
# A site with few points can be placed to fit their noise, in more ways than one minimum shows.
_SMALL_SITE_PRICE, _FEW_POINTS = 10.0, 8
# A fitted tissue can mimic a second site nearby, and one minimum understates the ways in which a
# pair can lie. Without this credit for each site, simulated maps lost sites and gained none.
_FITTED_CREDIT = 4.0


def _log_determinant(matrix: Array) -> float:
    return 2 * float(np.log(np.diag(np.linalg.cholesky(matrix))).sum())


def occam(trial: Trial) -> float:
    """What integrating over the unknowns, and over the smooth error, adds to the cost."""
    medium, limit = trial.posterior.tissue.medium, np.zeros(len(trial.offset))
    limit[trial.slices[SITES]].reshape(len(trial.sites), -1)[:, :-1] = (
        _LINEAR_REACH * medium.diameter
    ) ** -2
    narrowing = _log_determinant(trial.system[0] + np.diag(limit)) - _log_determinant(
        trial.prior_precision
    )
    return narrowing + sum(part.log_volume for part in trial.explained)


def surprise(trial: Trial) -> float:
    """Twice the negative logarithm of the evidence; lower is better."""
    return trial.cost + occam(trial)


def covariance(trial: Trial) -> Array:
    """That of all free unknowns."""
    return np.linalg.inv(trial.system[0])


def nuisance(trial: Trial) -> tuple[Array, Array]:
    """A map's columns for all that may adapt, the smooth error too, and their prior precision."""
    smooth = (
        np.empty((len(trial.residual), 0)) if trial.noise.smooth is None else trial.noise.smooth
    )
    return np.hstack([trial.jacobian, smooth]), block_diag(
        trial.prior_precision, np.eye(smooth.shape[1])
    )


def marginal_weigh(trial: Trial, weights: Array, changes: Array) -> Array:
    """The precision of a map's residual, once all else may adapt, times some changes of it."""
    columns, precision = nuisance(trial)
    weighted = weights[:, None] * columns
    adapted = cho_solve(cho_factor(columns.T @ weighted + precision), weighted.T @ changes)
    return weights[:, None] * changes - weighted @ adapted


def promised(trial: Trial) -> float:
    """The cost that one undamped Gauss-Newton step would save."""
    curvature, gradient = trial.system
    return float(gradient @ np.linalg.solve(curvature, gradient))


def score(trial: Trial) -> float:
    """Twice the negative logarithm of the probability of a trial's count and kind of tissue."""
    small = np.exp(-(trial.trust @ trial.shares()) / _FEW_POINTS).sum()
    credit = _FITTED_CREDIT * len(trial.sites) * trial.posterior.has(TissueBlock.name)
    return surprise(trial) + _SMALL_SITE_PRICE * small - credit
