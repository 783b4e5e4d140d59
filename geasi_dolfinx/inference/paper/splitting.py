"""Splitting a site in two, by the topological gradient."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.sites import from_sites
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.domain import as_parameters, as_sites
from geasi_dolfinx.sites import Sites

_NUDGE = 0.25  # ε, in mean edge lengths. The paper gives no value.
# The paper's, by dimension.
_DIRECTIONS = {2: 360, 3: 5625}
_THRESHOLD = {2: 0.1, 3: 0.25}
_BATCHES = 16  # Of directions, to bound the memory for vertices times directions.


class SplitScores(NamedTuple):
    """For each site: ν_M / ν_S, ν_S, and the direction of the best split."""

    ratio: Array
    gain: Array
    direction: Array


def default_threshold(gdim: int) -> float:
    """The paper's ratio below which a site is split."""
    return _THRESHOLD[gdim]


def split_scores(trial: Trial) -> SplitScores:
    """The paper's scores: the best linearised decrease by moving, over that by splitting."""
    domain = trial.posterior.domain
    start = as_parameters(trial.sites)
    gdim = domain.gdim
    count = len(start)
    directions = even_directions(gdim, _DIRECTIONS[gdim])
    nudges = np.pad(_NUDGE * trial.posterior.tissue.medium.spacing * directions, ((0, 0), (0, 1)))
    pull = np.concatenate(trial.beat.pulls())
    rows = [
        from_sites(trial.solution).site_rows(misfit.probes) for misfit in trial.posterior.misfits
    ]
    jacobian = sparse.vstack(rows, format="csr")
    scores = SplitScores(np.full(count, np.inf), np.zeros(count), np.zeros((count, gdim)))
    for site, origin in enumerate(start):
        slopes = jacobian[:, site * (gdim + 1) : site * (gdim + 1) + gdim].toarray()
        mine = slopes.any(axis=1)
        slopes = slopes[mine]
        weights = pull[mine]
        ahead, behind = ((domain.project(origin + s * nudges) - origin)[:, :-1] for s in (1, -1))
        own = trial.beat.columns()[:, site * (gdim + 1) :][:, :gdim]
        # Splitting changes each time by as much as moving does, so both share the second order.
        second = np.einsum("ni,ij,nj->n", ahead, (own.T * trial.beat.weights) @ own, ahead)
        parts = np.array_split(np.arange(len(nudges)), _BATCHES)
        first = [weights @ np.minimum(slopes @ ahead[p].T, slopes @ behind[p].T) for p in parts]
        by_split = -2 * np.concatenate(first) - second
        if (best := by_split.max()) > 0:
            by_move = max((-2 * ahead @ (weights @ slopes) - second).max(), 0.0)
            scores.ratio[site] = by_move / best
            scores.gain[site] = best
            scores.direction[site] = directions[by_split.argmax()]
    return scores


def splits(trial: Trial, scores: SplitScores, threshold: float, width: float = 0.0) -> list[Sites]:
    """Each split that the ratio allows, at least 2 h wide, the most promising first."""
    reach = max(width / 2, trial.posterior.tissue.medium.spacing)
    return [
        _split_site(trial, site, np.append(reach * scores.direction[site], 0.0))
        for site in np.argsort(-scores.gain, kind="stable")
        if scores.ratio[site] < threshold
    ]


def _split_site(trial: Trial, site: int, offset: Array) -> Sites:
    """Move a site by ``offset`` (position and onset), and add its twin on the other side."""
    parameters = as_parameters(trial.sites)
    twin = parameters[site] - offset
    parameters[site] += offset
    return as_sites(trial.posterior.domain.project(np.vstack([parameters, twin])))
