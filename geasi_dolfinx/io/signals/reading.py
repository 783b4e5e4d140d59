"""ECGs and lead matrices, from tables and from WFDB records."""

import importlib
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.ecg.leads import STANDARD, Leads, index_by_name, name_key, pick
from geasi_dolfinx.io.tables.numbers import is_number
from geasi_dolfinx.io.tables.points import name_column
from geasi_dolfinx.io.tables.table import Heading, Table, read_table
from geasi_dolfinx.io.text import require_file
from geasi_dolfinx.io.units import TIME, VOLTAGE, unit_key
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.measurements.ecg import as_leads
from geasi_dolfinx.notes import warn

logger = logging.getLogger(__name__)

_TIME = {"t", "time", "times", "elapsedtime", "timestamp", "ms"}
USUAL_SIGNALS = frozenset(map(name_key, [*STANDARD, "RA", "LA", "LL"]))
_FEWEST_EXTRA_ELECTRODES = 8  # Beyond the standard ones. Posterior and right leads add up to seven.
_SHORTEST_STEP = 0.02  # ms. No ECG is sampled at 50 kHz; such times are seconds.


@dataclass(frozen=True)
class Signals:
    """Times in ms, the wanted signals in mV by name, and the names of the others."""

    times: Array
    values: dict[str, Array]
    ignored: list[str]


def is_wfdb(path: Path) -> bool:
    """Whether a path names a WFDB record, by any of its files or by its stem."""
    beside = path.suffix.lower() in ("", ".dat", ".xyz") and path.with_suffix(".hea").is_file()
    return path.suffix.lower() == ".hea" or beside


def is_signal_heading(heading: Heading, wanted: Collection[str] = USUAL_SIGNALS) -> bool:
    """Whether a heading belongs to an ECG."""
    return heading.key in _TIME or name_key(heading.name) in wanted


def read_signals(path: Path, wanted: Collection[str], rate: float | None = None) -> Signals:
    """Read the signals whose name keys are ``wanted``. ``rate`` in Hz replaces a time column."""
    if is_wfdb(path):
        times, names, column = _open_wfdb(path.with_suffix(".hea"))
    else:
        table = read_table(path, lambda heading: is_signal_heading(heading, wanted), "samples")
        times, names, column = _open_table(table, rate)
    chosen = [i for i, name in enumerate(names) if name_key(name) in wanted]
    if not chosen:
        raise InputError(
            f"{path}: none of its signals ({', '.join(filter(None, names))[:200]}) is a known "
            "lead. Name them I, II, V1 and so on, or define them with --leads."
        )
    try:
        index_by_name([names[i] for i in chosen], "signal")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    ignored = [name for name in names if name and name_key(name) not in wanted]
    return Signals(times, {names[i]: column(i) for i in chosen}, ignored)


_Opened = tuple[Array, list[str], Callable[[int], Array]]


def _open_table(table: Table, rate: float | None) -> _Opened:
    if not table.headings:
        raise InputError(f"{table.path} has no header. Add one that names t and the leads.")
    names = [heading.name for heading in table.headings]
    time = table.find(_TIME, "the time")
    if rate is not None:
        times = np.arange(len(table.rows)) * 1000 / rate
    else:
        time = table.require(_TIME, "the time (or give --rate)", "t")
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
    return times, names, lambda column: table.finite(column, VOLTAGE)


