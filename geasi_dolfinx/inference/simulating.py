"""The outcome of a wave from known sites: its map and its ECG, with any spreads."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.solution import Model, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.ecg.calibration.patient import KnownHeart
from geasi_dolfinx.inference.snapshot import in_input_order, outcome_of
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.tissue import deformed, natural_axes
from geasi_dolfinx.results.outcome import ECGFit, Outcome
from geasi_dolfinx.results.patient import Calibration
from geasi_dolfinx.results.places import name_places
from geasi_dolfinx.sites import Sites

_TAIL = 5.0  # ms of ECG after the last activation, and before an onset earlier than zero.
_SAME_SITE = 1e-3  # mm or ms.
_ACTIVATED = 99.5  # Per cent of the vertices: the last few make no signal.


def wave_from(tissue: Tissue, sites: Sites) -> Solution:
    """From those of a user's sites that no other wave reaches first."""
    wave = Solution(Model(tissue, sites))
    if wave.active.all():
        return wave
    late = ", ".join(str(row + 1) for row in np.flatnonzero(~wave.active))
    warn("Inactive sites, which another wave reaches first, by table row: %s.", late)
    return Solution(Model(tissue, wave.sites[wave.active]))


def simulated(
    wave: Solution, model: LeadModel | None, rate: float | None, known: KnownHeart | None
) -> Outcome:
    """With the ECG of any ``model``. Collective."""
    outcome = outcome_of(wave, {})
    name_places(outcome, wave.tissue)
    if model:
        own = _own_window(known, wave.sites) if known and not rate else None
        outcome.ecg = _again(model, wave, own) if own else _record(model, wave, rate or 1000)
    if len(wave.sites):
        outcome.qrs_duration = _duration(wave)
    if known and known.outcome.calibration:
        assert model is not None
        _add_spread(outcome, wave, model, known.outcome.calibration)
    return outcome


def _record(model: LeadModel, wave: Solution, rate: float) -> ECGFit:
    first = wave.sites.times.min()
    last = wave.times[np.isfinite(wave.times)].max()
    start = 0.0 if first >= 0 else np.floor(first - _TAIL)
    step = 1000 / rate
    require_within(int((last + _TAIL - start) / step), "samples", "The simulated ECG")
    times = np.arange(start, last + _TAIL + step, step)
    return ECGFit(times, model.record(wave, times), {}, {}, 1.0, np.empty((0, 2)))


def _own_window(known: KnownHeart, sites: Sites) -> ECGFit | None:
    """The fit's ECG, if these are that fit's sites."""
    own = known.outcome.sites
    if len(own) != len(sites) or known.outcome.leads is None:
        return None
    gaps = np.append(own.positions * known.scale - sites.positions, own.times - sites.times)
    return known.outcome.ecg if np.abs(gaps).max() < _SAME_SITE else None


def _again(model: LeadModel, wave: Solution, fit: ECGFit) -> ECGFit:
    """At a fit's samples, and on its baseline."""
    signals = model.record(wave, fit.times)
    leads = {name: values - values[0] + fit.fitted[name][0] for name, values in signals.items()}
    return ECGFit(fit.times, leads, {}, {}, 1.0, np.empty((0, 2)))


def _duration(wave: Solution) -> float:
    return float(np.percentile(wave.times[np.isfinite(wave.times)], _ACTIVATED) - wave.times.min())


def _add_spread(outcome: Outcome, wave: Solution, model: LeadModel, stored: Calibration) -> None:
    """Over the tissues that the paced beats allow."""
    tissue = wave.tissue
    ecg = outcome.ecg
    assert ecg is not None and outcome.qrs_duration is not None
    patch = KDTree(stored.patches).query(tissue.layout.points[:, : tissue.medium.gdim])[1]
    axes = natural_axes(tissue.medium)

    def draw(change: Array) -> tuple[Array, float, Array]:
        other = Solution(Model(deformed(tissue, axes, change[patch]), wave.sites))
        return other.times, _duration(other), np.array([*model.record(other, ecg.times).values()])

    maps, durations, leads = zip(
        *over_ranks(draw, list(stored.changes), tissue.layout.comm), strict=True
    )

    def spread(drawn: tuple, middle: Array | float) -> Array:
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.mean((np.array(drawn) - middle) ** 2, axis=0))

    fields = {"activation_mean": wave.times, "activation_spread": spread(maps, wave.times)}
    outcome.grid.fields.update(in_input_order(tissue.layout, fields))
    outcome.qrs_duration_spread = float(spread(durations, outcome.qrs_duration))
    by_lead = spread(leads, np.array([*ecg.fitted.values()]))
    outcome.ecg = replace(ecg, spread=dict(zip(ecg.fitted, by_lead, strict=True)))
