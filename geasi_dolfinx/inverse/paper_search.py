"""The paper's way to the number of sites: start with one, and split."""

from collections.abc import Callable, Iterator

import numpy as np

from geasi_dolfinx.inverse.problem import Trial
from geasi_dolfinx.inverse.run import Run
from geasi_dolfinx.inverse.selection import (
    cost_of_removal,
    each_left_out,
    is_better,
    most_sites,
    site_price,
)
from geasi_dolfinx.inverse.splitting import default_threshold, split_scores, splits

_MOST_CHANGES = 20
_WIDE_SPLIT = 0.2  # Of the mesh's diagonal.


def split_until_done(run: Run, trial: Trial, settle: Callable[[Trial], Trial]) -> Trial:
    """Split a settled site whenever its ratio allows it.

    At a minimum ν_M vanishes, so the ratio alone would split for ever. A split is therefore kept
    only if it pays under the information criterion, and a site that no longer pays is removed.
    """
    best = settle(trial).without_inactive()
    for _ in range(_MOST_CHANGES):
        run.best = best
        for candidate in map(settle, _changes(best)):
            if is_better(candidate, best):
                best = candidate.without_inactive()
                break
            run.best = best
        else:
            break
    return best


def _changes(trial: Trial) -> Iterator[Trial]:
    medium = trial.problem.solver._medium
    if len(trial.sites) < most_sites(trial):
        scores = split_scores(trial)
        yield from map(trial.moved, splits(trial, scores, default_threshold(medium.gdim)))
        # On a fine mesh, twins 2 h apart can fall back together, so a poor fit tries wider ones.
        if trial.rmse > 0.9 * trial.noise.sd and scores.gain.any():
            wide = splits(trial, scores, np.inf, _WIDE_SPLIT * medium.diameter)
            yield from map(trial.moved, wide[:2])
    if others := each_left_out(trial):
        fewer = min(others, key=lambda other: other.loss)
        if cost_of_removal(trial, fewer) < 4 * site_price(trial):
            yield fewer
