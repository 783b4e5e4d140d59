"""From where an origin appears to be, to where it may really be."""

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.smooth import extent
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.results.records import Uncertainty, likely_set

# Moved electrodes and a wrong tissue shift where the origin appears to be, however well a template
# matches. This is that shift's deviation in each coordinate, as a part of the heart's extent.
_SHIFT = 0.1
_SOURCES = 200  # Vertices that stand for a probability.
_LOOSE = 0.3  # Of the vertices: a larger 95 % set is flagged.


def usual_shift(points: Array, fullness: float) -> float:
    """With no calibration. ``fullness`` is the share of a 12-lead ECG's modes."""
    return _SHIFT * extent(points) / float(np.sqrt(fullness))


def representatives(probability: Array) -> Array:
    """Vertices that each stand for an equal share."""
    return np.searchsorted(np.cumsum(probability), (np.arange(_SOURCES) + 0.5) / _SOURCES)


def bells(domain: Domain, centres: Array, shifts: Array, shares: Array) -> Array:
    """Each vertex's probability, for an origin that appears at one of some centres."""
    allowed = domain.locator.vertices()
    points = domain.locator.points[allowed, : domain.gdim]
    probability = np.zeros(len(domain.locator.points))
    total = np.zeros(len(allowed))
    for centre, shift, share in zip(centres, shifts, shares, strict=True):
        squares = cdist(centre[None], points, "sqeuclidean")[0] / (2 * shift**2)
        bell = np.exp(squares.min() - squares, dtype=np.float32)
        total += bell * (share / bell.sum(dtype=np.float64))
    probability[allowed] = total
    return probability


def second_moment(trial: Trial, probability: Array) -> Array:
    """The origin's second moment round the trial's site, at least a cell's; (gdim, gdim)."""
    medium = trial.posterior.tissue.medium
    offsets = medium.mesh.points[:, : medium.gdim] - trial.sites.positions
    return np.asarray((offsets.T * probability) @ offsets + np.eye(medium.gdim) * medium.spacing**2)


def origin_region(
    trial: Trial, probability: Array, onset_variance: float, latest_onset: float
) -> Uncertainty:
    """An ellipsoid round the site that holds 95 % of the probability."""
    medium = trial.posterior.tissue.medium
    offsets = medium.mesh.points[:, : medium.gdim] - trial.sites.positions
    moment = second_moment(trial, probability)
    squares = np.einsum("ij,ij->i", offsets @ np.linalg.inv(moment), offsets)
    region = moment * np.quantile(squares, 0.95, weights=probability, method="inverted_cdf")
    onset = trial.sites.times[0]
    # An origin that appears shifted also appears to start earlier or later.
    slowness = trial.solution.edge_time / medium.spacing
    variance = onset_variance + np.trace(moment) / len(moment) * slowness**2
    loose = likely_set(probability).mean() > _LOOSE
    interval = onset + 1.96 * np.sqrt(variance) * np.array([[-1, 1]])
    interval = interval.clip(max=max(latest_onset, onset))  # A beat begins before it shows.
    radius = np.sqrt(np.linalg.eigvalsh(region)[-1:])
    return Uncertainty(region[None], radius, interval, np.zeros(1, int), np.array([loose]))
