"""The model beside a map: at its points, between them, and with other numbers of sites."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import nuisance
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.scales import Scales
from geasi_dolfinx.misfits.map import MapMisfit
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.block import dense
from geasi_dolfinx.results import outcome
from geasi_dolfinx.results.outcome import MapFit

_MOST_LEVERAGE = 0.9  # A point that alone fixes an unknown says nothing of the left-out error.
_COUNTS_SHOWN = 12
_BRIEFLY = 1.0, 0.03, 1  # Tolerance, damping and steps for counts that only a chart shows.


class MapComparison(NamedTuple):
    """A map's rows, their RMS residual in and out of sample, and the corrected vertices."""

    rows: MapFit
    rmse: float
    cross_validated: float
    corrected: Array


def compare_map(trial: Trial, scales: Scales) -> MapComparison:
    """The model at every point of the map, for a trial whose noise ``scales`` has set."""
    misfit, solution, explained = scales.misfit, trial.solution, trial.explained[0]
    data, everywhere = misfit.data, Probes(solution.tissue, misfit.located)
    used = trial.trust > 0.5
    status = np.where(misfit.near, outcome.NO_WEIGHT, outcome.TOO_FAR)
    status[misfit.rows] = np.where(used, outcome.USED, outcome.WRONG)
    weight = np.zeros(len(data))
    weight[misfit.rows] = used * trial.trust * data.weights[misfit.rows]

    columns, precision = nuisance(trial)
    covariance = np.linalg.inv(columns.T @ (trial.weights[:, None] * columns) + precision)
    amplitudes = scales.smooth_sd(trial.noise) * scales.modes.amplitudes
    corrected = solution.times - scales.modes.field(
        solution.tissue.layout.points, amplitudes * explained.shared
    )
    parts = [dense(trial.tangent(name).rows(everywhere)) for name in trial.slices]
    rows = np.hstack([*parts, scales.modes.at(misfit.located.points) * amplitudes])
    variance = np.einsum("ij,ij->i", rows @ covariance, rows) + (
        scales.smooth_sd(trial.noise) ** 2 - (rows[:, -len(amplitudes) :] ** 2).sum(axis=1)
    ).clip(min=0)
    fit = MapFit(
        data.points,
        solution.at(everywhere),
        data.times,
        weight,
        misfit.located.distance,
        status,
        everywhere.read(corrected),
        np.sqrt(variance),
    )

    # A point's own value pulls the fit towards it; leaving it out undoes that, to first order.
    own = slice(0, len(trial.offset))
    weighted = trial.weights * explained.errors
    leverage = trial.weights * np.einsum("ij,ij->i", columns @ covariance, columns)
    pulled = np.einsum("ij,ij->i", columns @ covariance[:, own], columns[:, own])
    left_out = trial.residual + pulled * weighted / (1 - leverage.clip(max=_MOST_LEVERAGE))
    counted = weight[misfit.rows] * np.isfinite(fit.predicted[misfit.rows])
    inside, outside = (
        float(np.sqrt(np.average((r / misfit.scale) ** 2, weights=counted)))
        for r in (trial.residual, left_out)
    )
    return MapComparison(fit, inside, outside, corrected)


def rmse_by_count(trial: Trial, run: Run) -> dict[int, float]:
    """A map's misfit for each number of sites, always over the points that the fit trusts.

    Smaller numbers keep the tissue and the sites that activate most points, and take one step,
    so their misfit is an upper bound.
    """
    count, by_size = len(trial.sites), np.argsort(-trial.shares().sum(axis=0), kind="stable")
    misfit = trial.posterior.misfits[0]
    assert isinstance(misfit, MapMisfit)
    squares = trial.posterior.sites_only().with_misfits(misfit.least_squares(trial.trust))

    def rmse(number: int) -> float:
        if number > count:
            found = Trial(squares, {**trial.values, **run.seen[number][1]})
        elif number == count:
            found = trial.under(squares)
        else:
            start = squares.at(trial.sites[by_size[:number]], trial.values)
            found = Descent(start, DampedRule(*_BRIEFLY[:2]), "").run(_BRIEFLY[2])
        return float(np.sqrt(np.sum(found.residual**2) / trial.trust.sum()))

    fewer = np.unique(np.geomspace(1, count, _COUNTS_SHOWN).round().astype(int)).tolist()
    more = [
        n
        for n, (_, values) in sorted(run.seen.items())
        if n > count and set(values) == set(trial.values)
    ]
    return dict(
        zip(
            fewer + more,
            over_ranks(rmse, fewer + more, trial.posterior.tissue.layout.comm),
            strict=True,
        )
    )