def _open_wfdb(header: Path) -> _Opened:
    require_file(header, "bytes in a table")
    try:
        wfdb = importlib.import_module("wfdb")
    except ImportError:
        raise InputError(f"{header} is a WFDB record. Install the 'wfdb' extra.") from None
    stem = str(header.resolve().with_suffix(""))
    try:
        described = wfdb.rdheader(stem)
        require_within(described.sig_len or 0, "samples", header)
        require_within(described.n_sig, "leads", header)
        record = wfdb.rdrecord(stem)
        times = np.arange(record.sig_len) * 1000 / record.fs
    except InputError:
        raise
    except Exception as error:  # The library raises whatever a damaged record runs into.
        raise InputError(f"{header}: the record is incomplete or damaged ({error}).") from None

    def column(i: int) -> Array:
        name, unit, values = record.sig_name[i], unit_key(record.units[i]), record.p_signal[:, i]
        if unit not in VOLTAGE:
            raise InputError(f"{header}: signal {name!r} is in {unit!r}, not in mV, uV or V.")
        if (gaps := np.flatnonzero(np.isnan(values))).size:
            raise InputError(
                f"{header}: signal {name!r} has no value at {times[gaps[0]]:g} ms. "
                "Leave it out with --leads."
            )
        return values * VOLTAGE[unit]

    return times, [str(name) for name in record.sig_name], column


def read_lead_matrix(path: Path, electrodes: dict[str, Array]) -> Leads:
    """Read a table with a row for each lead: its name, then a weight under each electrode's."""
    known = set(map(name_key, electrodes))
    table = read_table(path, lambda heading: name_key(heading.name) in known, "leads")
    name = name_column(table)
    if name is None or not table.headings:
        raise InputError(f"{path}: expected a header of 'lead' and the electrodes' names.")
    columns = [c for c in range(table.width) if c != name and any(map(is_number, table.text(c)))]
    matrix = np.transpose([np.nan_to_num(table.numbers(column)) for column in columns])
    try:
        names = list(electrodes)
        used = pick([table.headings[column].name for column in columns], names, "electrode")
        return Leads(table.text(name), {names[i]: electrodes[names[i]] for i in used}, matrix)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_leads(
    path: Path, own: Sequence[str] | None, subset: Sequence[str] | None, rate: float | None
) -> tuple[Array, dict[str, Array]]:
    """The times and the leads of a record: the standard ones, or ``own``; or a ``subset``."""
    wanted = set(map(name_key, own)) if own else set(USUAL_SIGNALS)
    if subset:
        potentials = set() if own else wanted - set(map(name_key, STANDARD))
        wanted = set(map(name_key, subset)) | potentials
    record = read_signals(path, wanted, rate)
    if record.ignored:
        warn("These signals of the ECG are not used: %s.", ", ".join(record.ignored))
    with about(path):
        signals = record.values if own else as_leads(record.values)
        names = list(signals)
        return record.times, {
            names[i]: signals[names[i]] for i in pick(subset or names, names, "lead")
        }


def read_body_surface(
    path: Path, electrodes: Mapping[str, ArrayLike], rate: float | None
) -> tuple[Array, dict[str, Array], Leads] | None:
    """Potentials of many electrodes, against their mean; nothing if the record holds no such."""
    by_key = {name_key(name): name for name in electrodes}
    if len(set(by_key) - USUAL_SIGNALS) < _FEWEST_EXTRA_ELECTRODES:
        return None
    record = read_signals(path, set(by_key) | USUAL_SIGNALS, rate)
    found = {
        by_key[name_key(n)]: values for n, values in record.values.items() if name_key(n) in by_key
    }
    if len(set(map(name_key, found)) - USUAL_SIGNALS) < _FEWEST_EXTRA_ELECTRODES:
        return None
    if unused := [*record.ignored, *(n for n in record.values if name_key(n) not in by_key)]:
        warn("These signals of the ECG have no electrode, and are not used: %s.", ", ".join(unused))
    # A dead channel reads zero against the record's reference, and would not against the mean.
    if flat := [name for name, values in found.items() if not np.ptp(values)]:
        warn("Flat signals were left out of the fit: %s.", ", ".join(flat))
    names = [name for name in found if name not in flat]
    if len(names) < 2:
        raise InputError(f"{path}: its potentials are flat. Check the export.")
    mean = np.mean([found[name] for name in names], axis=0)
    leads = Leads(
        names, {name: electrodes[name] for name in names}, np.eye(len(names)) - 1 / len(names)
    )
    return record.times, {name: found[name] - mean for name in names}, leads
