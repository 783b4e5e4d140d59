"""ECGs and lead matrices, from files of any format."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.ecg.leads import (
    STANDARD,
    Leads,
    index_by_name,
    is_negated,
    name_key,
    name_keys,
    pick,
)
from geasi_dolfinx.io.kinds import format_of, refuse_foreign
from geasi_dolfinx.io.matlab import is_matlab
from geasi_dolfinx.io.registry import readers_in
from geasi_dolfinx.io.signals import formats
from geasi_dolfinx.io.signals.channels import Channels
from geasi_dolfinx.io.signals.formats import matlab, wfdb
from geasi_dolfinx.io.signals.table import TIME_KEYS, channels_in
from geasi_dolfinx.io.tables.numbers import is_number
from geasi_dolfinx.io.tables.points import name_column
from geasi_dolfinx.io.tables.table import Heading, read_table
from geasi_dolfinx.measurements.ecg import as_leads
from geasi_dolfinx.measurements.gaps import bridged, mostly_known
from geasi_dolfinx.measurements.lead_checks import usable_leads
from geasi_dolfinx.measurements.long import Recording
from geasi_dolfinx.notes import warn

_READERS: dict[str, Callable[[Path], Channels]] = readers_in(formats)
USUAL_SIGNALS = frozenset(map(name_key, [*STANDARD, "RA", "LA", "LL"]))
_FEWEST_EXTRA_ELECTRODES = 8  # Beyond the standard ones. Posterior and right leads add up to seven.


@dataclass(frozen=True)
class Signals:
    """Times in ms, the wanted signals in mV by name, and the names of the others."""

    times: Array
    values: dict[str, Array]
    ignored: list[str]


def _reader(path: Path, rate: float | None = None) -> Callable[[], Channels] | None:
    if wfdb.is_wfdb(path):
        return partial(wfdb.read, path.with_suffix(".hea"))
    if is_matlab(path):
        return partial(matlab.read, path, rate)
    read = _READERS.get(format_of(path))
    return partial(read, path) if read else None


def is_record(path: Path) -> bool:
    """Whether a file is an ECG in a format of its own, and not a table."""
    return _reader(path) is not None


def is_signal_heading(heading: Heading, wanted: Collection[str] = USUAL_SIGNALS) -> bool:
    """Whether a heading belongs to an ECG."""
    return heading.key in TIME_KEYS or name_key(heading.name) in wanted


def is_body_surface(keys: Collection[str]) -> bool:
    """Whether these name keys are those of many electrodes."""
    return len(set(keys) - USUAL_SIGNALS) >= _FEWEST_EXTRA_ELECTRODES


def read_channels(path: Path, rate: float | None, known: Collection[str] = ()) -> Channels:
    """All that a file holds. ``rate`` in Hz replaces a time column; ``known`` names may head it."""
    if read := _reader(path, rate):
        if not wfdb.is_wfdb(path):
            refuse_foreign(path)
        with np.errstate(all="ignore"):
            return read()
    keys = USUAL_SIGNALS | set(known)
    return channels_in(read_table(path, lambda h: is_signal_heading(h, keys), "samples"), rate)


def chosen_signals(path: Path, channels: Channels, wanted: Collection[str]) -> Signals:
    """The signals whose name keys are ``wanted``."""
    times, names, values, bad, _ = channels
    keys = name_keys(names)
    upright = {key for key, name in zip(keys, names, strict=True) if not is_negated(name)}
    twice = {i for i, key in enumerate(keys) if key in upright and is_negated(names[i])}
    chosen = [i for i, key in enumerate(keys) if key in wanted and i not in twice]
    if not chosen:
        raise InputError(
            f"{path}: none of its signals ({', '.join(filter(None, names))[:200]}) is a known "
            "lead. Name them I, II, V1 and so on, define them with --leads, or give an electrode "
            "for each."
        )
    try:
        index_by_name([names[i] for i in chosen], "signal")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    read_in = {names[i]: values(i) for i in chosen if i not in bad}
    found = {name: signal for name, signal in read_in.items() if signal is not None}
    if not found:
        raise InputError(f"{path}: all its leads are empty. Export it again.")
    if empty := [name for name in read_in if name not in found]:
        warn("These signals of the ECG are empty, and were left out: %s.", ", ".join(empty))
    others = [name for i, name in enumerate(names) if name and i not in chosen]
    return Signals(times, found, others)


def read_lead_matrix(path: Path, electrodes: dict[str, Array]) -> Leads:
    """Read a table with a row for each lead: its name, then a weight under each electrode's."""
    known = set(name_keys(electrodes))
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


