"""Splitting a site in two, by the topological gradient."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inverse.domain import as_parameters, as_sites
from geasi_dolfinx.inverse.problem import Trial
from geasi_dolfinx.sites import Sites

_NUDGE = 0.25  # ε, in mean edge lengths. The paper gives no value.


class SplitScores(NamedTuple):
    """For each site: ν_M / ν_S, ν_S, and the direction of the best split."""

    ratio: Array
    gain: Array
    direction: Array


def even_directions(gdim: int, count: int) -> Array:
    """Unit vectors spread evenly over a circle or a sphere."""
    index = np.arange(count)
    if gdim == 2:
        return np.column_stack([f(2 * np.pi * index / count) for f in (np.cos, np.sin)])
    z, angle = 1 - (2 * index + 1) / count, np.pi * (3 - 5**0.5) * index
    return np.column_stack([np.sqrt(1 - z**2) * f(angle) for f in (np.cos, np.sin)] + [z])


def default_threshold(gdim: int) -> float:
    """The paper's ratio below which a site is split."""
    return 0.1 if gdim == 2 else 0.25


def split_scores(trial: Trial) -> SplitScores:
    """The paper's scores: the best linearised decrease by moving, over that by splitting."""
    domain, start = trial.problem.domain, as_parameters(trial.sites)
    gdim, count = domain.gdim, len(start)
    directions = even_directions(gdim, 360 if gdim == 2 else 5625)
    nudges = np.pad(_NUDGE * trial.problem.solver._medium.spacing * directions, ((0, 0), (0, 1)))
    pull, jacobian = trial.problem.term.pull(trial.wave, trial.trust * trial.residual)
    scores = SplitScores(np.full(count, np.inf), np.zeros(count), np.zeros((count, gdim)))
    for site, origin in enumerate(start):
        slopes = jacobian[:, site * (gdim + 1) : site * (gdim + 1) + gdim].toarray()
        mine = slopes.any(axis=1)
        slopes, weights = slopes[mine], pull[mine]
        ahead, behind = ((domain.project(origin + s * nudges) - origin)[:, :-1] for s in (1, -1))
        own = trial.site_jacobian[:, site * (gdim + 1) :][:, :gdim]
        # Splitting changes each time by as much as moving does, so both share the second order.
        second = np.einsum("ni,ij,nj->n", ahead, (own.T * trial.trust) @ own, ahead)
        parts = np.array_split(np.arange(len(nudges)), 16)
        first = [weights @ np.minimum(slopes @ ahead[p].T, slopes @ behind[p].T) for p in parts]
        by_split = -2 * np.concatenate(first) - second
        if (best := by_split.max()) > 0:
            by_move = max((-2 * ahead @ (weights @ slopes) - second).max(), 0.0)
            scores.ratio[site], scores.gain[site] = by_move / best, best
            scores.direction[site] = directions[by_split.argmax()]
    return scores


def split_site(trial: Trial, site: int, offset: Array) -> Sites:
    """Move a site by ``offset`` (position and onset), and add its twin on the other side."""
    parameters = as_parameters(trial.sites)
    twin = parameters[site] - offset
    parameters[site] += offset
    return as_sites(trial.problem.domain.project(np.vstack([parameters, twin])))


def splits(trial: Trial, scores: SplitScores, threshold: float, width: float = 0.0) -> list[Sites]:
    """Each split that the ratio allows, at least 2 h wide, the most promising first."""
    reach = max(width / 2, trial.problem.solver._medium.spacing)
    return [
        split_site(trial, site, np.append(reach * scores.direction[site], 0.0))
        for site in np.argsort(-scores.gain, kind="stable")
        if scores.ratio[site] < threshold
    ]


def best_split(trial: Trial) -> tuple[Sites, float]:
    """For a map: the split that promises most when its width and the site itself may adapt."""
    gdim, medium = trial.problem.domain.gdim, trial.problem.solver._medium
    directions, root = even_directions(gdim, 48), np.sqrt(trial.trust) / trial.noise.sd
    best = -1.0, 0, np.zeros(gdim)
    for site, share in enumerate(trial.shares().T):
        mine = share > 0
        own = root[mine, None] * trial.site_jacobian[mine, site * (gdim + 1) :][:, : gdim + 1]
        columns = np.column_stack(
            [np.abs(own[:, :-1] @ directions.T), (root * trial.residual)[mine]]
        )
        columns -= own @ np.linalg.lstsq(own, columns, rcond=1e-6)[0]
        overlap, size = columns[:, -1] @ columns[:, :-1], (columns[:, :-1] ** 2).sum(axis=0) + 1e-9
        promised = overlap.clip(min=0) ** 2 / size
        if promised[k := promised.argmax()] > best[0]:
            width = np.clip(overlap[k] / size[k], medium.spacing, 0.05 * medium.diameter)
            best = float(promised[k]), site, width * directions[k]
    return split_site(trial, best[1], np.append(best[2], 0.0)), best[0]
