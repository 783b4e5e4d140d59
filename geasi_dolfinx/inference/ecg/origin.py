"""From a scan of all origins to an answer: where the beat starts, and how surely."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Model, Solution
from geasi_dolfinx.geometry.frame import format_in_file
from geasi_dolfinx.geometry.smooth import extent
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.ecg.focal import Look, OriginScan
from geasi_dolfinx.inference.ecg.search import damped_rule
from geasi_dolfinx.inference.laplace import moments_of
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.speed import at_speed
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.results.outcome import Uncertainty, likely_set
from geasi_dolfinx.sites import Sites

_EXPLAINED = 0.7  # The cosine between a template and a record below which it has another shape.
# Moved electrodes and a wrong tissue shift where the origin appears to be, however well a template
# matches. This is that shift's deviation in each coordinate, as a part of the heart's extent.
_SHIFT = 0.1
_SOURCES = 200  # Vertices that stand for the apparent origin when it is spread by that shift.
_FEW_LEADS = 0.75  # Of a 12-lead ECG's modes: with fewer, whole directions go unseen.
_PEAK_REACH = 4.0  # In shifts.
_SECOND_PEAK = 0.15  # The probability that makes another peak.
_UNEXPLAINED_SHARE = 0.5  # Of the probability: spread evenly if no origin explains the record.
_LOOSE = 0.3  # Of the vertices: a larger 95 % set is flagged.
_CLOSE = 0.25  # The relative misfit that is worth a descent,
_EXACT = 0.04  # and that which leaves no error.
_POLISH_STEPS = 10
_DRAWS = 24  # For the map's mean and spread.


class Origin(NamedTuple):
    """The answer if the beat is focal, and the fit that it belongs to."""

    answer: Answer
    strategy: Strategy


def find_origin(strategy: Strategy, run: Run, scan: OriginScan) -> Origin:
    """The origin; if interrupted, from a glance. Collective."""
    look = scan.glance()
    complete = True
    best = strategy.posterior.tissue.layout.points[look.probability.argmax()]
    run.best = _trial(strategy, scan.model(look, best[: strategy.posterior.domain.gdim]))
    try:
        look = scan.scan()
    except KeyboardInterrupt:
        complete = False
    strategy = strategy.with_ecg(scan.matcher.conductors[look.likeliest[1]])
    return Origin(_answer(strategy, run, scan, look)._replace(complete=complete), strategy)


def _trial(strategy: Strategy, model: Model) -> Trial:
    posterior = replace(strategy.posterior, tissue=model.tissue).with_block(*FREE_SPEED)
    trial = Trial.at(posterior, model.sites, values=at_speed(model.speed))
    trial.history = trial.as_iterations("origin")
    return trial


def _polished(strategy: Strategy, run: Run, trial: Trial) -> Trial:
    """Descent fits the model's errors, so it is believed only where there prove to be none."""
    if trial.rmse > _CLOSE or run.stop.is_set():
        return trial
    is_free = strategy.options.tissue != "given" or strategy.options.fit_velocity
    start = trial if is_free else trial.under(trial.posterior.sites_only())
    found = Descent(start, damped_rule(start), "origin").run(_POLISH_STEPS, lambda _: None)
    return found if found.rmse < _EXACT else trial


def _is_explained(trial: Trial, misfit: ECGMisfit | None) -> bool:
    assert misfit is not None
    fitted, measured = (
        leads - leads[0] for leads in (misfit.fitted(trial.solution)[0], misfit.measured)
    )
    return bool(
        np.sum(fitted * measured) > _EXPLAINED * np.linalg.norm(fitted) * np.linalg.norm(measured)
    )


