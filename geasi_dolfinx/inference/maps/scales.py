"""The sizes of each map's noise and of the heart's priors, by MacKay's iteration."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, block_diagonal
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.inference.evidence import inverse_of
from geasi_dolfinx.inference.posterior import Beat
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.noise import LEAST_FREEDOM, WRONG_SHARE


class NoisePrior(NamedTuple):
    """What is believed of a map's noise."""

    least_smooth: float = 0.3  # Of the mesh's own error, which is partly smooth.
    # Student's ν, from measured annotations to Gaussian noise.
    freedoms: tuple[float, ...] = (4.0, 10.0, math.inf)
    # In the cost, over ν. What the fit has absorbed makes tails look heavier.
    tail_price: float = 30.0
    rounds: int = 4  # Of the iteration. It starts from its last result, so a few are enough.


NOISE = NoisePrior()


def map_of(beat: Beat | BeatFit) -> MapMisfit:
    """The misfit of a beat that was measured by a map."""
    misfit = beat.misfits[0]
    assert isinstance(misfit, MapMisfit)
    return misfit


def tuned(trial: Trial, tissue_is_exact: bool = True, like: Trial | None = None) -> Trial:
    """A trial's values, under the scales that suit its linearised fit.

    Args:
        trial: One of maps alone.
        tissue_is_exact: Take a tissue that no block changes for right, so that the only smooth
            error is the mesh's.
        like: A rival, whose ν and mesh error are kept. Laplace's approximation errs differently
            for each ν, and a faster tissue would win by its lower floor on the noise.
    """
    maps = []
    size = len(trial.offset)
    is_exact = tissue_is_exact and not trial.tissue_blocks
    for beat, rival in zip(trial.beats, (like or trial).beats, strict=True):
        maps.append(_MapScales(beat, rival.solution, trial.places(beat), size, is_exact))
        size = maps[-1].smooth.stop
    offset = np.pad(trial.offset, (0, size - len(trial.offset)))
    priors = {block.name: prior for block, prior in trial.posterior.free}
    for _ in range(NOISE.rounds):
        of_trial = [prior.precision(trial.solution_for(name)) for name, prior in priors.items()]
        precision = block_diagonal([*of_trial, *(own.smooth_precision for own in maps)])
        curvature = precision.copy()
        gradient = precision @ offset
        for own in maps:
            own.add_to(curvature, gradient)
        covariance = inverse_of(curvature)
        step = -covariance @ gradient
        determined = 1 - np.einsum("ij,ij->i", covariance, precision)
        for own in maps:
            own.update(step, covariance, determined)
        for name, part in trial.slices.items():
            priors[name] = priors[name].adapted((offset + step)[part], determined[part])
    posterior = trial.posterior
    for block, _ in posterior.free_heart:
        posterior = posterior.with_block(block, priors[block.name])
    for index, own in enumerate(maps):
        freedoms = (like.beats[index].noise.freedom,) if like else NOISE.freedoms
        posterior = posterior.with_beat(index, misfits=(own.misfit_with_noise(freedoms),))
    return trial.under(posterior)


class _MapScales:
    """One map's part in the iteration. Its smooth error's unknowns begin at ``first``."""

    def __init__(
        self, beat: BeatFit, solution: Solution, places: Array, first: int, is_exact: bool
    ) -> None:
        self._beat = beat
        self._misfit = misfit = map_of(beat)
        self._floor = misfit.noise_floor(solution)
        self._mesh_error = misfit.mesh_error(solution)
        self._most_smooth = self._mesh_error if is_exact else np.inf
        self._sd = beat.noise.sd
        self._smooth_sd = beat.noise.smooth_sd or self._sd / 2
        self.smooth = slice(first, first + misfit.error_shapes.shape[1])
        self._places = np.r_[places, self.smooth]
        is_whole = np.array_equal(self._places, np.arange(len(self._places)))  # As for one beat.
        self._square: Any = (
            (slice(len(self._places)),) * 2 if is_whole else np.ix_(self._places, self._places)
        )
        self._weights = beat.weights * self._sd**2
        self._columns = np.hstack([beat.jacobian, misfit.error_shapes])
        scaled = np.sqrt(self._weights)[:, None] * self._columns
        self._gram = scaled.T @ scaled
        self._errors = beat.residual

    @property
    def smooth_precision(self) -> Array:
        return np.eye(self.smooth.stop - self.smooth.start) / self._smooth_sd**2

    def add_to(self, curvature: Array, gradient: Array) -> None:
        load = self._columns.T @ (self._weights * self._beat.residual)
        curvature[self._square] += self._gram / self._sd**2
        gradient[self._places] += load / self._sd**2

    def update(self, step: Array, covariance: Array, determined: Array) -> None:
        trusted = self._beat.trust.sum()
        absorbed = np.einsum("ij,ij->", covariance[self._square], self._gram) / self._sd**2
        # What the unknowns have absorbed makes the errors look too small.
        self._errors = self._beat.residual + self._columns @ step[self._places]
        self._errors *= math.sqrt(trusted / max(trusted - absorbed, LEAST_FREEDOM * trusted))
        variance = self._weights @ self._errors**2 / trusted
        self._sd = max(math.sqrt(variance), self._floor)
        # What the map lacks of the mesh's error in noise, it may have as a smooth error.
        least = max(self._mesh_error**2 - variance, (NOISE.least_smooth * self._mesh_error) ** 2)
        smooth = np.sum(step[self.smooth] ** 2) / (determined[self.smooth].sum() + 1e-9)
        self._smooth_sd = min(math.sqrt(max(smooth, least)), self._most_smooth)

    def misfit_with_noise(self, freedoms: tuple[float, ...]) -> MapMisfit:
        misfit = self._misfit
        share = float(np.clip(1 - self._beat.trust.mean(), *WRONG_SHARE))
        kinds = [misfit.noise(self._sd, share, freedom) for freedom in freedoms]
        best = min(
            (kind.rescaled(self._errors, self._floor) for kind in kinds),
            key=lambda k: k.independent(self._errors)[0].sum() + NOISE.tail_price / k.freedom,
        )
        smooth = self._smooth_sd * misfit.error_shapes
        return misfit.with_noise(replace(best, smooth=smooth, smooth_sd=self._smooth_sd))
