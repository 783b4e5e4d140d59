"""The paper's step (its Algorithm 1): over-relaxed, constrained Gauss-Newton."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.sites import from_sites
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.domain import Domain, as_parameters, as_sites

OVER_RELAXATION = 2**-0.5
STEP_SIZE = 0.5
_INNER_SOLVE = {"maxiter": 50, "ftol": 1e-7, "gtol": 1e-5}  # Far finer than the linearisation.


class Safeguards(NamedTuple):
    """When the paper's rule rests, and what keeps it from going astray."""

    settled: float = 0.01  # In mean edge lengths, and edge travel times.
    calm_steps: int = 2  # An oscillation is still for an instant as it turns.
    patience: int = 10  # Iterations without a gain, before the step is halved.
    gain: float = 0.999  # Times the best misfit: anything above it is no gain.
    brought_forward: int = 2  # In edge travel times: how far an unseen site is put ahead.
    small_step: float = 0.1  # Once the step has been halved below this, unseen sites are given up.
    longest_update: float = 0.1  # Of the mesh's diagonal.
    safe_tau: float = 0.95  # Of 1/|JᵀJ|, beyond which the envelope's metric is not positive.


GUARDS = Safeguards()


class PaperRule:
    """Extrapolate, linearise there, solve the constrained least squares, and go part of the way.

    Three safeguards are not in the paper. An update moves no site by more than a tenth of the
    mesh. A site that the data do not see stops, and its onset is brought forward until they do.
    After ten iterations without a gain, the step is halved and goes on from the best sites.
    """

    def __init__(
        self, step_size: float = STEP_SIZE, over_relaxation: float = OVER_RELAXATION
    ) -> None:
        self.converged = False
        self._step_size = step_size
        self._relaxation = over_relaxation
        self._current: Array | None = None
        self._best: Trial | None = None
        self._idle = self._calm = 0

    def advance(self, trial: Trial) -> Trial:
        """Go from the extrapolated sites of one iteration to those of the next."""
        domain = trial.posterior.domain
        medium = trial.posterior.tissue.medium
        self._idle += 1
        if self._best is None or trial.rmse < GUARDS.gain * self._best.rmse:
            self._best = trial
            self._idle = 0
        elif self._idle >= GUARDS.patience:
            trial = self._best
            self._current = None
            self._idle = 0
            self._step_size /= 2
        extrapolated = as_parameters(trial.sites)
        previous = extrapolated if self._current is None else self._current
        root = np.sqrt(trial.beat.weights)
        target = constrained_update(
            domain, extrapolated, root[:, None] * trial.beat.columns(), root * trial.beat.residual
        )
        update = target - extrapolated
        length = np.linalg.norm(update[:, :-1], axis=1, keepdims=True)
        update /= np.maximum(length / (GUARDS.longest_update * medium.diameter), 1.0)
        unseen = ~trial.beat.shares().any(axis=0)
        arrival = (
            medium.locator.interpolation(from_sites(trial.solution).located) @ trial.solution.times
        )
        lateness = (extrapolated[:, -1] - arrival).clip(min=0)
        update[unseen, -1] = -lateness[unseen] - GUARDS.brought_forward * medium.edge_time
        self._current = domain.project(extrapolated + self._step_size * update)
        move = np.where(unseen[:, None], 0.0, self._current - previous)
        still = np.linalg.norm(move[:, :-1], axis=1).max() < GUARDS.settled * medium.spacing
        still &= np.abs(move[:, -1]).max() < GUARDS.settled * medium.edge_time
        still &= self._step_size < GUARDS.small_step or not unseen.any()
        self._calm = self._calm + 1 if still else 0
        self.converged = self._calm >= GUARDS.calm_steps
        return trial.moved(as_sites(domain.project(self._current + self._relaxation * move)))


class MoreauEnvelope:
    """The envelope of ``½|J (x - start) + r|²`` on the domain, in the metric ``I/τ - JᵀJ``.

    In that metric the inner minimum is one projected gradient step. Where J separates by site,
    each site has its own τ.
    """

    def __init__(self, domain: Domain, start: Array, jacobian: Array, residual: Array) -> None:
        self._domain = domain
        self._start = start
        (count, width) = start.shape
        self._curvature = jacobian.T @ jacobian
        self._gradient = jacobian.T @ residual
        blocks = self._curvature.reshape(count, width, count, width)
        norms = np.linalg.norm(blocks[np.arange(count), :, np.arange(count)], 2, axis=(1, 2))
        if (self._curvature * (1 - np.kron(np.eye(count), np.ones((width, width))))).any():
            norms[:] = np.linalg.norm(self._curvature, 2)
        self.tau = np.repeat(GUARDS.safe_tau / np.where(norms > 0, norms, 1.0), width)

    def proximal(self, step: Array) -> Array:
        """The allowed step at which the inner minimum lies."""
        descended = step - self.tau * (self._curvature @ step + self._gradient)
        allowed = self._domain.project(self._start + descended.reshape(self._start.shape))
        return (allowed - self._start).ravel()

    def __call__(self, step: Array) -> tuple[float, Array]:
        """The value, less a constant, and the Euclidean gradient."""
        inner = self.proximal(step)
        gradient = (step - inner) / self.tau - self._curvature @ (step - inner)
        cost = inner @ self._gradient + 0.5 * inner @ self._curvature @ inner
        return float(cost + 0.5 * (step - inner) @ gradient), gradient


def constrained_update(domain: Domain, start: Array, jacobian: Array, residual: Array) -> Array:
    """The allowed parameters that minimise the linearised misfit, by L-BFGS on its envelope."""
    from scipy.optimize import minimize  # Slow to import, and only this method needs it.

    size = np.linalg.norm(residual) or 1.0
    envelope = MoreauEnvelope(domain, start, jacobian / size, residual / size)
    root = np.sqrt(envelope.tau)

    def scaled(y: Array) -> tuple[float, Array]:
        value, gradient = envelope(root * y)
        return value, root * gradient

    found = minimize(
        scaled, np.zeros(start.size), jac=True, method="L-BFGS-B", options=_INNER_SOLVE
    )
    return start + envelope.proximal(root * found.x).reshape(start.shape)
