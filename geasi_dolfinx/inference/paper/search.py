"""The paper's way to the number of sites: start with one, and split."""

from collections.abc import Callable, Iterator

import numpy as np

from geasi_dolfinx.inference.paper.splitting import default_threshold, split_scores, splits
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.selection import (
    CLEAR_WIN,
    cost_of_removal,
    criterion,
    each_left_out,
    may_go,
    most_sites,
    site_price,
)
from geasi_dolfinx.notes import warn

_MOST_CHANGES = 20  # Each takes a whole descent, and the paper finds at most ten sites.
_WIDE_TRIES = 2  # The most promising sites only, for the same reason.
_WIDE_SPLIT = 0.2  # Of the mesh's diagonal.


def split_until_done(run: Run, trial: Trial, settle: Callable[[Trial], Trial]) -> Trial:
    """Split a settled site whenever its ratio allows it.

    At a minimum ν_M vanishes, so the ratio alone would split for ever. A split is therefore kept
    only if it pays under the information criterion, and a site that no longer pays is removed.
    """
    best = settle(trial).without_inactive()
    for _ in range(_MOST_CHANGES):
        run.best = best
        price = site_price(best)
        to_beat = criterion(best, price) - CLEAR_WIN
        for candidate in map(settle, _changes(best)):
            if criterion(candidate, price) < to_beat:
                best = candidate.without_inactive()
                break
            run.best = best
        else:
            break
    else:
        warn(
            "Splitting stopped after %d changes, so sites may be missing. Give their number.",
            _MOST_CHANGES,
        )
    return best


def _changes(trial: Trial) -> Iterator[Trial]:
    medium = trial.posterior.tissue.medium
    if len(trial.sites) < most_sites(trial):
        scores = split_scores(trial)
        yield from map(trial.moved, splits(trial, scores, default_threshold(medium.gdim)))
        # On a fine mesh, twins 2 h apart can fall back together, so a poor fit tries wider ones.
        if not trial.noise.at_floor and scores.gain.any():
            wide = splits(trial, scores, np.inf, _WIDE_SPLIT * medium.diameter)
            yield from map(trial.moved, wide[:_WIDE_TRIES])
    if others := each_left_out(trial):
        fewer = min(others, key=lambda other: other.cost)
        if may_go(trial, cost_of_removal(trial, fewer)):
            yield fewer
