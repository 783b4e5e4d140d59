"""The bipolar voltages that come with a map. They only help, so unusable ones cost a warning."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.tables.table import Table
from geasi_dolfinx.io.tables.times import NO_VALUE
from geasi_dolfinx.notes import warn

VOLTAGE_KEYS = ("bipolar", "bipolarvoltage", "voltagebipolar", "bipolaramplitude", "bi", "voltage")


def voltage_column(table: Table) -> Array | None:
    """A table's voltages, if it has any. Only their ratios matter, so their unit does not."""
    try:
        columns = (table.find({key}, "the voltage") for key in VOLTAGE_KEYS)
        if (column := next((c for c in columns if c is not None), None)) is None:
            return None
        return as_amplitudes(
            table.numbers(column), f"{table.path.name}, {table.headings[column].name!r}"
        )
    except InputError as error:
        warn("The voltages were not used. %s", error)
        return None


def as_amplitudes(values: Array, source: str) -> Array | None:
    """With NaN where there is no value; ``None`` if they are no amplitudes."""
    values = np.where((values == NO_VALUE) | np.isinf(values), np.nan, values)
    if values.ndim != 1 or (values < 0).any():
        warn("The voltages of %s were not used, as they are not all amplitudes from 0 up.", source)
        return None
    return values
