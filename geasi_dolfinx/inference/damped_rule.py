"""The default step: Levenberg-Marquardt, reweighted for wrong points, sliding along walls."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.trial import Trial


class Damping(NamedTuple):
    """How the damping follows what a step has done."""

    attempts: int = 5  # With ever more damping, before the trial counts as a minimum.
    worth_trying: float = 0.3  # Of the tolerance: a step that promises less gets no solve.
    kept_promise: float = 1 / 3  # On a kinked cost, about this part of a promise can be had.
    after_bending: float = 10.0  # A factor, where the walls turned the step uphill.
    after_harm: float = 8.0  # For one site, if its own points got worse,
    after_help: float = 0.4  # and if they did not.
    after_failure: float = 5.0  # For all.
    after_success: float = 0.25  # For all. Between these two is Nielsen's cubic.
    least: float = 1e-7  # Keeps the system regular where the data say nothing.
    wall_rounds: int = 3  # A corner has up to three walls.
    wall_stiffness: float = 30.0  # Of a row's curvature: holds it, yet lets it round a bend.


DAMPING = Damping()


class DampedRule:
    """Levenberg-Marquardt with a damping for each row of each block, and so for each site.

    One site on a kink, such as a jump in D, then does not hold the others back.

    Args:
        tolerance: Converged once a step gains less than this in the cost, a chi-square.
        damping: The first damping, relative to a row's own curvature.
    """

    def __init__(self, tolerance: float, damping: float = 3e-3) -> None:
        self.converged = False
        self._tolerance = tolerance
        self._damping: Array = np.array([damping], dtype=float)
        self._idle = 0

    def advance(self, trial: Trial) -> Trial:
        """Take one step that lowers the cost, if there is one."""
        groups = sum(len(trial.values[name]) for name in trial.slices)
        self._damping = np.broadcast_to(self._damping, groups).copy()
        separable = all(misfit.separable for misfit in trial.posterior.misfits)
        for attempt in range(DAMPING.attempts):
            values, promised = self._propose(trial, separable)
            if abs(promised) < DAMPING.worth_trying * self._tolerance:
                break
            if promised < 0:
                self._damping *= DAMPING.after_bending
                continue
            candidate = trial.changed(values)
            extra, by_row = candidate.cost_over(trial)
            gain = -extra
            if separable and groups == sum(len(beat.sites) for beat in trial.beats):
                pairs = zip(by_row, trial.beats, strict=True)
                harmed = np.concatenate([loss @ beat.shares() for loss, beat in pairs]) > 0
                harmed |= gain <= 0 and (attempt > 1 or not harmed.any())
                self._damping *= np.where(
                    harmed, DAMPING.after_harm, DAMPING.after_help if gain > 0 else 1.0
                )
            else:
                eased = max(DAMPING.after_success, 1 - (2 * gain / promised - 1) ** 3)
                self._damping *= DAMPING.after_failure if gain <= 0 else eased
            self._damping = self._damping.clip(min=DAMPING.least)
            if gain > 0:
                self._idle = self._idle + 1 if gain < self._tolerance else 0
                self.converged = (
                    self._idle > 1 or max(gain, DAMPING.kept_promise * promised) < self._tolerance
                )
                return candidate
        self.converged = True
        return trial

    def _propose(self, trial: Trial, separable: bool) -> tuple[dict[str, Array], float]:
        """New values for the free blocks, and the gain that they promise."""
        curvature, gradient = trial.system
        free = {block.name: block for block, _ in trial.posterior.free}
        blocks = [(free[n], trial.values[n], trial.slices[n], trial.solution_for(n)) for n in free]
        own = np.diag(curvature)
        scales = [
            block.damping(own[part].reshape(start.shape), solution, separable)
            for block, start, part, solution in blocks
        ]
        rows = [row for scale in scales for row in scale]
        diagonal = np.concatenate([d * row for d, row in zip(self._damping, rows, strict=True)])
        system = curvature + np.diag(diagonal)
        load = -gradient
        allowed = {}

        # Where a wall or a bound blocks a row, fix the blocked direction and solve again.
        for _ in range(DAMPING.wall_rounds):
            step = _solved(system, load)
            blocked = False
            for (block, start, part, solution), scale in zip(blocks, scales, strict=True):
                wanted = start + block.shortened(step[part].reshape(start.shape), solution)
                allowed[block.name] = reached = block.project(wanted)
                step[part] = (reached - start).ravel()
                for row, normal in block.walls(wanted - reached, solution):
                    first = part.start + row * len(normal)
                    at = slice(first, first + len(normal))
                    along = normal**2 @ scale[row] / scale[row].sum()
                    stiffness = DAMPING.wall_stiffness * np.trace(system[at, at]) * along
                    system[at, at] += stiffness * np.outer(normal, normal)
                    load[at] += stiffness * normal * (normal @ step[at])
                    blocked = True
            if not blocked:
                break
        return allowed, -float(2 * gradient @ step + step @ curvature @ step)


def local_rule() -> DampedRule:
    """For a start that no search follows: it begins with short steps, and goes all the way."""
    return DampedRule(tolerance=0.01, damping=0.1)


def _solved(system: Array, load: Array) -> Array:
    """By Cholesky's method, which is twice as fast, unless rounding has spoilt the system."""
    _, step, failed = dposv(system.T, load, lower=True)
    return np.linalg.solve(system, load) if failed else step
