"""Two sites in place of one."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.parameters.domain import as_parameters, as_sites
from geasi_dolfinx.sites import Sites

_DIRECTIONS = 48  # About 30° apart on a sphere; the descent does the rest.
_WIDEST = 0.05  # Of the diagonal: the linearisation does not reach further.


def split_site(trial: Trial, site: int, offset: Array) -> Sites:
    """Move a site by ``offset`` (position and onset), and add its twin on the other side."""
    parameters = as_parameters(trial.sites)
    twin = parameters[site] - offset
    parameters[site] += offset
    return as_sites(trial.posterior.domain.project(np.vstack([parameters, twin])))


def best_split(trial: Trial) -> tuple[Sites, float]:
    """For a map: the split that promises most when its width and the site itself may adapt."""
    gdim, medium = trial.posterior.domain.gdim, trial.posterior.tissue.medium
    directions, root = even_directions(gdim, _DIRECTIONS), np.sqrt(trial.weights)
    best = -1.0, 0, np.zeros(gdim)
    for site, share in enumerate(trial.shares().T):
        mine = share > 0
        own = root[mine, None] * trial.columns()[mine, site * (gdim + 1) :][:, : gdim + 1]
        columns = np.column_stack(
            [np.abs(own[:, :-1] @ directions.T), (root * trial.residual)[mine]]
        )
        columns -= own @ np.linalg.lstsq(own, columns, rcond=1e-6)[0]
        overlap, size = columns[:, -1] @ columns[:, :-1], (columns[:, :-1] ** 2).sum(axis=0) + 1e-9
        promised = overlap.clip(min=0) ** 2 / size
        if promised[k := promised.argmax()] > best[0]:
            width = np.clip(overlap[k] / size[k], medium.spacing, _WIDEST * medium.diameter)
            best = float(promised[k]), site, width * directions[k]
    return split_site(trial, best[1], np.append(best[2], 0.0)), best[0]
