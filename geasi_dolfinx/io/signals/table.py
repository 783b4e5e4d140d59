"""An ECG in a table."""

import re

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channels
from geasi_dolfinx.io.tables.table import Table
from geasi_dolfinx.io.units import TIME, VOLTAGE, unit_key
from geasi_dolfinx.notes import warn

TIME_KEYS = {"t", "time", "times", "elapsedtime", "timestamp", "ms"}
_SHORTEST_STEP = 0.02  # ms. No ECG is sampled at 50 kHz; such times are seconds.
_CLOCK = re.compile(r"\W*(?:(\d+):)?(\d+):(\d+(?:[.,]\d*)?)\b.*")  # A date may follow.
_DAY = 86_400_000.0  # ms.
_GAIN = re.compile(
    r"Raw ECG to MV \(gain\)\s*=\s*(\d*[.,]?\d+(?:e[-+]?\d+)?)", re.IGNORECASE
)  # CARTO.
_UNIT = re.compile(r"\W*(?:amplitude )?units?\W+(\w+)\W*", re.IGNORECASE)
_SCALE = re.compile(r"\b(gain|resolution|scale|lsb|sensitivity)\b.*\d", re.IGNORECASE)


def channels_in(table: Table, rate: float | None) -> Channels:
    """``rate`` in Hz replaces a time column."""
    if not table.headings:
        raise InputError(f"{table.path} has no header. Add one that names t and the leads.")
    names = [heading.name for heading in table.headings]
    time = table.find(TIME_KEYS, "the time")
    if rate is not None:
        times = np.arange(len(table.rows)) * 1000 / rate
    else:
        time = table.require(TIME_KEYS, "the time (or give --rate)", "t")
        times = _times(table, time)
    if time is not None:
        names[time] = ""
    gain = _gain(table)

    def values(column: int) -> Array | None:
        found = table.numbers(column, VOLTAGE, gain)
        if (bad := np.flatnonzero(np.abs(found) >= 1e15)).size:
            raise InputError(
                f"{table.where(bad[0], column)}: this is no usable number. Correct it."
            )
        return None if np.isnan(found).all() else found

    return Channels(times, names, values)


def _gain(table: Table) -> float:
    """The mV in one of the table's numbers, by its title lines."""
    for line in table.titles:
        if stated := _GAIN.search(line):
            return float(stated[1].replace(",", "."))
        if (unit := _UNIT.fullmatch(line)) and unit_key(unit[1]) in VOLTAGE:
            return VOLTAGE[unit_key(unit[1])]
    if any(map(_SCALE.search, table.titles)) and not any(h.unit for h in table.headings[1:]):
        warn(
            "%s: a title line states a scale, which was not applied. The numbers count as mV.",
            table.path.name,
        )
    return 1.0


def _times(table: Table, column: int) -> Array:
    """In ms, and rising."""
    cells = table.text(column)
    times = _on_clock(table, column) if _CLOCK.fullmatch(cells[0]) else table.finite(column, TIME)
    steps, count = np.diff(times), np.arange(len(times))
    if (steps == 0).any() and steps.min() == 0 < steps.max():
        even = np.polyval(np.polyfit(count, times - times[0], 1), count)
        if np.abs(times - times[0] - even).max() <= steps[steps > 0].min() * 0.75:
            step = 1000 / max(round(1000 / (even[1] - even[0])), 1)
            note = "%s: its times repeat by rounding, so they were taken as an even %g Hz."
            warn(note, table.path.name, 1000 / step, topic="Times")
            return times[0] + step * count
    if (back := np.flatnonzero(steps <= 0)).size:
        raise InputError(
            f"{table.where(back[0] + 1, column)}: times must rise. Sort the rows, or give --rate."
        )
    step = np.median(steps) if len(steps) else np.inf
    if step < _SHORTEST_STEP and not table.headings[column].unit:
        raise InputError(
            f"{table.path}: the samples are {step:.3g} apart, which looks like seconds. "
            "Name the column 't (s)' or 't (ms)'."
        )
    return times


def _on_clock(table: Table, column: int) -> Array:
    """From the first sample, as a time of day may tell who the patient is."""
    seconds = []
    for row, cell in enumerate(table.text(column)):
        if not (found := _CLOCK.fullmatch(cell)):
            raise InputError(f"{table.where(row, column)} is no time. Correct it, or give --rate.")
        hours, minutes, rest = (float(part.replace(",", ".")) for part in found.groups("0"))
        seconds.append(3600 * hours + 60 * minutes + rest)
    return np.unwrap(np.round(1000 * np.subtract(seconds, seconds[0]), 6), period=_DAY)
