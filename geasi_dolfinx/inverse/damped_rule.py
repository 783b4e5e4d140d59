"""The default step: Levenberg-Marquardt, reweighted for wrong points, sliding along walls."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inverse.domain import as_parameters, as_sites
from geasi_dolfinx.inverse.problem import Trial

_ATTEMPTS = 5
_LONGEST_STEP = 0.08  # Of the mesh's diagonal.
_LARGEST_LOG_FACTOR_STEP = 0.3
FACTOR_RANGE = (0.05, 20.0)


class DampedRule:
    """Levenberg-Marquardt with a damping for each site.

    One site on a kink, such as a jump in D, then does not hold the others back.

    Args:
        tolerance: Converged once a step gains less than this in the loss, a chi-square.
        damping: The first damping, relative to a site's own curvature.
    """

    def __init__(self, tolerance: float, damping: float = 3e-3) -> None:
        self.converged, self._tolerance = False, tolerance
        self._damping: Array = np.array([damping], dtype=float)
        self._idle = 0

    def advance(self, trial: Trial) -> Trial:
        """Take one step that lowers the loss, if there is one."""
        problem, count = trial.problem, len(trial.sites)
        self._damping = np.broadcast_to(self._damping, count).copy()
        jacobian = trial.jacobian(problem.fit_velocity)
        weighted = jacobian.T * (trial.trust / trial.noise.sd**2)
        curvature, gradient = weighted @ jacobian, weighted @ trial.residual
        before = trial.noise.loss(trial.residual)
        for attempt in range(_ATTEMPTS):
            parameters, log_factor, promised = self._propose(trial, curvature, gradient)
            if abs(promised) < 0.3 * self._tolerance:
                break
            if promised < 0:  # The walls bent the step out of shape.
                self._damping *= 10
                continue
            factor = float(np.clip(trial.factor * np.exp(log_factor), *FACTOR_RANGE))
            candidate = trial.moved(as_sites(parameters), factor)
            change = trial.noise.loss(candidate.residual) - before
            gain = -change.sum()
            if problem.term.separable and not problem.fit_velocity:
                harmed = change @ trial.shares() > 0
                harmed |= gain <= 0 and (attempt > 1 or not harmed.any())
                self._damping *= np.where(harmed, 8.0, 0.4 if gain > 0 else 1.0)
            else:
                ratio = gain / promised
                self._damping *= 5.0 if ratio <= 0 else max(0.25, 1 - (2 * ratio - 1) ** 3)
            self._damping = self._damping.clip(min=1e-7)
            if gain > 0:
                self._idle = self._idle + 1 if gain < self._tolerance else 0
                self.converged = self._idle > 1 or max(gain, promised / 3) < self._tolerance
                return candidate
        self.converged = True
        return trial

    def _propose(
        self, trial: Trial, curvature: Array, gradient: Array
    ) -> tuple[Array, float, float]:
        """The new parameters, the step in the factor's logarithm, and the promised gain."""
        problem, start = trial.problem, as_parameters(trial.wave.sites)
        medium, (count, width) = problem.solver._medium, start.shape
        slowness = medium.edge_time / medium.spacing / trial.factor
        units = np.array([slowness**2] * (width - 1) + [1.0])
        strength = (np.diag(curvature)[: start.size].reshape(count, width) / units).mean(axis=1)
        typical = strength.mean() + 1e-300
        strength = strength + 0.01 * typical if problem.term.separable else np.full(count, typical)
        diagonal = np.outer(self._damping * strength, units).ravel()
        if problem.fit_velocity:
            diagonal = np.append(diagonal, 0.1 * self._damping.mean() * curvature[-1, -1] + 1e-12)
        system, load = curvature + np.diag(diagonal), -gradient

        # Where a wall or a bound blocks a site, fix the blocked direction and solve again.
        for _ in range(3):
            step = np.linalg.solve(system, load)
            moves = step[: start.size].reshape(count, width)
            length = np.linalg.norm(moves[:, :-1], axis=1, keepdims=True)
            wanted = start + moves / np.maximum(length / (_LONGEST_STEP * medium.diameter), 1)
            allowed = problem.domain.project(wanted)
            blocked = False
            for part in np.append(np.ones(width - 1), 0), np.eye(width)[-1]:
                excess = (wanted - allowed) * part
                sizes = np.sqrt(excess**2 @ units)
                for site in np.flatnonzero(sizes > 1e-4 * medium.edge_time / trial.factor):
                    block = slice(site * width, (site + 1) * width)
                    normal = excess[site] / np.linalg.norm(excess[site])
                    stiffness = (
                        30 * np.trace(system[block, block]) / units.sum() * (normal**2 @ units)
                    )
                    system[block, block] += stiffness * np.outer(normal, normal)
                    load[block] += stiffness * normal * (normal @ (allowed - start)[site])
                    blocked = True
            if not blocked:
                break
        step[: start.size] = (allowed - start).ravel()
        step[start.size :] = step[start.size :].clip(
            -_LARGEST_LOG_FACTOR_STEP, _LARGEST_LOG_FACTOR_STEP
        )
        promised = -float(2 * gradient @ step + step @ curvature @ step)
        return allowed, float(step[start.size :].sum()), promised
