"""What other lines of block would cost, at one solve each: all unknowns adapt to first order."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.evidence import covariance_root, linear_model
from geasi_dolfinx.inference.maps.lines.adopt import with_block
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.parallel import over_ranks, over_threads
from geasi_dolfinx.parameters.lines import LineBlock

_ROUNDS = 8  # Of reweighting.


def lines_in(trial: Trial) -> LineBlock:
    """The lines of block of a trial that has any."""
    lines = trial.posterior.block(LineBlock)
    assert lines is not None
    return lines


class Screen:
    """Weighs lines against those of a settled trial. Collective."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self.lines = lines = lines_in(trial)
        self._open = with_block(trial.posterior, LineBlock((), ())).hearts(trial.values)[-1]
        self._beats = over_threads(partial(_Adapting, trial), trial.beats)
        self._present = self._costs([lines])[0]

    def extra(self, others: Sequence[LineBlock]) -> Array:
        """What each would add to the score."""
        return self._costs(others) - self._present if others else np.zeros(0)

    def _costs(self, others: Sequence[LineBlock]) -> Array:
        found = over_ranks(self._residuals, others, self._trial.posterior.tissue.layout.comm)
        by_beat = zip(self._beats, zip(*found, strict=True), strict=True)
        with np.errstate(invalid="ignore"):
            parts = over_threads(lambda pair: pair[0].costs(np.column_stack(pair[1])), [*by_beat])
        costs = np.sum(parts, axis=0)
        costs[np.isnan(costs)] = np.inf
        return costs + np.array([2 * math.log(lines.odds_against) for lines in others])

    def _residuals(self, lines: LineBlock) -> list[Array]:
        trial = self._trial
        heart = replace(self._open, tissue=self._open.tissue.with_block(lines.cells))
        residuals = []
        for beat in trial.posterior.beats:
            solution = beat.source.solve(trial.values[beat.source.name], heart)
            residual = map_of(beat).beside_block(solution).residual(solution)
            # The clock could make up for a circuit that has ended, as all points are equally late.
            residuals.append(residual if np.isfinite(solution.times).any() else residual * np.nan)
        return residuals


class _Adapting:
    """One map's cost for other residuals, once all that may adapt has done so."""

    def __init__(self, trial: Trial, beat: BeatFit) -> None:
        self._noise = beat.noise
        columns, precision = linear_model(trial, beat)
        # All that adapts acts on the map as one Gaussian error, of this covariance.
        self._root = root = _root(columns, precision)
        # The present fit has moved that error from zero, and a fit with other lines starts there.
        self._start = -root.T @ (beat.weights * beat.explained[0].errors)
        self._absorbed = beat.residual - beat.explained[0].errors + root @ self._start
        most = (1 + 1 / beat.noise.freedom) / beat.noise.sd**2
        self._steps = 1 / (1 + most * np.sum(root**2, axis=0))[:, None]
        scaled = np.sqrt(beat.weights)[:, None] * root
        self._refit = -np.linalg.solve(
            scaled.T @ scaled + np.eye(len(self._start)), root.T * beat.weights
        )

    def costs(self, residuals: Array) -> Array:
        """For each column, the better of two robust fits: from the present one, and afresh."""
        plain = residuals - self._absorbed[:, None]
        fits = np.hstack([np.repeat(self._start[:, None], plain.shape[1], 1), self._refit @ plain])
        plain = np.tile(plain, 2)
        for _ in range(_ROUNDS):
            errors = plain + self._root @ fits
            weights = self._noise.independent(errors)[2]
            fits -= self._steps * (self._root.T @ (weights * errors) + fits)
        losses = self._noise.independent(plain + self._root @ fits)[0]
        return (losses.sum(axis=0) + np.sum(fits**2, axis=0)).reshape(2, -1).min(axis=0)


def _root(columns: Array, precision: Array) -> Array:
    """Orthogonal columns that, times standard normal numbers, vary as these do under a prior."""
    whitened = columns @ covariance_root(precision)
    if len(whitened) < whitened.shape[1]:  # As many columns as points are enough.
        variances, axes = np.linalg.eigh(whitened @ whitened.T)
        return axes * np.sqrt(variances.clip(min=0))
    return whitened @ np.linalg.eigh(whitened.T @ whitened)[1]
