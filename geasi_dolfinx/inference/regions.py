"""How sure a map's fit is of each site."""

import numpy as np

from geasi_dolfinx.inference.evidence import covariance
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.results.outcome import Uncertainty

_CHI2_95 = {1: 3.8415, 2: 5.9915, 3: 7.8147}
# What the mesh's own error adds to the noise's, in edge lengths and edge travel times.
_POSITION_ERROR, _ONSET_ERROR = 0.15, 0.13
# A few points do not average out the roughness of the derivatives, which then promise too much.
_FEW_POINTS = 15
_LOOSE = 0.03  # Of the diagonal: a longer semi-axis is flagged. It is 5 mm on a human heart.


def site_uncertainty(trial: Trial, misfit: MapMisfit) -> Uncertainty:
    """The sites' regions and intervals."""
    medium, count = trial.posterior.tissue.medium, len(trial.sites)
    gdim = medium.gdim
    units = np.array([medium.spacing] * gdim + [trial.solution.edge_time])
    own = np.arange(count * (gdim + 1)).reshape(count, gdim + 1)
    points = np.bincount(trial.shares().argmax(axis=1)[trial.trust > 0.5], minlength=count)
    blocks = covariance(trial)[own[:, :, None], own[:, None, :]]
    blocks *= ((1 + _FEW_POINTS / points.clip(min=1)) ** 2)[:, None, None]
    blocks += np.diag((units * ([_POSITION_ERROR] * gdim + [_ONSET_ERROR])) ** 2)
    region = _CHI2_95[gdim] * blocks[:, :gdim, :gdim]
    radius = np.sqrt(np.linalg.eigvalsh(region)[:, -1])
    half_width = np.sqrt(_CHI2_95[1] * blocks[:, -1, -1])
    interval = trial.sites.times[:, None] + np.outer(half_width, [-1, 1])
    flagged = (radius > max(_LOOSE * medium.diameter, medium.spacing)) | (points < 2 * (gdim + 1))
    return Uncertainty(region, radius, interval, points, flagged)
