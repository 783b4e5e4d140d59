"""The model beside a map: at its points, between them, and with other numbers of sites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import linear_model
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Rival
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.block import dense
from geasi_dolfinx.results import outcome
from geasi_dolfinx.results.outcome import MapFit

_MOST_LEVERAGE = 0.9  # A point that alone fixes an unknown says nothing of the left-out error.
_COUNTS_SHOWN = 12


class MapComparison(NamedTuple):
    """A map's rows, their RMS residual in and out of sample, and the corrected vertices."""

    rows: MapFit
    rmse: float
    cross_validated: float
    corrected: Array


def compare_map(trial: Trial, beat: BeatFit) -> MapComparison:
    """The model at every point of the map, for a trial whose scales have been tuned."""
    misfit = map_of(beat)
    solution = beat.solution
    explained = beat.explained[0]
    data = misfit.data
    everywhere = Probes(solution.tissue, misfit.located)
    used = beat.trust > 0.5
    status = np.where(misfit.near, outcome.NO_WEIGHT, outcome.TOO_FAR)
    status[misfit.rows] = np.where(used, outcome.USED, outcome.WRONG)
    weight = np.zeros(len(data))
    weight[misfit.rows] = used * beat.trust * data.weights[misfit.rows]

    columns, precision = linear_model(trial, beat)
    covariance = np.linalg.inv(columns.T @ (beat.weights[:, None] * columns) + precision)
    amplitudes = beat.noise.smooth_sd * misfit.error_modes.amplitudes
    corrected = solution.times - misfit.error_modes.field(
        solution.tissue.layout.points, amplitudes * explained.shared
    )
    parts = [dense(beat.tangent(name).rows(everywhere)) for name in beat.names]
    rows = np.hstack([*parts, misfit.error_modes.at(misfit.located.points) * amplitudes])
    variance = np.einsum("ij,ij->i", rows @ covariance, rows) + (
        beat.noise.smooth_sd**2 - (rows[:, -len(amplitudes) :] ** 2).sum(axis=1)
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
    own = slice(0, -len(amplitudes))
    weighted = beat.weights * explained.errors
    leverage = beat.weights * np.einsum("ij,ij->i", columns @ covariance, columns)
    pulled = np.einsum("ij,ij->i", columns @ covariance[:, own], columns[:, own])
    left_out = beat.residual + pulled * weighted / (1 - leverage.clip(max=_MOST_LEVERAGE))
    counted = weight[misfit.rows] * np.isfinite(fit.predicted[misfit.rows])
    inside, outside = (
        float(np.sqrt(np.average((r / misfit.scale) ** 2, weights=counted)))
        for r in (beat.residual, left_out)
    )
    return MapComparison(fit, inside, outside, corrected)


def rmse_by_count(trial: Trial, beat: BeatFit, rivals: Sequence[Rival]) -> dict[int, float]:
    """A map's misfit for each number of sites, always over the points that the fit trusts.

    All keep the heart as it is. Smaller numbers keep the sites that activate most points, and take
    one step, so their misfit is an upper bound.
    """
    count = len(beat.sites)
    by_size = np.argsort(-beat.shares().sum(axis=0), kind="stable")
    squares = map_of(beat).least_squares(beat.trust)
    posterior = Posterior.of_sites(beat.solution.tissue, trial.posterior.domain, [squares])
    posterior = replace(posterior, speed=beat.solution.speed)
    fewer = np.unique(np.geomspace(1, count, _COUNTS_SHOWN).round().astype(int)).tolist()[:-1]
    others = {number: beat.sites[by_size[:number]] for number in fewer}
    if more := [rival for rival in rivals if len(rival.sites) == count + 1]:
        others[count + 1] = min(more, key=lambda rival: rival.extra).sites

    def residual(number: int) -> Array:
        descent = Descent(Trial.at(posterior, others[number]), DampedRule(1.0, damping=0.03), "")
        return descent.run(int(number < count)).beat.residual

    found = over_ranks(residual, list(others), posterior.tissue.layout.comm)
    residuals = {count: squares.residual(beat.solution), **dict(zip(others, found, strict=True))}
    return {n: float(np.sqrt(r @ r / beat.trust.sum())) for n, r in sorted(residuals.items())}
