"""How noisy a map is and how much its tissue varies, as the evidence has it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky
from scipy.linalg.lapack import dpotri

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.smooth import SmoothModes, extent
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.misfits.noise import LEAST_SPAN, WRONG_SHARE, Noise
from geasi_dolfinx.priors.tissue import TissueModel

# Of the heart's extent: half that of the tissue, which takes all that is longer.
_ERROR_LENGTH = 0.15
_ERROR_NODES, _ERROR_MODES = 500, 250  # Enough for that length on a heart's surface.
_MOST_ENTRIES = 25_000_000  # Points times modes: a huge map gets fewer, to bound the memory.
_LEAST_SMOOTH = 0.3  # Of the mesh's own error, which is partly smooth.
_FIRST_SMOOTH = 0.5  # Of the noise: where the iteration starts.
_TISSUE_SCALES = (0.35, 3.0)  # Times the prior. Below, a fitted tissue would be the given one.
_PSEUDO_COUNT = 2.0  # The prior's own scale counts as this many well-measured unknowns.
_LEAST_FREEDOM = 0.1  # Of the points: a fit that could absorb more is not believed to be exact.
_FREEDOMS = (4.0, 10.0, math.inf)  # Student's ν, from measured annotations to Gaussian noise.
_TAIL_PRICE = 30.0  # In the cost, over ν: what the fit has absorbed makes tails look heavier.
_ROUNDS, _SCALE_ROUNDS = 4, 8  # It starts from the last result, so a few are enough.
_SAMPLED_VERTICES = 10_000  # For the heart's extent.


class _Tuning(NamedTuple):
    sd: float
    scales: list[float]
    errors: Array  # Independent ones, enlarged by what the unknowns have absorbed.
    surprise: float


class Scales:
    """Sets a map's noise and its tissue's prior, by MacKay's iteration on the linearised fit."""

    def __init__(self, misfit: MapMisfit, heart: Array) -> None:
        self.misfit, points = misfit, misfit.probes.located.points
        length = _ERROR_LENGTH * extent(heart[:: 1 + len(heart) // _SAMPLED_VERTICES])
        count = min(_ERROR_MODES, _MOST_ENTRIES // len(misfit.data))
        self.modes = SmoothModes(points, length, _ERROR_NODES, count)
        self._shapes = misfit.scale[:, None] * self.modes.at(points) * self.modes.amplitudes

    def smooth_sd(self, noise: Noise) -> float:
        """The deviation of a noise's smooth part, in ms."""
        return (
            0.0
            if noise.smooth is None
            else float(np.linalg.norm(noise.smooth) / np.linalg.norm(self._shapes))
        )

    def noise(
        self, sd: float, share: float = WRONG_SHARE[0], freedom: float = _FREEDOMS[0]
    ) -> Noise:
        """Independent noise of this size, with no smooth part."""
        if (span := self.misfit.span) is None:
            return Noise(sd)
        return Noise(sd, share, max(span, LEAST_SPAN * sd), freedom)

    def tuned(
        self,
        trial: Trial,
        tissue: TissueModel | None,
        same_tails: bool = False,
        doubting: bool = False,
    ) -> Trial:
        """The same values, under the scales that suit them.

        With no ``tissue`` the given one counts as right, and the only smooth error is the mesh's,
        unless one is ``doubting`` it.
        """
        found, floor = (
            self._iterate(trial, tissue, tissue is None and not doubting),
            self.misfit.noise_floor(trial.solution),
        )
        share = float(np.clip(1 - trial.trust.mean(), *WRONG_SHARE))
        kinds = [
            self._rescaled(self.noise(found.sd, share, nu), found.errors, floor)
            for nu in ([trial.noise.freedom] if same_tails else _FREEDOMS)
        ]
        best = min(
            kinds, key=lambda k: k.independent(found.errors)[0].sum() + _TAIL_PRICE / k.freedom
        )
        noise = replace(best, smooth=found.scales[0] * self._shapes)
        posterior = trial.posterior.with_misfits(self.misfit.with_noise(noise))
        if tissue is not None:
            posterior = posterior.with_block(tissue.block, tissue.prior(np.array(found.scales[1:])))
        return trial.under(posterior)

    def linear_surprise(self, trial: Trial, tissue: TissueModel | None) -> float:
        """What ``surprise`` would be after a fit, to first order, less a term in the weights."""
        return self._iterate(trial, tissue, tissue is None).surprise

    def _iterate(self, trial: Trial, tissue: TissueModel | None, exact: bool) -> _Tuning:
        noise, floor = trial.noise, self.misfit.noise_floor(trial.solution)
        relative, trusted = trial.weights * noise.sd**2, trial.trust.sum()
        columns = np.hstack([trial.jacobian, self._shapes])
        scaled = np.sqrt(relative)[:, None] * columns
        gram, count = scaled.T @ scaled, self._shapes.shape[1]
        precision = block_diag(trial.prior_precision, np.eye(count))
        offset, load = (
            np.append(trial.offset, np.zeros(count)),
            columns.T @ (relative * trial.residual),
        )
        # Each group of unknowns has one scale: the smooth error, then each kind of tissue field.
        groups = [np.arange(len(gram) - count, len(gram))]
        scales, sd = [self.smooth_sd(noise) or _FIRST_SMOOTH * noise.sd], noise.sd
        mesh_error = self.misfit.mesh_error(trial.solution)
        if tissue is not None:
            first = trial.slices[tissue.block.name].start
            groups += [first + np.flatnonzero(tissue.kinds == kind) for kind in (0, 1)]
            scales += [precision[group[0], group[0]] ** -0.5 for group in groups[1:]]
        for _ in range(_ROUNDS):
            for group, scale in zip(groups, scales, strict=True):
                precision[group, group] = scale**-2
            inverse, log_volume = _inverse(gram / sd**2 + precision)
            step = -inverse @ (load / sd**2 + precision @ offset)
            errors, moved = trial.residual + columns @ step, offset + step
            cost = (
                relative @ errors**2 / sd**2
                + 2 * trusted * math.log(sd)
                + moved @ precision @ moved
            )
            known = 1 - np.einsum("ij,ij->i", inverse, precision)  # How far the data fix each.
            free = max(trusted - known.sum(), _LEAST_FREEDOM * trusted)
            white = float(relative @ errors**2 / free)
            sd = max(math.sqrt(white), floor)
            # What the map lacks of the mesh's error in noise, it may have as a smooth error.
            least = math.sqrt(max(mesh_error**2 - white, (_LEAST_SMOOTH * mesh_error) ** 2))
            bounds = [
                (least, mesh_error if exact else np.inf),
                _TISSUE_SCALES,
                _TISSUE_SCALES,
            ]
            for k, group in enumerate(groups):
                pseudo = _PSEUDO_COUNT * (k > 0)
                size = (np.sum(moved[group] ** 2) + pseudo) / (known[group].sum() + pseudo + 1e-9)
                scales[k] = float(np.clip(math.sqrt(size), *bounds[k]))
        surprise = cost + log_volume - np.log(np.diag(precision)).sum()
        return _Tuning(sd, scales, errors * math.sqrt(trusted / free), float(surprise))

    @staticmethod
    def _rescaled(noise: Noise, errors: Array, floor: float) -> Noise:
        for _ in range(_SCALE_ROUNDS):
            _, trust, weights = noise.independent(errors)
            sd = noise.sd * math.sqrt(weights @ errors**2 / trust.sum())
            noise = replace(noise, sd=max(sd, floor), at_floor=sd < floor)
        return noise


def _inverse(matrix: Array) -> tuple[Array, float]:
    """That of a positive definite matrix, at a third of the usual cost; and its log determinant."""
    root = cholesky(matrix, check_finite=False)
    upper = dpotri(root)[0]
    return upper + np.triu(upper, 1).T, 2 * np.log(np.diag(root)).sum()
