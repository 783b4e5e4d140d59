"""From a record as it was given to the one complex that is fitted."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.measurements.beats import Shape, averaged, chosen_shape, group_beats
from geasi_dolfinx.measurements.cleaning import without_hum, without_spikes, without_wander
from geasi_dolfinx.measurements.gaps import (
    bridged,
    mostly_known,
    require_no_gap,
    require_simultaneous,
)
from geasi_dolfinx.measurements.lead_checks import consistent_limb_leads, usable_leads
from geasi_dolfinx.measurements.t_wave import TWave, t_wave_of
from geasi_dolfinx.measurements.window import Complex, find_complexes, is_cut_to_qrs
from geasi_dolfinx.notes import warn

_RODENT = 30.0  # ms. In a narrower window, the complex itself would pass for a spike.
_CLEAR = 10.0  # ms on each side of a complex, as beats differ a little in their width.


class Record(NamedTuple):
    """The usable leads, cleaned, a column each; and in them the complex to fit.

    Attributes:
        shapes: The beats that were found, if any were sought.
        chosen: Those of them whose mean lies in the window.
        t_wave: Their mean T wave, if they have one.
    """

    names: list[str]
    values: Array
    window: Complex
    shapes: list[Shape]
    chosen: Shape | None
    t_wave: TWave | None = None


def prepare(
    times: Array, signals: dict[str, Array], window: tuple[float, float] | None, beat: str | int
) -> Record:
    """Check the leads, clean them, and choose the beat unless ``window`` does."""
    names, values = list(signals), np.column_stack(list(signals.values()))
    asked = _inside(times, window or (-np.inf, np.inf))
    require_simultaneous(times[asked], values[asked], names)
    names, values = _kept(names, values, mostly_known(np.isfinite(values[asked]), names))
    known = dict(zip(names, np.isfinite(values).T, strict=True))
    values = bridged(times, values)
    if not np.ptp(values, axis=0).any():
        raise InputError("Every lead of the ECG is flat. Check the export.")
    span = _known_span(np.column_stack([*known.values()]))
    names, values = _kept(names, values, usable_leads(times[span], values[span], names))
    is_known = np.column_stack([known[name] for name in names])
    span = _known_span(is_known)
    spikes = hum = wander = None
    if window is None or window[1] - window[0] > _RODENT:
        values, spikes = without_spikes(times, values)
        values, hum = without_hum(times, values)
    shapes, chosen = list[Shape](), None
    if window is None and is_cut_to_qrs(times[span], values[span]):
        window = float(times[span][0]), float(times[span][-1])
        if isinstance(beat, int):
            chosen_shape([], [Complex(*window)], beat)
    elif window is None:
        values, wander, shapes, chosen = _find_beats(
            times, values, beat, times[~is_known.all(axis=1)]
        )
        values, window = averaged(times, values, chosen)
    if removed := [fault for fault in (spikes, hum, wander) if fault]:
        warn("Removed from the ECG: %s.", ", ".join(removed), topic="Cleaning")
    inside = _inside(times, window)
    require_no_gap(times[inside], is_known[inside], names)
    if inside.any():
        names, values = _kept(names, values, consistent_limb_leads(values[inside], names))
    window, t_wave = Complex(*window), None
    if chosen:
        starts = np.sort([found.start for shape in shapes for found in shape.complexes])
        t_wave = t_wave_of(times[span], values[span], chosen, window, starts)
    return Record(names, values, window, shapes, chosen, t_wave)


def _known_span(is_known: Array) -> slice:
    """From the first sample that all leads have to the last."""
    whole = np.flatnonzero(is_known.all(axis=1))
    return slice(whole[0], whole[-1] + 1) if len(whole) else slice(None)


def _inside(times: Array, window: tuple[float, float]) -> Array:
    return (window[0] <= times) & (times <= window[1])


def _whole_complexes(times: Array, values: Array, gaps: Array) -> list[Complex]:
    """The complexes with no gap, if there are any."""
    found = find_complexes(times, values)
    whole = [
        one for one in found if not _inside(gaps, (one.start - _CLEAR, one.end + _CLEAR)).any()
    ]
    if 0 < len(whole) < len(found):
        warn("Beats with a gap in some lead were passed over, and are not counted.")
    return whole or found


def _kept(names: list[str], values: Array, kept: Array) -> tuple[list[str], Array]:
    if not kept.any():
        raise InputError(
            "No lead of the ECG is usable: all are flat, railed or only noise. Check the export."
        )
    return [name for name, keep in zip(names, kept, strict=True) if keep], values[:, kept]


def _find_beats(
    times: Array, values: Array, beat: str | int, missing: Array
) -> tuple[Array, str | None, list[Shape], Shape]:
    complexes = _whole_complexes(times, values, missing)
    shapes = group_beats(times, values, complexes)
    # An early beat starts on the T wave before it, which is no baseline.
    gaps = np.diff([found.start for found in complexes], prepend=-np.inf)
    on_time = gaps >= 0.8 * np.median(gaps[1:]) if len(gaps) > 1 else np.ones(1, dtype=bool)
    values, wander = without_wander(
        times, values, np.array([found.start for found in complexes])[on_time]
    )
    if wander:
        complexes = _whole_complexes(times, values, missing)
        shapes = group_beats(times, values, complexes)
    chosen = chosen_shape(
        shapes, complexes, beat if len(complexes) > 1 or beat != "ectopic" else "typical"
    )
    if len(shapes) > 1 and beat == "typical":
        warn(
            "The ECG has %d beat shapes. The typical one is used: %s. --beat ectopic takes the "
            "next: %s.",
            *(len(shapes), shapes[0].describe(), shapes[1].describe()),
        )
    return values, wander, shapes, chosen
