"""The paper's way to the number of sites: start with one, and split."""

from collections.abc import Callable, Iterator

import numpy as np

from geasi_dolfinx.inverse.problem import Trial
from geasi_dolfinx.inverse.run import Run
from geasi_dolfinx.inverse.selection import criterion, each_left_out, most_sites
from geasi_dolfinx.inverse.splitting import default_threshold, splits

_MOST_CHANGES = 20


def split_until_done(run: Run, trial: Trial, settle: Callable[[Trial], Trial]) -> Trial:
    """Split a settled site whenever its ratio allows it.

    At a minimum ν_M vanishes, so the ratio alone would split for ever. A split is therefore kept
    only if it pays under the information criterion, and a site that no longer pays is removed.
    """
    best = settle(trial).without_inactive()
    for _ in range(_MOST_CHANGES):
        run.best = best
        for candidate in map(settle, _changes(best)):
            if criterion(candidate) < criterion(best) - 2:
                best = candidate.without_inactive()
                break
            run.best = best
        else:
            break
    return best


def _changes(trial: Trial) -> Iterator[Trial]:
    if len(trial.sites) < most_sites(trial):
        yield from map(trial.moved, splits(trial, default_threshold(trial.problem.domain.gdim)))
    others = each_left_out(trial)
    if others:
        yield others[int(np.argmin([fewer.loss for fewer in others]))]