def recording_of(channels: Channels, leads: Callable[[Channels], dict[str, Array]]) -> Recording:
    """A record whose ``leads`` are taken from each piece as that is read."""
    first = leads(channels)
    if channels.rest is None:
        return Recording.of(channels.times, first)
    duration, piece = channels.rest

    def read(start: float, end: float) -> tuple[Array, dict[str, Array]]:
        own = piece(start, end)
        return own.times, leads(own)

    return Recording(0.0, duration, float(np.diff(channels.times[:2])[0]), read)


def read_leads(
    path: Path, own: Sequence[str] | None, subset: Sequence[str] | None, rate: float | None
) -> Recording:
    """The leads of a record: the standard ones, or ``own``; or a ``subset``."""
    wanted = set(name_keys(own)) if own else set(USUAL_SIGNALS)
    if subset:
        potentials = set() if own else wanted - set(map(name_key, STANDARD))
        wanted = set(map(name_key, subset)) | potentials

    def leads(channels: Channels) -> dict[str, Array]:
        record = chosen_signals(path, channels, wanted)
        if record.ignored:
            warn("These signals of the ECG are not used: %s.", ", ".join(record.ignored))
        with about(path):
            signals = record.values if own else as_leads(record.values)
            names = list(signals)
            return {names[i]: signals[names[i]] for i in pick(subset or names, names, "lead")}

    return recording_of(read_channels(path, rate, wanted), leads)


def paired[T](electrodes: Mapping[str, T], channels: list[str], path: Path) -> Mapping[str, T]:
    """The electrodes; named after the channels in their order, if either side has only numbers."""
    is_bare = any(all(map(str.isdecimal, names)) for names in (electrodes, channels))
    if not is_bare or set(name_keys(electrodes)) & set(name_keys(channels)):
        return electrodes
    if len(channels) != len(electrodes) or {"i", "ii"} & set(name_keys(channels)):
        raise InputError(
            f"{path}: its {len(channels)} channels and the {len(electrodes)} electrodes share no "
            "names, so they go by order. That needs a potential for each electrode. Give that, or "
            "name the electrodes and the leads."
        )
    warn(
        "The %d electrodes were matched to the channels by their order.",
        len(channels),
        topic="Electrodes",
    )
    return dict(zip(channels, electrodes.values(), strict=True))


def read_body_surface(
    path: Path, electrodes: Mapping[str, ArrayLike], rate: float | None
) -> tuple[Recording, Leads] | None:
    """Potentials of many electrodes, against their mean; nothing if the record holds no such."""
    if not is_body_surface(name_keys(electrodes)):
        return None
    channels = read_channels(path, rate, name_keys(electrodes)).whole()
    electrodes = paired(electrodes, [name for name in channels.names if name], path)
    by_key = dict(zip(name_keys(electrodes), electrodes, strict=True))
    record = chosen_signals(path, channels, set(by_key) | USUAL_SIGNALS)
    keys = dict(zip(record.values, name_keys(record.values), strict=True))
    found = {by_key[key]: record.values[name] for name, key in keys.items() if key in by_key}
    if not is_body_surface(name_keys(found)):
        return None
    if unused := [*record.ignored, *(n for n, key in keys.items() if key not in by_key)]:
        warn("These signals of the ECG have no electrode, and are not used: %s.", ", ".join(unused))
    # A bad channel would spoil the mean, and could no longer be told from the others.
    values = np.column_stack(list(found.values()))
    kept = mostly_known(np.isfinite(values), list(found))
    names = np.array(list(found))[kept]
    names = names[
        usable_leads(record.times, bridged(record.times, values[:, kept]), list(names))
    ].tolist()
    if len(names) < 2:
        raise InputError(f"{path}: its potentials are flat. Check the export.")
    mean = np.mean([found[name] for name in names], axis=0)
    leads = Leads(
        names, {name: electrodes[name] for name in names}, np.eye(len(names)) - 1 / len(names)
    )
    return Recording.of(record.times, {name: found[name] - mean for name in names}), leads
