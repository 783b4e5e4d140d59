"""The outcome of a known beat or a stored circuit: its map and its ECG, with any spreads."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.forward.sources.circuit import Circuit, replay
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.heart.grid import TENSOR
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.outcomes.places import with_places
from geasi_dolfinx.inference.outcomes.snapshot import outcome_of
from geasi_dolfinx.inference.sources.loops import loops_of
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.misfits.map import locate_near
from geasi_dolfinx.notes import collect_warnings, warn
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.tissue import deformed, natural_axes
from geasi_dolfinx.priors.repolarisation import usual_repolarisation
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part
from geasi_dolfinx.results.parts import (
    Activation,
    BesideECG,
    BesideMap,
    Duration,
    Mechanism,
    Pattern,
    Reentry,
    Repolarisation,
    SimulatedPattern,
    SitesFound,
)
from geasi_dolfinx.results.records import REENTRY, TOO_FAR, USED, ECGFit, MapFit
from geasi_dolfinx.results.verdict import inherit
from geasi_dolfinx.sites import Sites

_TAIL = 5.0  # ms of ECG after the last activation, and before an onset earlier than zero.
_QUIET = 100.0  # ms before and after a whole beat.
_SAME_SITE = 1e-3  # mm or ms.
_ACTIVATED = 99.5  # Per cent of the vertices: the last few make no signal.


def run_simulation(
    heart: HeartModel,
    start: Sites | Array,
    model: LeadModel | None = None,
    rate: float | None = None,
    earlier: Outcome | None = None,
    pattern: str | None = None,
) -> tuple[Outcome, Solution]:
    """The outcome of a wave, and that wave. Collective.

    Args:
        start: Sites; or a circuit's times at the layout's vertices, to see what becomes of it.
        model: Gives the ECG, at ``rate`` Hz; by default, that of the heart's own leads.
        earlier: The result that the heart comes from.
        pattern: That of the conduction system, if the sites are its. Such a beat has a T wave.
    """
    with collect_warnings() as warnings:
        inherit(heart.caveat)
        if isinstance(start, Sites):
            wave: Solution = _wave_from(heart.tissue, start)
            outcome = _of_beat(heart, wave, model or heart.lead_model(), rate, earlier, pattern)
        else:
            wave = circuit = replay(heart.tissue, start)
            outcome = _of_circuit(heart, circuit)
    return with_places(outcome, heart).judged(warnings), wave


def _bare(heart: HeartModel) -> HeartModel:
    """Without what only a fit's result keeps."""
    return replace(heart, leads=None, calibration=None, waves=None)


def _wave_from(tissue: Tissue, sites: Sites) -> SiteWave:
    """From those of a user's sites that no other wave reaches first."""
    wave = SiteWave(tissue, sites)
    if wave.active.all():
        return wave
    late = ", ".join(str(row + 1) for row in np.flatnonzero(~wave.active))
    warn("Inactive sites, which another wave reaches first, by table row: %s.", late)
    return SiteWave(tissue, wave.sites[wave.active])


def _of_circuit(heart: HeartModel, circuit: Circuit) -> Outcome:
    """A circuit's outcome. It keeps its tissue, so that it can be ablated in turn."""
    mechanism = Mechanism(REENTRY, None, circuit.cycle) if circuit.survives else Mechanism()
    parts = [Activation(), mechanism, Reentry(loops_of(circuit, heart.atrium))]
    outcome = outcome_of(_bare(heart), circuit, parts, {}, {})
    cells = outcome.grid.cell_fields
    is_closed = (cells["conduction_velocity"] == 0).astype(np.float32)
    return outcome.with_grid(cell_fields=cells | {"block_probability": is_closed})