def _answer(strategy: Strategy, run: Run, scan: OriginScan, look: Look) -> Answer:
    domain = strategy.posterior.domain
    tissue = strategy.posterior.tissue
    points = tissue.layout.points[:, : domain.gdim]
    allowed = domain.locator.vertices()
    shift = _SHIFT * extent(points) / np.sqrt(scan.matcher.fullness)
    quantiles = (np.arange(_SOURCES) + 0.5) / _SOURCES
    sources = points[np.searchsorted(np.cumsum(look.probability), quantiles)]
    main, second = _peaks(sources, _PEAK_REACH * shift)
    position = domain.place(Sites(sources[main].mean(axis=0))).positions[0]
    trial = _polished(strategy, run, _trial(strategy, scan.model(look, position)))

    explained = _is_explained(trial, strategy.measured.ecg)
    miswired = scan.looks_miswired()

    probability = np.zeros(len(points))
    for source in sources:
        bell = np.exp(-((points[allowed] - source) ** 2).sum(axis=1) / (2 * shift**2))
        probability[allowed] += bell / bell.sum() / _SOURCES
    if miswired or not explained:
        probability[allowed] += _UNEXPLAINED_SHARE * (1 / len(allowed) - probability[allowed])
    if not explained and not miswired:
        warn(
            "No single origin explains this ECG, so the site means little and its region is "
            "wide. Check the electrodes' names and frame, and whether the beat is focal."
        )
    elif not miswired and second.mean() > _SECOND_PEAK:
        place = format_in_file(tissue.layout, sources[second].mean(axis=0))
        warn(
            "The origin's probability has a second, separate peak of %.0f%% round %s.",
            100 * second.mean(),
            place,
        )
    if scan.matcher.fullness < _FEW_LEADS:
        warn("The leads are too few to fix an origin well, so its region is wide.")
    fields = {"origin_probability": probability, **_moments(scan, run, look, probability)}
    uncertainty = _uncertainty(trial, look, points, probability, scan.matcher.latest_onset)
    return Answer(trial, [fields], True, {}, [], uncertainty=uncertainty)


def _peaks(sources: Array, reach: float) -> tuple[Array, Array]:
    """Which sources lie round the likeliest place, and which round the next, apart from it."""
    gaps = cdist(sources, sources)
    main = gaps[(gaps < reach / 2).sum(axis=1).argmax()] < reach
    others = (gaps < reach / 2) & ~main
    return main, others[others.sum(axis=1).argmax()]


def _uncertainty(
    trial: Trial, look: Look, points: Array, probability: Array, latest_onset: float
) -> Uncertainty:
    """An ellipsoid round the site that holds 95 % of the probability."""
    offsets = points - trial.sites.positions
    spacing = trial.posterior.tissue.medium.spacing
    moment = (offsets.T * probability) @ offsets + np.eye(points.shape[1]) * spacing**2
    squares = np.einsum("ij,ij->i", offsets @ np.linalg.inv(moment), offsets)
    region = moment * np.quantile(squares, 0.95, weights=probability, method="inverted_cdf")
    weights = look.weights
    onset = trial.sites.times[0]
    variance = np.average((look.match.onset - onset) ** 2 + look.match.onset_sd**2, weights=weights)
    # An origin that appears shifted also appears to start earlier or later.
    variance += np.trace(moment) / len(moment) * (trial.solution.edge_time / spacing) ** 2
    loose = likely_set(probability).mean() > _LOOSE
    interval = onset + 1.96 * np.sqrt(variance) * np.array([[-1, 1]])
    interval = interval.clip(max=max(latest_onset, onset))  # A beat begins before it shows.
    radius = np.sqrt(np.linalg.eigvalsh(region)[-1:])
    return Uncertainty(region[None], radius, interval, np.zeros(1, int), np.array([loose]))


def _moments(scan: OriginScan, run: Run, look: Look, probability: Array) -> dict[str, Array]:
    """Of the map, over origins that are drawn, each with all else from a likely template."""
    layout = scan.tissues[0].layout
    match = look.match

    def solve(pair: tuple[int, int]) -> Array:
        vertex, entry = pair
        tissue = scan.tissues[look.starts[entry // match.speed.shape[1], 0]]
        sites = Sites(layout.points[vertex, : layout.gdim], match.onset.flat[entry])
        return Solution(Model(tissue, sites, float(match.speed.flat[entry]))).times

    vertices = run.rng.choice(len(probability), _DRAWS, p=probability)
    entries = run.rng.choice(match.speed.size, _DRAWS, p=look.weights.ravel())
    return moments_of(over_ranks(solve, list(zip(vertices, entries, strict=True)), layout.comm))
