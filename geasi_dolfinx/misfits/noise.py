"""How residuals are weighed: noise that may have heavy tails, wrong values, and a smooth part."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve_triangular

from geasi_dolfinx.arrays import Array

WRONG_SHARE = (0.01, 0.15)  # Above the upper bound, a poor fit would pass for a noisy map.
LEAST_SPAN = 20  # In deviations: over a narrower span, wrong values could not be told from noise.
MAD_IN_SD = 0.6745  # The median size of a standard normal number.
_FIRST_SHARE = 0.05  # Of wrong values, before it is estimated.
_BULK = 80  # A percentile that wrong values cannot reach,
_BULK_IN_SD = 1.28  # and its Gaussian size.
LEAST_FREEDOM = 0.25  # Of the residuals: a fit with more unknowns is not believed to be exact.
_ROUNDS = 25  # Of reweighting, at most.
_CONVERGED = 1e-6  # What a last round changes: in the loss, or of the deviation.
_is_same = partial(math.isclose, rel_tol=_CONVERGED)


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent errors, plus a smooth one that neighbouring residuals share.

    Attributes:
        sd: The scale of the good residuals' independent errors.
        wrong_share: The share of wrong ones, which are equally likely anywhere in a wide span.
        span: The width of that span.
        freedom: Student's ν for the good ones; infinite for Gaussian errors.
        smooth: The shared error is these columns times standard normal numbers.
        smooth_sd: For a map, the deviation of that error in ms.
        at_floor: Whether the residuals were smaller than any noise that may be assumed.
    """

    sd: float = 1.0
    wrong_share: float = 0.0
    span: float = 1.0
    freedom: float = math.inf
    smooth: Array | None = None
    smooth_sd: float = 0.0
    at_floor: bool = False

    def independent(self, errors: Array) -> tuple[Array, Array, Array]:
        """For each error: twice its negative log-likelihood, its trust, and its weight.

        Trust is the probability that it is a good one. The weight makes its square touch the loss.
        """
        squares = (errors / self.sd) ** 2
        nu = self.freedom
        if math.isinf(nu):
            good = squares + math.log(2 * math.pi)
            weight = np.ones_like(errors)
        else:
            peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
            good = (nu + 1) * np.log1p(squares / nu) - 2 * peak
            weight = (nu + 1) / (nu + squares)
        loss = good = good + 2 * math.log(self.sd / (1 - self.wrong_share))
        if self.wrong_share:
            loss = -2 * np.logaddexp(-good / 2, math.log(self.wrong_share / self.span))
        trust = np.exp((loss - good) / 2).clip(max=1.0)
        return loss, trust, trust * weight / self.sd**2

    def rescaled(self, errors: Array, floor: float) -> "Noise":
        """With the ``sd`` that suits these errors, but at least ``floor``."""
        noise = self
        for _ in range(_ROUNDS):
            _, trust, weights = noise.independent(errors)
            sd = noise.sd * math.sqrt(weights @ errors**2 / (trust.sum() + 1e-300))
            before, noise = noise.sd, replace(noise, sd=max(sd, floor), at_floor=sd < floor)
            if _is_same(noise.sd, before):
                break
        return noise

    def explain(self, residual: Array) -> "Explained":
        """Split a residual into its most likely smooth and independent parts."""
        if self.smooth is None:
            return Explained(self, residual, np.zeros(0))
        if math.isinf(self.freedom) and not self.wrong_share:
            shared = self._steepest @ (self.smooth.T @ residual) / self.sd**2
            return Explained(self, residual - self.smooth @ shared, shared)
        # Start where no wrong value can have pulled, and let the smooth part reach out from there.
        shared = self._steepest @ (self.smooth.T @ residual.clip(*self._reach)) / self.sd**2
        for _ in range(_ROUNDS):
            errors = residual - self.smooth @ shared
            pull = self.smooth.T @ (self.independent(errors)[2] * errors) - shared
            shared += (step := self._steepest @ pull)
            if step @ pull < _CONVERGED:
                break
        return Explained(self, residual - self.smooth @ shared, shared)

    @cached_property
    def _reach(self) -> tuple[Array, Array]:
        assert self.smooth is not None
        reach = 3 * np.sqrt(self.sd**2 + (self.smooth**2).sum(axis=1))
        return -reach, reach

    @cached_property
    def _steepest(self) -> Array:
        """The inverse of a curvature that no weights can exceed, so that each round descends."""
        assert self.smooth is not None
        gram = self.smooth.T @ self.smooth * (1 + 1 / self.freedom) / self.sd**2
        return np.linalg.inv(gram + np.eye(len(gram)))


class Explained:
    """A residual under a noise model.

    Attributes:
        errors: Its independent part.
        shared: The coefficients of its smooth part.
        loss: Twice the negative log-likelihood, shared out over the rows.
        trust: The probability that each row is a good one.
        weights: The precision of each row's independent error.
    """

    def __init__(self, noise: Noise, errors: Array, shared: Array) -> None:
        self.noise = noise
        self.errors = errors
        self.shared = shared
        loss, self.trust, self.weights = noise.independent(errors)
        self.loss = loss + shared @ shared / len(errors)

    def curvature(self, columns: Array) -> Array:
        """The noise's precision matrix between some columns."""
        root = np.sqrt(self.weights)[:, None]
        scaled = root * columns  # A product of a matrix with itself takes half the time.
        if self.noise.smooth is None:
            return scaled.T @ scaled
        shared = solve_triangular(
            self._factor, (root * self.noise.smooth).T @ scaled, lower=True, check_finite=False
        )
        return scaled.T @ scaled - shared.T @ shared

    @property
    def log_volume(self) -> float:
        """What integrating over the smooth error adds to the loss."""
        return 0.0 if self.noise.smooth is None else 2 * np.log(np.diag(self._factor)).sum()

    @cached_property
    def _factor(self) -> Array:
        scaled = np.sqrt(self.weights)[:, None] * self.noise.smooth
        return np.linalg.cholesky(scaled.T @ scaled + np.eye(scaled.shape[1]))


def estimate_noise(residual: Array, floor: float, span: float | None, unknowns: int) -> Noise:
    """Fit Gaussian noise by expectation-maximisation; with no ``span``, nothing counts as wrong."""
    count = len(residual)
    # Each unknown absorbs about one residual, which makes the others look too small.
    inflation = count / max(count - unknowns, LEAST_FREEDOM * count)
    if span is None:
        sd = float(np.sqrt(inflation * np.mean(residual**2)))
        return Noise(max(sd, floor), at_floor=sd < floor)
    sd = float(np.percentile(np.abs(residual), _BULK)) / _BULK_IN_SD
    share = _FIRST_SHARE
    for _ in range(_ROUNDS):
        assumed = max(sd, floor)
        noise = Noise(assumed, share, max(span, LEAST_SPAN * assumed), at_floor=sd < floor)
        trust = noise.independent(residual)[1]
        sd = float(np.sqrt(inflation * (trust @ residual**2) / trust.sum()))
        share = float(np.clip(1 - trust.mean(), *WRONG_SHARE))
        if _is_same(max(sd, floor), assumed) and _is_same(1 - share, 1 - noise.wrong_share):
            break
    return noise
