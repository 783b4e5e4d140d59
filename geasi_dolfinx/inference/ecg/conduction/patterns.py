"""Which pattern a record has, and its map: by a Gaussian over each pattern's drawn beats.

Matching the leads closely fits the model's errors. A Gaussian over shape and map together, widened
by those errors, tells patterns apart better and gives a nearer map.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.conduction.shapes import READING, Reader, Shapes

_TEMPERING = 0.4  # The power of a shape's evidence, as real ones are not Gaussian.


class Moments(NamedTuple):
    """The mean and the variance of the activation time at some vertices, in ms."""

    mean: Array
    variance: Array


class Gaussian:
    """One pattern's beats beside a record.

    Attributes:
        evidence: The logarithm of the record's density, tempered, and less a constant.
    """

    def __init__(self, reader: Reader, drawn: Shapes) -> None:
        self._drawn, self._record = drawn, reader.record
        features = drawn.features
        self._offsets = features - features.mean(axis=0)
        in_shape = np.kron(reader.noise, np.eye(drawn.values.shape[2]))
        covariance = self._offsets.T @ self._offsets / len(features)
        self._root = np.linalg.cholesky(covariance + block_diag(READING.length**2, in_shape))
        gap = reader.record.features[0] - features.mean(axis=0)
        self._gap = solve_triangular(self._root, gap, lower=True)
        by_length, *by_shape = -(self._gap**2) / 2 - np.log(np.diag(self._root))
        self.evidence = float(by_length + _TEMPERING * sum(by_shape))

    def moments(self, times: Array) -> Moments:
        """Given the record, and on its clock. ``times`` has a row for each drawn beat."""
        drawn, record = self._drawn, self._record
        paces = (record.deviations / drawn.deviations).astype(np.float32)[:, None]
        times = (times - drawn.middles.astype(np.float32)[:, None]) * paces
        mean = times.mean(axis=0)
        white = solve_triangular(self._root, self._offsets.T, lower=True) / len(times)
        slopes = white.astype(np.float32) @ (times - mean)
        variance = times.var(axis=0) - (slopes**2).sum(axis=0)
        return Moments(record.middles + mean + self._gap @ slopes, variance)


def mixed(parts: Sequence[Moments], weights: Array) -> Moments:
    """The moments of a mixture."""
    means, variances = np.transpose(parts, (1, 0, 2))
    mean = np.average(means, axis=0, weights=weights)
    return Moments(mean, np.average(variances + (means - mean) ** 2, axis=0, weights=weights))
