"""How residuals are weighed: by least squares, or as noise mixed with wrong annotations."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array

_WRONG_SHARE = (0.01, 0.15)  # Above the upper bound, a poor fit would pass for a noisy map.
_ROUNDS = 25


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, mixed with errors that are equally likely anywhere in a wide span.

    Attributes:
        sd: The standard deviation of the good residuals.
        wrong_share: The share of wrong ones; 0 gives least squares.
        span: The width of the range of wrong ones.
    """

    sd: float = 1.0
    wrong_share: float = 0.0
    span: float = 1.0

    def _good_loss(self, residual: Array) -> Array:
        scale = self.sd * np.sqrt(2 * np.pi) / (1 - self.wrong_share)
        return (residual / self.sd) ** 2 + 2 * np.log(scale)

    def loss(self, residual: Array) -> Array:
        """Twice each residual's negative log-likelihood."""
        if not self.wrong_share:
            return self._good_loss(residual)
        wrong = np.log(self.wrong_share / self.span)
        return -2 * np.logaddexp(-self._good_loss(residual) / 2, wrong)

    def trust(self, residual: Array) -> Array:
        """The probability that each residual is a good one."""
        return np.exp((self.loss(residual) - self._good_loss(residual)) / 2).clip(max=1.0)


def estimate_noise(residual: Array, floor: float, span: float | None, unknowns: int) -> Noise:
    """Fit the noise by expectation-maximisation; with no ``span``, nothing counts as wrong."""
    count = len(residual)
    # Each unknown absorbs about one residual, which makes the others look too small.
    inflation = count / max(count - unknowns, count / 4)
    if span is None:
        return Noise(max(float(np.sqrt(inflation * np.mean(residual**2))), floor))
    sd = max(float(np.percentile(np.abs(residual), 80)) / 1.28, floor)
    noise = Noise(sd, 0.05, max(span, 20 * sd))
    for _ in range(_ROUNDS):
        trust = noise.trust(residual)
        sd = max(float(np.sqrt(inflation * (trust @ residual**2) / trust.sum())), floor)
        share = float(np.clip(1 - trust.mean(), *_WRONG_SHARE))
        noise = Noise(sd, share, max(span, 20 * sd))
    return noise
