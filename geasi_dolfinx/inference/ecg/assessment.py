"""The model beside an ECG."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.measurements.beats import shape_name
from geasi_dolfinx.measurements.record import Record
from geasi_dolfinx.misfits.ecg import ECGMisfit, correlations
from geasi_dolfinx.notes import DOUBT, GRAVE, warn
from geasi_dolfinx.results.parts.record import MarkedShape, WholeRecord
from geasi_dolfinx.results.records import ECGFit

# Correlations below which the eye sees another shape: for a descent, and for one origin's template.
_POOR_FIT = 0.9
_POOR_TEMPLATE = 0.6
_OVERVIEW_SAMPLES = 2000  # As many as a plot can show.
_STRIP = 10_000.0  # ms on each side of the fitted beat.


class Opposed(NamedTuple):
    """When one lead is taken to be inverted."""

    correlation: float = -0.75
    size: float = 0.4  # Of the median lead's. A small one may well have the other sign.
    others: float = 0.8  # The median correlation.
    outvoted: int = 32  # Among so many leads, one hardly moves the answer.


_OPPOSED = Opposed()


def compare_ecg(
    solution: Solution, misfit: ECGMisfit, should_match: bool = True
) -> tuple[ECGFit, float]:
    """The model in every lead, and the RMS residual. One origin's template need not match each."""
    data, record = misfit.qrs.data, misfit.qrs.record
    names = misfit.model.names
    (fitted, gain) = misfit.fitted(solution)
    found = dict(zip(names, correlations(fitted, misfit.measured).tolist(), strict=True))
    _warn_about_match(found, should_match)
    _warn_about_opposed_lead(misfit, fitted)
    values = record.values
    size = np.linalg.norm(values - np.median(values, axis=0), axis=1)
    firsts = np.arange(0, len(size), 1 + len(size) // _OVERVIEW_SAMPLES)
    overview = np.column_stack([record.times[firsts], np.maximum.reduceat(size, firsts)])
    by_name = (dict(zip(names, table.T, strict=True)) for table in (fitted, misfit.measured))
    rmse = float(np.sqrt(np.mean((fitted - misfit.measured) ** 2)))
    fit = ECGFit(misfit.times, next(by_name), next(by_name), found, gain, overview)
    dropped = {
        name: np.interp(misfit.times, data.times, np.nan_to_num(v))
        for name, v in data.signals.items()
        if name not in names
    }
    beats = record.chosen.describe() if record.chosen else None
    if record.chosen and len(record.chosen.numbers) > 1:
        beats = f"the mean of {beats}"
    conductor = misfit.conductor.description
    return replace(fit, beats=beats, dropped=dropped or None, conductor=conductor), rmse


def whole_record(record: Record) -> WholeRecord:
    """Lead II, or else the largest, with each beat's shape."""
    strip, chosen = record.strip, record.chosen
    names = strip.names
    lead = names.index("II") if "II" in names else int(np.ptp(strip.values, axis=0).argmax())
    is_shown = np.abs(strip.times - record.window.start) < _STRIP
    rows = np.column_stack([strip.times, strip.values[:, lead]])[is_shown]
    shapes = []
    for rank, shape in enumerate(strip.shapes):
        onsets = np.add(shape.middles, shape.onset)
        onsets = onsets[(rows[0, 0] <= onsets) & (onsets < rows[-1, 0])]
        is_fitted = chosen is not None and chosen.numbers[0] in shape.numbers
        marks = shape.width, shape.qt, is_fitted
        shapes.append(MarkedShape(shape_name(rank), len(shape.numbers), onsets, *marks))
    return WholeRecord(
        names[lead], rows[:: 1 + len(rows) // _OVERVIEW_SAMPLES].round(4), tuple(shapes)
    )


def _warn_about_opposed_lead(misfit: ECGMisfit, fitted: Array) -> None:
    """Name a lead that is no small one, and runs against a model that suits the others."""
    model, measured = (v - v.mean(axis=0) for v in (fitted, misfit.measured))
    found = correlations(model, measured)
    sizes = np.minimum(*(np.linalg.norm(v, axis=0) for v in (model, measured)))
    is_opposed = (found < _OPPOSED.correlation) & (sizes > _OPPOSED.size * np.median(sizes))
    if is_opposed.sum() == 1 and np.median(found) > _OPPOSED.others:
        warn(
            "Lead %s looks inverted: it runs against the model (correlation %.2f), which suits the "
            "others. Correct its sign, or leave it out with --leads.",
            *(misfit.model.names[is_opposed.argmax()], found[is_opposed].item()),
            rank=GRAVE if len(found) < _OPPOSED.outvoted else DOUBT,
        )


def _warn_about_match(correlation: dict[str, float], should_match: bool) -> None:
    worst = min(correlation, key=correlation.__getitem__)
    if (mean := np.mean(list(correlation.values()))) < (
        _POOR_FIT if should_match else _POOR_TEMPLATE
    ):
        warn(
            "The leads are matched poorly (mean correlation %.2f), which speaks against this "
            "reading. Check the electrodes' names and frame.",
            mean,
            rank=GRAVE,
        )
    elif should_match and correlation[worst] < _POOR_TEMPLATE:
        warn(
            "Lead %s is matched poorly (correlation %.2f), unlike most.",
            worst,
            correlation[worst],
            rank=DOUBT,
        )
