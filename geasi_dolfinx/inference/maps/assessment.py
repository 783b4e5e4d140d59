"""The model beside a map: at its points, between them, and with other numbers of sites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.geometry.locate import Located
from geasi_dolfinx.geometry.spreading import interpolated, spread_over
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import linear_model
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Loser, Rival
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.block import dense
from geasi_dolfinx.results.records import NO_WEIGHT, THINNED, TOO_FAR, USED, WRONG, MapFit

_MOST_LEVERAGE = 0.9  # A point that alone fixes an unknown says nothing of the left-out error.
_COUNTS_SHOWN = 12
_BETWEEN = 300  # Places at which the map's deviation is found, about 9 mm apart.
_ACROSS = 2.0  # Two points are this many times further apart, or more, if a line tears them.


class MapComparison(NamedTuple):
    """A map's rows, the RMS residual of the trusted ones, and the vertices' corrected times.

    ``left_out`` is the RMS and the median error of each point by a fit without it.
    """

    rows: MapFit
    rmse: float
    left_out: tuple[float, float]
    corrected: Array
    corrected_sd: Array


def corrected_map(trial: Trial, beat: BeatFit) -> Array:
    """The model less its smooth error. Vertices that only lines cut off get the nearest time."""
    misfit = map_of(beat)
    amplitudes = beat.noise.smooth_sd * misfit.error_modes.amplitudes * beat.explained[0].shared
    times = beat.solution.times - misfit.error_modes.field(misfit.places, amplitudes)
    reached = np.flatnonzero(np.isfinite(times))
    if not (len(beat.solution.tissue.medium.blocked) and len(reached)):
        return times
    nearest = trial.posterior.tissue.medium.graph.nearest(reached)[1]
    return np.append(times[reached], np.inf)[nearest]


def compare_map(trial: Trial, beat: BeatFit, loser: Loser | None) -> MapComparison:
    """The model at every point of the map, for a trial whose scales have been tuned."""
    misfit = map_of(beat)
    solution = beat.solution
    explained = beat.explained[0]
    data = misfit.data
    everywhere = Probes(solution.tissue, misfit.on_banks(solution, misfit.located, data.times))
    pool = misfit.pools.of_point
    used = (beat.trust[pool] > 0.5) & (pool >= 0)
    status = np.where(misfit.near, NO_WEIGHT, TOO_FAR)
    status[misfit.thinned] = THINNED
    status[misfit.rows] = np.where(used, USED, WRONG)
    weight = np.zeros(len(data))
    weight[misfit.rows] = used * beat.trust[pool] * data.weights[misfit.rows]

    columns, precision = linear_model(trial, beat)
    covariance = np.linalg.inv(columns.T @ (beat.weights[:, None] * columns) + precision)
    amplitudes = beat.noise.smooth_sd * misfit.error_modes.amplitudes
    corrected = corrected_map(trial, beat)
    if loser is not None:
        with np.errstate(invalid="ignore"):
            towards = wrapped(loser.corrected - corrected, misfit.cycle)
        corrected = corrected + loser.chance * np.nan_to_num(towards)
    points = solution.tissue.layout.points
    between = points[spread_over(points, _BETWEEN)]
    unfitted = np.delete(np.arange(len(data)), misfit.rows[pool >= 0])
    places = (
        misfit.on_banks(solution, misfit.pools.located, misfit.pools.times),
        everywhere.located.take(unfitted),
        solution.tissue.project(between),
    )
    located = zip(*places, strict=True)
    probes = Probes(solution.tissue, Located(*map(np.concatenate, located)))
    parts = [dense(beat.tangent(name).rows(probes)) for name in beat.names]
    rows = np.hstack([*parts, misfit.error_modes.at(probes.read(misfit.places)) * amplitudes])
    variance = np.einsum("ij,ij->i", rows @ covariance, rows) + (
        beat.noise.smooth_sd**2 - (rows[:, -len(amplitudes) :] ** 2).sum(axis=1)
    ).clip(min=0)
    at_pools, at_others, elsewhere = np.split(np.sqrt(variance), [len(beat.trust), -len(between)])
    at_rows = np.empty(len(data))
    at_rows[misfit.rows] = at_pools[pool]
    at_rows[unfitted] = at_others
    deviation = interpolated(between, elsewhere, points, solution.tissue.medium.spacing)
    deviation[np.isinf(solution.times)] = np.nan

    def in_measured_lap(times: Array) -> Array:
        if misfit.cycle is None:
            return times
        return np.where(np.isfinite(times), data.times + misfit.lateness(times, data.times), times)

    fit = MapFit(
        data.points,
        in_measured_lap(solution.at(everywhere)),
        data.times,
        weight,
        misfit.located.distance,
        status,
        in_measured_lap(everywhere.read(corrected, solution.cycle)),
        at_rows,
    )

    # A point's own value pulls the fit towards it; leaving it out undoes that, to first order.
    own = slice(0, -len(amplitudes))
    weighted = beat.weights * explained.errors
    leverage = beat.weights * np.einsum("ij,ij->i", columns @ covariance, columns)
    pulled = np.einsum("ij,ij->i", columns @ covariance[:, own], columns[:, own])
    pull = pulled * weighted / (1 - leverage.clip(max=_MOST_LEVERAGE)) / misfit.scale
    reached = np.isfinite(fit.predicted[misfit.rows])
    late = misfit.lateness(fit.predicted, data.times)[misfit.rows]
    errors = np.abs(late + (pool >= 0) * pull[pool])
    squares = errors**2 + (pool >= 0) * _side_unsure(beat)[pool] ** 2 / 2
    counts = reached * data.weights[misfit.rows]
    inside = np.average(late**2, weights=reached * weight[misfit.rows])
    outside = np.average(squares, weights=counts)
    median = np.quantile(errors, 0.5, weights=counts, method="inverted_cdf")
    return MapComparison(
        fit, float(inside**0.5), (float(outside**0.5), float(median)), corrected, deviation
    )


def _side_unsure(beat: BeatFit) -> Array:
    """The jump to each point's nearest neighbour, where a line of block runs between the two.

    Without that point, the line would as likely as not have passed on its other side.
    """
    misfit = map_of(beat)
    nearest = misfit.neighbours[:, 1]
    torn, plain = misfit.probes.read(misfit.places), misfit.probes.located.points
    apart, near = (np.linalg.norm(x - x[nearest], axis=1) for x in (torn, plain))
    return (apart > _ACROSS * near) * misfit.lateness(misfit.times[nearest], misfit.times)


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
