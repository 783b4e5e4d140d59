"""From a scan of all origins to an answer: where the beat starts, and how surely."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Model
from geasi_dolfinx.forward.waves import over_waves
from geasi_dolfinx.geometry.frame import format_in_file
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.ecg.focal import Look, OriginScan
from geasi_dolfinx.inference.ecg.regions import bells, origin_region, representatives, usual_shift
from geasi_dolfinx.inference.ecg.search import damped_rule
from geasi_dolfinx.inference.laplace import moments_of
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import DOUBT, GRAVE, warn
from geasi_dolfinx.parameters.speed import at_speed
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.sites import Sites

_EXPLAINED = 0.7  # The cosine between a template and a record below which it has another shape.
_FEW_LEADS = 0.75  # Of a 12-lead ECG's modes: with fewer, whole directions go unseen.
_PEAK_REACH = 4.0  # In shifts.
_SECOND_PEAK = 0.15  # The probability that makes another peak.
_UNEXPLAINED_SHARE = 0.5  # Of the probability: spread evenly if no origin explains the record.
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
    shift = usual_shift(points, scan.matcher.fullness)
    sources = points[representatives(look.probability)]
    main, second = _peaks(sources, _PEAK_REACH * shift)
    position = domain.place(Sites(sources[main].mean(axis=0))).positions[0]
    trial = _polished(strategy, run, _trial(strategy, scan.model(look, position)))

    explained = _is_explained(trial, strategy.measured.ecg)
    miswired = scan.looks_miswired()

    places, counts = np.unique(sources, axis=0, return_counts=True)
    probability = bells(domain, places, np.full(len(places), shift), counts / len(sources))
    if miswired or not explained:
        probability[allowed] += _UNEXPLAINED_SHARE * (1 / len(allowed) - probability[allowed])
    if not explained and not miswired:
        warn(
            "No single origin explains this ECG, so the site means little and its region is "
            "wide. Check the electrodes' names and frame, and whether the beat is focal.",
            rank=GRAVE,
        )
    elif not miswired and second.mean() > _SECOND_PEAK:
        warn(
            "The origin's probability has a second, separate peak of %.0f%% round %s.",
            100 * second.mean(),
            format_in_file(tissue.layout, sources[second].mean(axis=0)),
            rank=DOUBT,
        )
    if scan.matcher.fullness < _FEW_LEADS:
        warn("The leads are too few to fix an origin well, so its region is wide.", rank=DOUBT)
    fields = {"origin_probability": probability, **_moments(scan, run, look, probability)}
    squares = (look.match.onset - trial.sites.times[0]) ** 2 + look.match.onset_sd**2
    variance = float(np.average(squares, weights=look.weights))
    uncertainty = origin_region(trial, probability, variance, scan.matcher.latest_onset)
    return Answer(trial, [fields], True, {}, [], uncertainty=uncertainty)


def _peaks(sources: Array, reach: float) -> tuple[Array, Array]:
    """Which sources lie round the likeliest place, and which round the next, apart from it."""
    gaps = cdist(sources, sources)
    main = gaps[(gaps < reach / 2).sum(axis=1).argmax()] < reach
    others = (gaps < reach / 2) & ~main
    return main, others[others.sum(axis=1).argmax()]


def _moments(scan: OriginScan, run: Run, look: Look, probability: Array) -> dict[str, Array]:
    """Of the map, over origins that are drawn, each with all else from a likely template."""
    layout = scan.tissues[0].layout
    match = look.match
    vertices = run.rng.choice(len(probability), _DRAWS, p=probability)
    entries = run.rng.choice(match.speed.size, _DRAWS, p=look.weights.ravel())
    maps = np.empty((_DRAWS, len(probability)))
    for index, tissue in enumerate(scan.tissues):
        own = np.flatnonzero(look.starts[entries // match.speed.shape[1], 0] == index)
        starts = list(map(Sites, layout.points[vertices[own], : layout.gdim]))
        maps[own] = np.reshape(over_waves(lambda _, times: times, tissue, starts), maps[own].shape)
    return moments_of(
        match.onset.flat[entries][:, None] + maps / match.speed.flat[entries][:, None]
    )
