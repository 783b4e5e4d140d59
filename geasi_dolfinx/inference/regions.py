"""How sure a map's fit is of each site: Laplace's approximation, and what it leaves out."""

import numpy as np

from geasi_dolfinx.inference.evidence import covariance
from geasi_dolfinx.inference.posterior import SITES, Trial
from geasi_dolfinx.results.outcome import TissueChange, Uncertainty

_CHI2_95 = {1: 3.8415, 2: 5.9915, 3: 7.8147}
# These allowances were set on cases that the benchmarks do not report; docs/method.md says which.
# A few points do not average out the roughness of the derivatives, which then promise too much.
_FEW_POINTS = 10
_FITTED_DOUBT = 1.4  # On deviations: the tissue's prior and its scales are themselves uncertain.
# What the mesh's own error adds, in edge lengths. It is largest at a jump in D.
_MESH_ERROR, _MESH_ERROR_AT_JUMP = 0.15, 0.25
# Tissue also varies over less than the prior's length. That moves a site by this part of the
# length, times the variation that was fitted.
_UNRESOLVED = 0.25
# A long region follows a bent valley, so no axis is shorter than this part of the longest.
_ROUNDNESS, _FITTED_ROUNDNESS = 0.3, 0.6
_LOOSE = 0.03  # Of the diagonal: a longer semi-axis is flagged. It is 5 mm on a human heart.
_FITTED_LOOSE = 0.1  # In a fitted tissue, every site is less sure than that.


def site_uncertainty(trial: Trial, change: TissueChange | None, length: float) -> Uncertainty:
    """The sites' regions and intervals. ``length`` is that over which a fitted tissue varies."""
    medium, count, sites = trial.posterior.tissue.medium, len(trial.sites), trial.slices[SITES]
    gdim, variation = medium.gdim, np.hypot(change.variation, change.anisotropy) if change else 0.0
    points = np.bincount(trial.shares().argmax(axis=1)[trial.trust > 0.5], minlength=count)
    doubt = (1 + _FEW_POINTS / points.clip(min=1)).repeat(gdim + 1) * (
        _FITTED_DOUBT if variation else 1
    )
    prior = trial.prior_precision[sites, sites]
    information = np.linalg.inv(covariance(trial)[sites, sites]) - prior
    own = np.arange(len(prior)).reshape(count, gdim + 1)
    blocks = np.linalg.inv(information / np.outer(doubt, doubt) + prior)[
        own[:, :, None], own[:, None]
    ]

    by_mesh = _MESH_ERROR_AT_JUMP if np.isfinite(medium.metric.divide).any() else _MESH_ERROR
    unseen = (by_mesh * medium.spacing) ** 2 + (_UNRESOLVED * length * variation) ** 2
    squares, axes = np.linalg.eigh(blocks[:, :gdim, :gdim] + unseen * np.eye(gdim))
    squares = _CHI2_95[gdim] * squares.clip(
        min=(_FITTED_ROUNDNESS if variation else _ROUNDNESS) ** 2 * squares[:, -1:]
    )
    region, radius = (axes * squares[:, None]) @ axes.transpose(0, 2, 1), np.sqrt(squares[:, -1])
    slowness = trial.solution.edge_time / medium.spacing
    half_width = np.sqrt(_CHI2_95[1] * (blocks[:, -1, -1] + unseen * slowness**2))
    interval = trial.sites.times[:, None] + np.outer(half_width, [-1, 1])
    loose = max((_FITTED_LOOSE if variation else _LOOSE) * medium.diameter, medium.spacing)
    return Uncertainty(
        region, radius, interval, points, (radius > loose) | (points < 2 * (gdim + 1))
    )
