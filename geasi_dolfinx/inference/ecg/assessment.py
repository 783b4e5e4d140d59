"""The model beside an ECG."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.misfits.ecg import ECGMisfit, correlations
from geasi_dolfinx.notes import DOUBT, GRAVE, warn
from geasi_dolfinx.results.records import ECGFit

# Correlations below which the eye sees another shape: for a descent, and for one origin's template.
_POOR_FIT = 0.9
_POOR_TEMPLATE = 0.6
_OVERVIEW_SAMPLES = 2000  # As many as a plot can show.


def compare_ecg(
    solution: Solution, misfit: ECGMisfit, should_match: bool = True
) -> tuple[ECGFit, float]:
    """The model in every lead, and the RMS residual. One origin's template need not match each."""
    data, record = misfit.qrs.data, misfit.qrs.record
    names = misfit.model.names
    (fitted, gain) = misfit.fitted(solution)
    found = dict(zip(names, correlations(fitted, misfit.measured).tolist(), strict=True))
    _warn_about_match(found, should_match)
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
