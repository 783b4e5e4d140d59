"""Which pattern a record has, and its map: by a Gaussian over each form's drawn beats.

Matching the leads closely fits the model's errors. A Gaussian over shape and map together, widened
by those errors, tells patterns apart better and gives a nearer map.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.drawn.shapes import READING, Reader, Shapes

_TEMPERING = 0.4  # The power of a shape's evidence, as real ones are not Gaussian.


class Moments(NamedTuple):
    """The mean and the variance of the activation time at some vertices, in ms."""

    mean: Array
    variance: Array


class Gaussian:
    """Some drawn beats, beside any record that is read as they were."""

    def __init__(self, drawn: Shapes) -> None:
        self._drawn = drawn
        features = drawn.features
        self._mean = features.mean(axis=0)
        self._offsets = features - self._mean
        self._covariance = self._offsets.T @ self._offsets / len(features)

    def _beside(self, reader: Reader) -> tuple[Array, Array]:
        """The root of the widened covariance, and the record's whitened gap from the mean."""
        in_shape = np.kron(reader.noise, np.eye(self._drawn.values.shape[2]))
        in_shape = np.pad(in_shape, (1, 0))
        in_shape[0, 0] = READING.length**2
        root = np.linalg.cholesky(self._covariance + in_shape)
        gap = reader.record.features[0] - self._mean
        return root, solve_triangular(root, gap, lower=True, check_finite=False)

    def evidence(self, reader: Reader) -> float:
        """The logarithm of the record's density, tempered, and less a constant."""
        root, gap = self._beside(reader)
        logs = -(gap**2) / 2 - np.log(np.diag(root))
        return float(logs[0] + _TEMPERING * logs[1:].sum())

    def moments(self, reader: Reader, times: Array) -> tuple[Moments, float]:
        """The map given the record, and on its clock; and how unlike the drawn beats that is.

        ``times`` has a row for each drawn beat. The unlikeness is a mean square of whitened gaps.
        """
        drawn, record = self._drawn, reader.record
        root, gap = self._beside(reader)
        paces = (record.deviations / drawn.deviations).astype(np.float32)[:, None]
        times = (times - drawn.middles.astype(np.float32)[:, None]) * paces
        mean = times.mean(axis=0)
        white = solve_triangular(root, self._offsets.T, lower=True) / len(times)
        slopes = white.astype(np.float32) @ (times - mean)
        variance = times.var(axis=0) - (slopes**2).sum(axis=0)
        return Moments(record.middles + mean + gap @ slopes, variance), float(np.mean(gap**2))


def mixed(parts: Sequence[Moments], weights: Array) -> Moments:
    """The moments of a mixture."""
    means, variances = np.transpose(parts, (1, 0, 2))
    mean = np.average(means, axis=0, weights=weights)
    return Moments(mean, np.average(variances + (means - mean) ** 2, axis=0, weights=weights))