def _of_beat(
    heart: HeartModel,
    wave: Solution,
    model: LeadModel | None,
    rate: float | None,
    earlier: Outcome | None,
    pattern: str | None,
) -> Outcome:
    parts: list[Part] = [Activation(), SitesFound()]
    fields, recovery = {}, None
    if pattern:
        fields["repolarisation_time"] = recovery = usual_repolarisation(heart, wave.times)
        parts[1:] = [SimulatedPattern(), Pattern(pattern), Repolarisation()]
    parts.append(Duration(_duration(wave)))
    if model:
        own = _own_window(earlier, wave.sites) if earlier and not rate else None
        ecg = _again(model, wave, own) if own else _record(model, wave, rate or 1000, recovery)
        if heart.calibration:
            spreads = _spreads(wave, model, ecg, heart.calibration, recovery)
            at_vertices, by_lead, of_duration = spreads
            fields |= {"activation_mean": wave.times, "activation_spread": at_vertices}
            ecg = replace(ecg, spread=dict(zip(ecg.fitted, by_lead, strict=True)))
            parts[-1] = Duration(_duration(wave), float(of_duration))
        parts.append(BesideECG(ecg))
    outcome = outcome_of(_bare(heart), wave, parts, fields, {})
    # Nothing has been learned of the tissue, so the result does not stand in for a patient.
    cells = {name: rows for name, rows in outcome.grid.cell_fields.items() if name != TENSOR}
    return outcome.with_grid(cell_fields=cells)


def sampled(wave: Solution, points: Array, times: Array) -> BesideMap:
    """A wave's times at some points, beside any that were measured there (else NaN)."""
    located, near = locate_near(wave.tissue, points, "the")
    predicted = wave.at(Probes(wave.tissue, located))
    status = np.where(near, USED, TOO_FAR)
    return BesideMap(MapFit(points, predicted, times, 1.0 * near, located.distance, status))


def _record(model: LeadModel, wave: Solution, rate: float, recovery: Array | None) -> ECGFit:
    first = wave.sites.times.min()
    last = wave.times[np.isfinite(wave.times)].max()
    start = 0.0 if first >= 0 else np.floor(first - _TAIL)
    if recovery is not None:
        start, last = np.floor(first) - _QUIET, recovery[np.isfinite(recovery)].max() + _QUIET
    step = 1000 / rate
    require_within(int((last + _TAIL - start) / step), "samples", "The simulated ECG")
    times = np.arange(start, last + _TAIL + step, step)
    return ECGFit(times, model.record(wave, times, recovery), {}, {}, 1.0, np.empty((0, 2)))


def _own_window(earlier: Outcome, sites: Sites) -> ECGFit | None:
    """A fit's ECG, if these are that fit's sites."""
    own = earlier.sites
    if len(own) != len(sites) or earlier.heart.leads is None:
        return None
    gaps = np.append(own.positions * earlier.heart.scale - sites.positions, own.times - sites.times)
    return earlier[BesideECG].ecg if np.abs(gaps).max() < _SAME_SITE else None


def _again(model: LeadModel, wave: Solution, fit: ECGFit) -> ECGFit:
    """The wave's leads at a fit's samples, and on its baseline."""
    signals = model.record(wave, fit.times)
    leads = {name: values - values[0] + fit.fitted[name][0] for name, values in signals.items()}
    return ECGFit(fit.times, leads, {}, {}, 1.0, np.empty((0, 2)))


def _duration(wave: Solution) -> float:
    return float(np.percentile(wave.times[np.isfinite(wave.times)], _ACTIVATED) - wave.times.min())


def _spreads(
    wave: Solution, model: LeadModel, ecg: ECGFit, stored: Calibration, recovery: Array | None
) -> list[Array]:
    """The RMS change of the map, the leads and the duration, over the calibration's tissues."""
    tissue = wave.tissue
    patch = KDTree(stored.patches).query(tissue.layout.points[:, : tissue.medium.gdim])[1]
    axes = natural_axes(tissue.medium)

    def draw(change: Array) -> tuple[Array, Array, float]:
        other = SiteWave(deformed(tissue, axes, change[patch]), wave.sites)
        leads = model.record(other, ecg.times, recovery)
        return other.times, np.array([*leads.values()]), _duration(other)

    drawn = zip(*over_ranks(draw, list(stored.changes), tissue.layout.comm), strict=True)
    middles = wave.times, np.array([*ecg.fitted.values()]), _duration(wave)
    with np.errstate(invalid="ignore"):
        pairs = zip(drawn, middles, strict=True)
        return [np.sqrt(np.mean((np.array(own) - middle) ** 2, axis=0)) for own, middle in pairs]
