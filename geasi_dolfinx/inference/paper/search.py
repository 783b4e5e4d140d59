"""The paper's way to the number of sites: start with one, and split."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.inference.maps.score import most_sites
from geasi_dolfinx.inference.paper.splitting import default_threshold, split_scores, splits
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import over_threads

type Settle = Callable[[Trial], Trial]


class Splitting(NamedTuple):
    """Which splits and removals are tried, and what they must gain."""

    most_changes: int = 20  # Each takes a whole descent, and the paper finds at most ten sites.
    wide_tries: int = 2  # The most promising sites only, for the same reason.
    wide_split: float = 0.2  # Of the mesh's diagonal.
    price_per_residual: float = 0.05  # A spare site can fit some of the mesh's smooth error.
    mesh_shows: float = 0.22  # In edge travel times: above this noise, that error fades from view.
    removal_margin: int = 4  # In site prices: a descent wins back more than first order says.
    clear_win: float = 2.0  # In the cost: two descents to one minimum differ by up to this.


SPLITTING = Splitting()


def split_until_done(run: Run, trial: Trial, settle: Settle) -> Trial:
    """Split a settled site whenever its ratio allows it, and that pays."""
    best = settle(trial).without_inactive()
    threshold = default_threshold(best.posterior.domain.gdim)

    def settle_aside(start: Trial) -> Trial:
        found = settle(start)
        run.best = best
        return found

    for _ in range(SPLITTING.most_changes):
        if (better := improved(best, settle_aside, threshold)) is None:
            return best
        best = run.best = better
    warn(
        "Splitting stopped after %d changes, so sites may be missing. Give their number.",
        SPLITTING.most_changes,
    )
    return best


def improved(best: Trial, settle: Settle, threshold: float) -> Trial | None:
    """The first split or removal that pays, if any does.

    At a minimum ν_M vanishes, so the ratio alone would split for ever. The method has no noise
    model and so no evidence, and a site must pay Schwarz's price instead.
    """
    price = _site_price(best)
    for candidate in map(settle, _changes(best, threshold)):
        added = candidate.solution.active.sum() - len(best.sites)
        if candidate.cost + added * price < best.cost - SPLITTING.clear_win:
            return candidate.without_inactive()
    return None


def _site_price(trial: Trial) -> float:
    beat = trial.beat
    rows = len(beat.residual)
    share = 1.0
    if all(misfit.separable for misfit in beat.misfits):
        share = min(SPLITTING.mesh_shows * beat.solution.edge_time / beat.noise.sd, 1.0) ** 2
    # One unknown more than a site has stands for the search over all places.
    return (trial.posterior.domain.gdim + 2) * np.log(
        rows
    ) + SPLITTING.price_per_residual * rows * share


def _changes(trial: Trial, threshold: float) -> Iterator[Trial]:
    if len(trial.sites) < most_sites(trial):
        scores = split_scores(trial)
        yield from map(trial.moved, splits(trial, scores, threshold))
        # On a fine mesh, twins 2 h apart can fall back together, so a poor fit tries wider ones.
        if not trial.beat.noise.at_floor and scores.gain.any():
            width = SPLITTING.wide_split * trial.posterior.tissue.medium.diameter
            yield from map(
                trial.moved, splits(trial, scores, np.inf, width)[: SPLITTING.wide_tries]
            )
    if len(trial.sites) > 1:
        everyone = np.arange(len(trial.sites))
        others = over_threads(lambda i: trial.moved(trial.sites[everyone != i]), list(everyone))
        fewer = min(others, key=lambda other: other.cost)
        if _cost_of_removal(trial, fewer) < SPLITTING.removal_margin * _site_price(trial):
            yield fewer


def _cost_of_removal(trial: Trial, fewer: Trial) -> float:
    """The loss that going to ``fewer`` would add once its sites have adapted, to first order."""
    root = np.sqrt(trial.beat.weights)
    jacobian = root[:, None] * fewer.beat.jacobian
    residual = root * fewer.beat.residual
    adapted = residual - jacobian @ np.linalg.lstsq(jacobian, residual, rcond=1e-4)[0]
    linear = adapted @ adapted - np.sum((root * trial.beat.residual) ** 2)
    return min(float(linear), fewer.cost - trial.cost)
