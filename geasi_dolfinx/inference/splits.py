"""Two sites in place of one, and one in place of two."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.parameters.domain import as_parameters, as_sites
from geasi_dolfinx.sites import Sites

_DIRECTIONS = 48  # About 30° apart on a sphere; the descent does the rest.
_FORK_AGES = (1.2, 2.6)  # In edge travel times after the onset.
_FORK_LEAD = 0.15  # Of that age: makes up for the paths that no longer pass through a site.
_WIDEST = 0.05  # Of the diagonal: the linearisation does not reach further.


def split_site(trial: Trial, site: int, offset: Array) -> Sites:
    """Move a site by ``offset`` (position and onset), and add its twin on the other side."""
    parameters = as_parameters(trial.sites)
    twin = parameters[site] - offset
    parameters[site] += offset
    return as_sites(trial.posterior.domain.project(np.vstack([parameters, twin])))


def best_split(trial: Trial) -> tuple[Sites, float]:
    """For a map: the split that promises most, and the cost that it saves to first order."""
    return max(
        (split_of(trial, site) for site in range(len(trial.sites))), key=lambda pair: pair[1]
    )


def split_of(trial: Trial, site: int) -> tuple[Sites, float]:
    """One site's best split when its width and the site itself may adapt, and what that saves."""
    gdim, medium = trial.posterior.domain.gdim, trial.posterior.tissue.medium
    mine, directions = trial.shares()[:, site] > 0, even_directions(gdim, _DIRECTIONS)
    root = np.sqrt(trial.weights[mine])
    own = root[:, None] * trial.columns()[mine, site * (gdim + 1) :][:, : gdim + 1]
    columns = np.column_stack([np.abs(own[:, :-1] @ directions.T), root * trial.residual[mine]])
    columns -= own @ np.linalg.lstsq(own, columns, rcond=1e-6)[0]
    overlap, size = columns[:, -1] @ columns[:, :-1], (columns[:, :-1] ** 2).sum(axis=0) + 1e-9
    promised = overlap.clip(min=0) ** 2 / size
    k = promised.argmax()
    width = np.clip(overlap[k] / size[k], medium.spacing, _WIDEST * medium.diameter)
    return split_site(trial, site, np.append(width * directions[k], 0.0)), float(promised[k])


def forks_of(trial: Trial, site: int, probes: Probes) -> Iterator[Sites]:
    """The sites with one replaced by two that lie further along its paths.

    Two sites that are seen from opposite sides look like one that is deeper and earlier. The pair
    lies on that one's front, so it explains the map about as well, and is free to do better.
    """
    solution, domain = trial.solution, trial.posterior.domain
    points = solution.tissue.layout.points[:, : domain.gdim]
    traffic = solution.traffic(probes, trial.shares()[:, site] * trial.trust)
    age = (solution.times - trial.sites.times[site]) / solution.edge_time
    for wanted in _FORK_AGES:
        front = np.flatnonzero((traffic > 0) & (np.abs(age - wanted) < 0.5))
        if len(front) < 2:
            continue
        weights = traffic[front]
        x = points[front] - np.average(points[front], axis=0, weights=weights)
        side = x @ np.linalg.eigh((x.T * weights) @ x)[1][:, -1] > 0
        if side.any() and not side.all():
            centres = [np.average(x[half], axis=0, weights=weights[half]) for half in (side, ~side)]
            pair = [front[np.linalg.norm(x - centre, axis=1).argmin()] for centre in centres]
            onsets = solution.times[pair] - _FORK_LEAD * wanted * solution.edge_time
            twins = domain.place(Sites(points[pair], onsets))
            yield (trial.sites + twins)[np.arange(len(trial.sites) + 2) != site]


def merge(trial: Trial, pair: tuple[int, int]) -> Trial:
    """One site between two, with the onset at which it reaches their points as they did."""
    domain, shares, two = trial.posterior.domain, trial.shares()[:, pair], trial.sites[list(pair)]
    sizes = shares.sum(axis=0) + 1
    middle = domain.place(Sites(sizes @ two.positions / sizes.sum(), two.times.min()))
    alone = trial.moved(middle).residual - trial.residual
    theirs = shares.sum(axis=1) > 0
    lateness = np.median(alone[theirs] / shares.sum(axis=1)[theirs]) if theirs.any() else 0.0
    joined = trial.sites + domain.place(Sites(middle.positions, middle.times - lateness))
    return trial.moved(joined[~np.isin(np.arange(len(joined)), pair)])
