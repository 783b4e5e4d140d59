"""From the trial that a search ends with to the outcome that users get."""

import logging
from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inverse import outcome
from geasi_dolfinx.inverse.damped_rule import FACTOR_RANGE, DampedRule
from geasi_dolfinx.inverse.descent import Descent
from geasi_dolfinx.inverse.ecg_term import ECGTerm, correlations
from geasi_dolfinx.inverse.map_search import MapSearch
from geasi_dolfinx.inverse.map_term import MapTerm
from geasi_dolfinx.inverse.misfit import JointTerm
from geasi_dolfinx.inverse.outcome import ECGFit, Grid, MapFit
from geasi_dolfinx.inverse.problem import Trial
from geasi_dolfinx.inverse.run import Run
from geasi_dolfinx.inverse.selection import site_price, velocity_gain
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sensitivity.wave import Wave

logger = logging.getLogger(__name__)

ECG_CAVEAT = (
    "Very different activation maps give the same ECG. These sites are one explanation of it, "
    "not the only one, however well the leads match."
)
_POOR_FIT = 0.2  # Of the measured times' spread.
_OVERVIEW_SAMPLES = 2000


def wave_grid(wave: Wave, extra: dict[str, Array]) -> Grid:
    """A wave's times and territories, and further vertex values, in the mesh's input order."""
    layout = wave._solver._layout
    order = np.argsort(layout.input_index, kind="stable")
    points, cells = layout.points[order], np.argsort(order).astype(np.int32)[layout.cells]
    fields = {"activation_time": wave._times, "site": wave._owners, **extra}
    return Grid(points[:, : layout.gdim], cells, {name: v[order] for name, v in fields.items()})


def compare_map(trial: Trial, term: MapTerm) -> MapFit:
    """The model at every point of the map."""
    data, medium = term.data, trial.problem.solver._medium
    predicted = medium.locator.interpolation(term.located) @ trial.wave._times
    status = np.where(term.near, outcome.NO_WEIGHT, outcome.TOO_FAR)
    status[term.rows] = np.where(trial.trust > 0.5, outcome.USED, outcome.WRONG)
    weight = np.zeros(len(data))
    weight[term.rows] = np.where(trial.trust > 0.5, trial.trust * data.weights[term.rows], 0.0)
    return MapFit(data.points, predicted, data.times, weight, term.located.distance, status)


def map_rmse(fitted: MapFit) -> float:
    """The weighted RMS residual of the points in use, in ms."""
    used = fitted.status == outcome.USED
    used &= np.isfinite(fitted.predicted)
    squares = (fitted.predicted[used] - fitted.measured[used]) ** 2
    return float(np.sqrt(np.average(squares, weights=fitted.weight[used])))


def compare_ecg(wave: Wave, term: ECGTerm) -> ECGFit:
    """The model in every lead of the ECG."""
    data, names, (fitted, gain) = term.data, term.model.names, term.fitted(wave)
    found = dict(zip(names, correlations(fitted, term.measured).tolist(), strict=True))
    if min(found.values()) < 0.9:
        logger.warning(
            "Lead %s is matched poorly (correlation %.2f). Check the electrodes' names and frame.",
            *min(found.items(), key=lambda item: item[1]),
        )
    values = np.column_stack(list(data.signals.values()))
    size = np.linalg.norm(values - np.median(values, axis=0), axis=1)
    firsts = np.arange(0, len(size), 1 + len(size) // _OVERVIEW_SAMPLES)
    overview = np.column_stack([data.times[firsts], np.maximum.reduceat(size, firsts)])
    by_name = (dict(zip(names, table.T, strict=True)) for table in (fitted, term.measured))
    return ECGFit(term.times, next(by_name), next(by_name), found, gain, overview)


def rmse_by_count(trial: Trial, run: Run) -> dict[int, float]:
    """A map's misfit for each number of sites, always over the points that the fit trusts.

    Smaller numbers keep the sites that activate most points and take two steps, so their misfit
    is an upper bound.
    """
    count = len(trial.sites)
    by_size = np.argsort(-trial.shares().sum(axis=0), kind="stable")
    term = JointTerm([trial.problem.term], [np.sqrt(trial.trust)])
    squares = replace(trial.problem, term=term, fit_velocity=False)

    def misfit(number: int) -> float:
        if number > count:
            found = Trial(squares, run.seen[number].sites, run.seen[number].velocity_factor)
        else:
            start = Trial(squares, trial.sites[by_size[:number]], trial.factor)
            found = Descent(start, DampedRule(1.0, 0.03), "").run(2 if number < count else 0)
        return float(np.sqrt(np.sum(found.residual**2) / trial.trust.sum()))

    fewer = np.unique(np.geomspace(1, count, 12).round().astype(int)).tolist()
    numbers = fewer + sorted(number for number in run.seen if number > count)
    return dict(
        zip(numbers, over_ranks(misfit, numbers, trial.problem.solver._layout.comm), strict=True)
    )


def warn_about_map(trial: Trial, term: MapTerm, run: Run) -> None:
    """Say so if the fit is poor, or if the data call for another velocity."""
    problem = trial.problem
    if unreached := int(np.isinf(trial.wave._at(term.probes)).sum()):
        logger.warning("%d measured points lie on tissue that no site reaches.", unreached)
    if (wrong := int((trial.trust <= 0.5).sum())) > 0.12 * len(trial.trust):
        logger.warning("%d points were set aside: a site or a region may be missing.", wrong)
    poor = trial.rmse > _POOR_FIT * term.spread
    if poor:
        logger.warning(
            "The residual (%.3g ms) is large beside the spread of the times (%.3g ms). The model "
            "explains this map only in part, so trust the sites less than their regions suggest.",
            *(trial.rmse, term.spread),
        )
    if problem.fit_velocity:
        if not FACTOR_RANGE[0] < trial.factor < FACTOR_RANGE[1]:
            logger.warning("The velocity factor ran into its bound. Check the units.")
        return
    free = replace(problem, fit_velocity=True)
    promised, move = velocity_gain(trial, 1.0)
    if poor or wrong > 0.12 * len(trial.trust) or len(trial.sites) > 10:
        factor = MapSearch(Run(run.rng), free, term).likely_factors()[0]
        clear = abs(np.log(factor)) > 0.3
    else:
        clear = False
    if not clear and promised > site_price(trial) / 2 and abs(move) > 0.04:
        start = Trial(free, trial.sites)
        factor = Descent(start, DampedRule(1.0), "").run(8).factor
        clear = abs(np.log(factor)) > 0.08
    if clear:
        logger.warning(
            "The data call for about %.2g times the given velocity. Fit it with --fit-velocity "
            "(fit_velocity=True in Python).",
            factor,
        )
