"""How sure a map's fit is, from the misfit's curvature at its minimum."""

import numpy as np

from geasi_dolfinx.inverse.map_term import MapTerm
from geasi_dolfinx.inverse.outcome import Uncertainty
from geasi_dolfinx.inverse.problem import Trial

_CHI2_95 = {1: 3.8415, 2: 5.9915, 3: 7.8147}
# What the mesh's own error adds to the noise's, in edge lengths and edge travel times.
_POSITION_ERROR, _ONSET_ERROR = 0.15, 0.13
# A few points do not average out the roughness of the derivatives, which then promise too much.
_FEW_POINTS = 15
_PRIOR = 0.07  # Of the diagonal: keeps a direction that the data do not see finite.
_LOOSE = 0.03  # Of the diagonal: a longer semi-axis is flagged. It is 5 mm on a human heart.


def _correlation_factor(trial: Trial, term: MapTerm) -> float:
    """How many neighbouring residuals say no more than one independent one would."""
    residual = np.sqrt(trial.trust) * trial.residual
    together = residual @ residual[term.neighbours].sum(axis=1)
    return max(float(together / (residual @ residual + 1e-300)), 1.0)


def assess_map(trial: Trial, term: MapTerm) -> tuple[Uncertainty, float]:
    """The sites' uncertainty, and the leave-one-out error of the linearised fit in ms."""
    medium, count = trial.problem.solver._medium, len(trial.sites)
    gdim, edge_time = medium.gdim, medium.edge_time / trial.factor
    units = np.array([medium.spacing] * gdim + [edge_time])
    jacobian = trial.jacobian(trial.problem.fit_velocity) * np.sqrt(trial.trust)[:, None]
    prior = np.ones(jacobian.shape[1])
    prior[: count * (gdim + 1)] = np.tile(units * _PRIOR * medium.diameter / medium.spacing, count)
    known = np.diag(prior**-2)
    for site, across in enumerate(trial.problem.domain.across(trial.sites)):
        block = slice(site * (gdim + 1), site * (gdim + 1) + gdim)
        known[block, block] += across / (_POSITION_ERROR * medium.spacing) ** 2
    variance = trial.noise.sd**2 * _correlation_factor(trial, term)
    information = jacobian.T @ jacobian / variance
    covariance = np.linalg.inv(information + known)

    leverage = np.einsum("ij,ij->i", jacobian @ covariance, jacobian) / variance
    left_out = trial.residual / term.scale / (1 - leverage).clip(min=0.1)
    weights = trial.trust * term.scale**2
    cross_validated = float(np.sqrt(weights @ left_out**2 / weights.sum()))

    own = np.arange(count * (gdim + 1)).reshape(count, gdim + 1)
    points = np.bincount(trial.shares().argmax(axis=1)[trial.trust > 0.5], minlength=count)
    doubt = np.append((1 + _FEW_POINTS / points.clip(min=1)).repeat(gdim + 1), 1)[: len(prior)]
    covariance = np.linalg.inv(information / np.outer(doubt, doubt) + known)
    blocks = covariance[own[:, :, None], own[:, None, :]]
    blocks += np.diag((units * ([_POSITION_ERROR] * gdim + [_ONSET_ERROR])) ** 2)
    region = _CHI2_95[gdim] * blocks[:, :gdim, :gdim]
    radius = np.sqrt(np.linalg.eigvalsh(region)[:, -1])
    half_width = np.sqrt(_CHI2_95[1] * blocks[:, -1, -1])
    interval = trial.sites.times[:, None] + np.outer(half_width, [-1, 1])
    flagged = (radius > max(_LOOSE * medium.diameter, medium.spacing)) | (points < 2 * (gdim + 1))
    return Uncertainty(region, radius, interval, points, flagged), cross_validated
