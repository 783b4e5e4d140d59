"""An ECG in a table."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channels
from geasi_dolfinx.io.tables.table import Table
from geasi_dolfinx.io.units import TIME, VOLTAGE

TIME_KEYS = {"t", "time", "times", "elapsedtime", "timestamp", "ms"}
_SHORTEST_STEP = 0.02  # ms. No ECG is sampled at 50 kHz; such times are seconds.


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
        times = table.finite(time, TIME)
        if (back := np.flatnonzero(np.diff(times) <= 0)).size:
            raise InputError(f"{table.where(back[0] + 1, time)}: times must rise. Sort the rows.")
        step = np.median(np.diff(times)) if len(times) > 1 else np.inf
        if step < _SHORTEST_STEP and not table.headings[time].unit:
            raise InputError(
                f"{table.path}: the samples are {step:.3g} apart, which looks like seconds. "
                "Name the column 't (s)' or 't (ms)'."
            )
    if time is not None:
        names[time] = ""

    def values(column: int) -> Array | None:
        found = table.numbers(column, VOLTAGE)
        if (bad := np.flatnonzero(np.abs(found) >= 1e15)).size:
            raise InputError(
                f"{table.where(bad[0], column)}: this is no usable number. Correct it."
            )
        return None if np.isnan(found).all() else found

    return Channels(times, names, values)
