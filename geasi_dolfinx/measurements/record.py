"""From a record as it was given to the one complex that is fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.measurements.beats import Grouping, Shape, chosen_shape, follows_spike, mark
from geasi_dolfinx.measurements.cleaning import without_hum, without_spikes, without_wander
from geasi_dolfinx.measurements.gaps import (
    bridged,
    mostly_known,
    require_no_gap,
    require_simultaneous,
    without_padding,
)
from geasi_dolfinx.measurements.lead_checks import consistent_limb_leads, usable_leads
from geasi_dolfinx.measurements.long import Excerpt
from geasi_dolfinx.measurements.mean_beat import TWave, averaged, t_wave_of
from geasi_dolfinx.measurements.window import (
    FINDING,
    Complex,
    Regular,
    derivative,
    find_complexes,
    is_cut_to_qrs,
)
from geasi_dolfinx.notes import GRAVE, warn

_RODENT = 30.0  # ms. In a narrower window, the complex itself would pass for a spike.
_CLEAR = 10.0  # ms on each side of a complex, as beats differ a little in their width.
_AROUND = 1500.0  # ms on each side of a window, in which its complex is sought.
_ON_TIME = 0.8  # Of the usual interval. An earlier beat starts on a T wave, which is no baseline.


class Strip(NamedTuple):
    """The usable leads, cleaned, a column each; and the beats in them, if any were sought.

    Attributes:
        is_known: Which of the values were measured.
        spikes: The times of the stimuli that were taken out.
    """

    times: Array
    names: list[str]
    values: Array
    is_known: Array
    spikes: Array
    shapes: list[Shape]

    @property
    def middles(self) -> Array:
        """The times of all beats, in order."""
        return np.sort([middle for shape in self.shapes for middle in shape.middles])


class Record(NamedTuple):
    """A strip, and in it the complex to fit.

    Attributes:
        chosen: The beats whose mean lies in the window.
        t_wave: Their mean T wave, if they have one.
        is_paced: Whether a stimulus starts the complex.
    """

    times: Array
    names: list[str]
    values: Array
    window: Complex
    strip: Strip
    chosen: Shape | None
    t_wave: TWave | None
    is_paced: bool

    @property
    def shapes(self) -> list[Shape]:
        """Those of all beats."""
        return self.strip.shapes


def cleaned(excerpt: Excerpt, window: tuple[float, float] | None = None) -> Strip:
    """Check the leads and clean them; and find the beats, unless there is a ``window``."""
    times, names = excerpt.times, list(excerpt.signals)
    values = without_padding(times, np.column_stack(list(excerpt.signals.values())))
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
    spikes, hum, wander = np.empty(0), None, None
    if window is None or window[1] - window[0] > _RODENT:
        values, spikes = without_spikes(times, values)
        values, hum = without_hum(times, values)
    strip = Strip(times, names, values, is_known, spikes, [])
    if window is None and not is_cut_to_qrs(times[span], values[span]):
        strip = _with_beats(strip, excerpt.shapes)
        values, wander = without_wander(times, values, _level_places(strip))
        if wander:
            strip = _with_beats(strip._replace(values=values), excerpt.shapes)
    stimuli = f"{len(spikes)} pacing spike{'s' * (len(spikes) > 1)}" if len(spikes) else None
    if removed := [fault for fault in (stimuli, hum, wander) if fault]:
        warn("Removed from the ECG: %s.", ", ".join(removed), topic="Cleaning")
    return strip


def complex_in(strip: Strip, window: tuple[float, float] | None, beat: str | int | Shape) -> Record:
    """The ``window``; or else the mean of the beats of one shape, or one beat."""
    times, names, values = strip.times, strip.names, strip.values
    chosen = t_wave = None
    if strip.shapes:
        chosen = chosen_shape(strip.shapes, beat)
        if isinstance(beat, int):
            mark(chosen, Regular.of(times, values), strip.middles, strip.spikes)
        present = replace(chosen, middles=[t for t in chosen.middles if times[0] <= t <= times[-1]])
        values, window = averaged(times, values, present)
    elif window is None:
        first, last = times[_known_span(strip.is_known)][[0, -1]]
        window = float(first), float(last)
        chosen_shape([Shape([1], [first])], beat)
    else:
        _check_window(strip, window)
    inside = _inside(times, window)
    require_no_gap(times[inside], strip.is_known[inside], names)
    kept = np.ones(len(names), bool)
    if inside.any():
        names, values = _kept(names, values, kept := consistent_limb_leads(values[inside], names))
    if chosen:
        span = _known_span(strip.is_known)
        t_wave = t_wave_of(times[span], strip.values[span][:, kept], present, window, strip.middles)
    is_paced = chosen.is_paced if chosen else follows_spike(window[0], strip.spikes)
    return Record(times, names, values, Complex(*window), strip, chosen, t_wave, is_paced)


def prepare(excerpt: Excerpt, window: tuple[float, float] | None, beat: str | int) -> Record:
    """Both steps, with a note if the record has other beats than the typical ones."""
    strip = cleaned(excerpt, window)
    if len(shapes := strip.shapes) > 1 and beat == "typical":
        warn(
            "The ECG has %d beat shapes. The typical one is used: %s. --beat ectopic takes the "
            "next: %s.",
            *(len(shapes), shapes[0].describe(), shapes[1].describe()),
        )
    return complex_in(strip, window, beat)


def _check_window(strip: Strip, window: tuple[float, float]) -> None:
    """Doubt a window that holds none of the complexes which the record has."""
    start, end = window
    if end - start <= _RODENT or is_cut_to_qrs(strip.times, strip.values):
        return
    near = _inside(strip.times, (start - _AROUND, end + _AROUND))
    if near.sum() < 2 or not _inside(strip.times, window).any():
        return
    record = Regular.of(strip.times[near], strip.values[near])
    middles = record.start + np.array(find_complexes(derivative(record.values, FINDING.blur)))
    if len(middles) and not _inside(middles, (start - _CLEAR, end + _CLEAR)).any():
        warn(
            "The window holds no QRS complex: the nearest has its middle at %.0f ms. Move the "
            "window there, or leave it out.",
            middles[np.abs(middles - (start + end) / 2).argmin()],
            rank=GRAVE,
        )


def _known_span(is_known: Array) -> slice:
    """From the first sample that all leads have to the last."""
    whole = np.flatnonzero(is_known.all(axis=1))
    return slice(whole[0], whole[-1] + 1) if len(whole) else slice(None)


def _inside(times: Array, window: tuple[float, float]) -> Array:
    return (window[0] <= times) & (times <= window[1])


def _kept(names: list[str], values: Array, kept: Array) -> tuple[list[str], Array]:
    if not kept.any():
        raise InputError(
            "No lead of the ECG is usable: all are flat, railed or only noise. Check the export."
        )
    return [name for name, keep in zip(names, kept, strict=True) if keep], values[:, kept]


def _with_beats(strip: Strip, shapes: list[Shape] | None) -> Strip:
    """With the marks of the given shapes, or of those that it has. Beats with a gap are not its."""
    record = Regular.of(strip.times, strip.values)
    if shapes:
        return _marked(strip, record, shapes)
    whole = _marked(strip, record, _grouped(record, None))
    gaps = strip.times[~strip.is_known.all(axis=1)]
    wanted, broken = np.ones(len(record.values), bool), 0
    complexes = [found for shape in whole.shapes for found in shape.complexes]
    for start, end in np.add(complexes, [-_CLEAR, _CLEAR]):
        if _inside(gaps, (start, end)).any():
            wanted[max(int(start - record.start), 0) : int(end - record.start)] = False
            broken += 1
    if not 0 < broken < len(complexes):
        return whole
    warn("Beats with a gap in some lead were passed over, and are not counted.")
    return _marked(strip, record, _grouped(record, wanted))


def _grouped(record: Regular, wanted: Array | None) -> list[Shape]:
    grouping = Grouping()
    grouping.add(record, wanted)
    if not (shapes := grouping.shapes()):
        raise InputError("No QRS complex stands out in the ECG. Give its window yourself.")
    return shapes


def _marked(strip: Strip, record: Regular, shapes: list[Shape]) -> Strip:
    strip = strip._replace(shapes=shapes)
    every = strip.middles
    for shape in shapes:
        if _inside(np.array(shape.middles), (strip.times[0], strip.times[-1] - 1)).any():
            mark(shape, record, every, strip.spikes)
    if len(shapes) > 1 and len(shapes[0].numbers) == len(shapes[1].numbers) > 1:  # As in bigeminy.
        shapes[:2] = sorted(shapes[:2], key=lambda shape: shape.width)
    return strip


def _level_places(strip: Strip) -> Array:
    """The onsets of the strip's beats that are not early."""
    onsets = np.sort([middle + shape.onset for shape in strip.shapes for middle in shape.middles])
    onsets = np.unique(onsets.clip(strip.times[0], strip.times[-1] - 1))
    gaps = np.diff(onsets, prepend=-np.inf)
    return onsets[gaps >= _ON_TIME * np.median(gaps[1:])] if len(gaps) > 1 else onsets
