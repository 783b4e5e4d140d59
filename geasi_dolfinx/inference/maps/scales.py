"""The sizes of each map's noise and of the heart's priors, by MacKay's iteration."""

import math
from dataclasses import replace
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, block_diagonal
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.inference.evidence import covariance_root, inverse_of
from geasi_dolfinx.inference.posterior import Beat
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.noise import LEAST_FREEDOM, WRONG_SHARE
from geasi_dolfinx.parallel import over_threads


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
    is_exact = tissue_is_exact and not trial.tissue_blocks
    maps = over_threads(
        lambda pair: _MapScales(pair[0], pair[1].solution, trial.places(pair[0]), is_exact),
        list(zip(trial.beats, (like or trial).beats, strict=True)),
    )
    offset = trial.offset
    priors = {block.name: prior for block, prior in trial.posterior.free}
    for _ in range(NOISE.rounds):
        precision = block_diagonal([p.precision(trial.solution_for(n)) for n, p in priors.items()])
        curvature = precision.copy()
        gradient = precision @ offset
        for own, system in zip(maps, over_threads(_MapScales.system, maps), strict=True):
            curvature[own.square] += system[0]
            gradient[own.places] += system[1]
        covariance = inverse_of(curvature)
        step = -covariance @ gradient
        determined = 1 - np.einsum("ij,ij->i", covariance, precision)
        over_threads(methodcaller("update", step, covariance), maps)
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
    """One map's part in the iteration.

    Its smooth error is integrated out, so that several maps cost no more than their sum.

    Attributes:
        places: Those of its unknowns among the trial's.
        square: Picks those from a matrix.
    """

    def __init__(self, beat: BeatFit, solution: Solution, places: Array, is_exact: bool) -> None:
        self._beat = beat
        self._misfit = misfit = map_of(beat)
        self._floor = misfit.noise_floor(solution)
        self._mesh_error = misfit.mesh_error(solution)
        self._most_smooth = self._mesh_error if is_exact else np.inf
        self._sd = beat.noise.sd
        self._smooth_sd = beat.noise.smooth_sd or self._sd / 2
        self.places = places
        is_whole = np.array_equal(places, np.arange(len(places)))  # As for one beat.
        self.square: Any = (slice(len(places)),) * 2 if is_whole else np.ix_(places, places)
        self._weights = beat.weights * self._sd**2
        self._columns = np.hstack([beat.jacobian, misfit.error_shapes])
        scaled = np.sqrt(self._weights)[:, None] * self._columns
        self._gram = scaled.T @ scaled
        self._load = self._columns.T @ (self._weights * beat.residual)
        self._errors = beat.residual

    def system(self) -> tuple[Array, Array]:
        """What it adds to the curvature and the gradient, at its present scales."""
        own, smooth = slice(len(self.places)), slice(len(self.places), None)
        shapes = self._gram[smooth, smooth]
        prior = (self._sd / self._smooth_sd) ** 2 * np.eye(len(shapes))
        self._root = covariance_root(shapes + prior)
        self._shared = self._root.T @ self._gram[smooth, own]
        self._shared_load = self._root.T @ self._load[smooth]
        self._curvature = (self._gram[own, own] - self._shared.T @ self._shared) / self._sd**2
        return self._curvature, (self._load[own] - self._shared_load @ self._shared) / self._sd**2

    def update(self, step: Array, covariance: Array) -> None:
        """Set its scales, from the step and the covariance that its latest system has led to."""
        step, covariance = step[self.places], covariance[self.square]
        shared = -self._root @ (self._shared_load + self._shared @ step)
        follows = self._root @ self._shared
        unsure = self._sd**2 * np.sum(self._root**2) + np.vdot(follows @ covariance, follows)
        determined = len(shared) - unsure / self._smooth_sd**2
        absorbed = np.einsum("ij,ij->", covariance, self._curvature) + determined
        trusted = self._beat.trust.sum()
        # What the unknowns have absorbed makes the errors look too small.
        self._errors = self._beat.residual + self._columns @ np.append(step, shared)
        self._errors *= math.sqrt(trusted / max(trusted - absorbed, LEAST_FREEDOM * trusted))
        variance = self._weights @ self._errors**2 / trusted
        self._sd = max(math.sqrt(variance), self._floor)
        # What the map lacks of the mesh's error in noise, it may have as a smooth error.
        least = max(self._mesh_error**2 - variance, (NOISE.least_smooth * self._mesh_error) ** 2)
        smooth = shared @ shared / (determined + 1e-9)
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
