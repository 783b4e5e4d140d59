"""The small plots of a fit, as paths for SVG."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.report.scene import shown_rows
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import BesideECG, BesideMap, Fit, SitesFound, WholeRecord
from geasi_dolfinx.results.records import USED

WIDTH = 320
HEIGHT = 230
_ACROSS = (50, WIDTH - 10)
_UP = (HEIGHT - 38, 8)
_MARKS = {"dots": "M{:.1f},{:.1f}h0", "crosses": "M{:.1f},{:.1f}m-3,-3l6,6m0,-6l-6,6"}

type Series = tuple[str, Array, Array]  # Its style, and its x and y.


class Chart(NamedTuple):
    """In pixels. A path has its style, and a tick its place and text."""

    title: str
    labels: tuple[str, str]
    paths: list[tuple[str, str]]
    ticks: tuple[list[tuple[float, str]], ...]


def _axis(
    values: Array, pixels: tuple[int, int], least_step: float
) -> tuple[Array, list[tuple[float, str]]]:
    """A range of round numbers that holds the values, and its ticks."""
    least = max(np.ptp(values) / 5, least_step) or 1.0
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    step = steps[steps >= least][0]
    first = np.floor(values.min() / step)
    ticks = step * np.arange(first, max(np.ceil(values.max() / step), first + 1) + 1) + 0.0
    places = np.linspace(*pixels, len(ticks)).round(1).tolist()
    return ticks[[0, -1]], [
        (place, f"{tick:.7g}") for place, tick in zip(places, ticks, strict=True)
    ]


def _chart(title: str, labels: tuple[str, str], *series: Series, counts: bool = False) -> Chart:
    """An axis of ``counts`` has whole numbers, and the other then starts at zero."""
    _, every_x, every_y = zip(*series, strict=True)
    across, x_ticks = _axis(np.concatenate(every_x), _ACROSS, counts)
    up, y_ticks = _axis(np.concatenate([*every_y, np.zeros(int(counts))]), _UP, 0)
    grid = [f"M{x},{_UP[0]}V{_UP[1]}" for x, _ in x_ticks]
    grid += [f"M{_ACROSS[0]},{y}H{_ACROSS[1]}" for y, _ in y_ticks]
    paths = [("grid", "".join(grid))]
    for style, x, y in series:
        places = np.interp(x, across, _ACROSS), np.interp(y, up, _UP)
        path = "".join(map(_MARKS.get(style, "L{:.1f},{:.1f}").format, *places))
        paths.append((style, path and f"M{path[1:]}"))
    return Chart(title, labels, paths, (x_ticks, y_ticks))


def _curve(title: str, labels: tuple[str, str], values: dict[int, float]) -> Chart:
    x, y = np.transpose(sorted(values.items()))
    return _chart(title, labels, ("line", x, y), ("dots", x, y), counts=True)


def charts(outcome: Outcome) -> Iterator[Chart]:
    """The charts that have something to show."""
    ecg = outcome[BesideECG].ecg
    if (fit := outcome[BesideMap].map) is not None:
        rows = shown_rows(fit)
        if len(rows := rows[np.isfinite(fit.predicted[rows])]):
            x, y, used = fit.measured[rows], fit.predicted[rows], fit.status[rows] == USED
            ends = np.array([y.min(), y.max()])
            series = (
                ("rule", ends, ends),
                ("dots", x[used], y[used]),
                ("crosses", x[~used], y[~used]),
            )
            yield _chart(
                "Model against measured (× set aside)", ("measured (ms)", "model (ms)"), *series
            )
    if counts := outcome[SitesFound].count_probability:
        numbers, chances = np.transpose(sorted(counts.items()))
        bars = (
            (numbers[:, None] + [-0.3, -0.3, 0.3, 0.3]).ravel(),
            np.outer(chances, [0, 1, 1, 0]).ravel(),
        )
        title = "The evidence for each number of sites"
        yield _chart(title, ("sites", "probability"), ("area", *bars), counts=True)
    misfit = "RMS residual (ms)" if fit else "relative misfit"
    if len(outcome[Fit].rmse_by_count) > 1:
        yield _curve(
            "Misfit against the number of sites", ("sites", misfit), outcome[Fit].rmse_by_count
        )
    if len(outcome[Fit].history) > 1:
        steps = {index: step.rmse for index, step in enumerate(outcome[Fit].history)}
        yield _curve("Convergence", ("step", "relative misfit" if ecg else misfit), steps)
    if ecg and ecg.measured and WholeRecord not in outcome:
        times, size = ecg.overview.T
        window = ecg.times[[0, 0, -1, -1]], size.max() * np.array([0, 1, 1, 0])
        title = "The whole record; the fitted beat is shaded"
        yield _chart(title, ("ms", "all leads (mV)"), ("area", *window), ("line", times, size))
