"""What every format of ECG gives: no name or number of a patient, only the signals."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.leads import name_key
from geasi_dolfinx.io.units import VOLTAGE, unit_key
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.measurements.long import PIECE
from geasi_dolfinx.notes import warn

_EINTHOVEN = 0.03  # Of the limb leads' size: rounding and filters leave less of III - II + I.

type Piece = Callable[[float, float], "Channels"]  # From a start to an end, in ms.


class Channels(NamedTuple):
    """Times in ms, the signals' names, and the way to each one's values in mV, if it has any.

    Attributes:
        bad: The signals that the file itself says not to use.
        rest: If these are only the start of a long record: its length in ms, and its reader.
    """

    times: Array
    names: list[str]
    values: Callable[[int], Array | None]
    bad: frozenset[int] = frozenset()
    rest: tuple[float, Piece] | None = None

    def whole(self) -> "Channels":
        """All of the record, however long."""
        return self.rest[1](0.0, self.rest[0]) if self.rest else self


def in_pieces(duration: float, read: Piece) -> Channels:
    """A record of so many ms, or its start if it is long."""
    return (
        read(0.0, duration)
        if duration <= PIECE
        else read(0.0, PIECE)._replace(rest=(duration, read))
    )


def numbered(count: int) -> list[str]:
    """The names of channels or electrodes that have none."""
    return [str(k + 1) for k in range(count)]


class Channel(NamedTuple):
    """A signal as a file stores it, sampled at ``rate`` Hz from ``start`` ms. NaN is no value.

    Attributes:
        step: The size of one stored count in its unit, if that is known.
        fault: Why it cannot be used, which matters only if it is wanted.
    """

    name: str
    unit: str
    rate: float
    samples: Array
    start: float = 0.0
    step: float = np.nan
    fault: str | None = None


def on_one_clock(path: Path, channels: Sequence[Channel], origin: float = 0.0) -> Channels:
    """From the first start, which is called ``origin`` ms, at the highest of their rates."""
    require_within(len(channels), "leads", path)
    if not channels or not all(
        0 < c.rate < 1e7 and len(c.samples) and np.isfinite(c.start) for c in channels
    ):
        raise InputError(f"{path} has no signals, or one with no samples or rate. Export it again.")
    channels = _on_one_scale(_each_once(channels))
    rate = max(channel.rate for channel in channels)
    first = min(channel.start for channel in channels)
    seconds = max((c.start - first) / 1000 + len(c.samples) / c.rate for c in channels)
    require_within(count := round(float(np.fmin(rate * seconds, 1e18))), "samples", path)
    times = np.arange(count) * 1000 / rate

    def values(i: int) -> Array | None:
        name, unit, own_rate, samples, start, _, fault = channels[i]
        if fault:
            raise InputError(f"{path}: signal {name!r} has no scale, as {fault}. Export it again.")
        if unit_key(unit) not in VOLTAGE:
            raise InputError(f"{path}: signal {name!r} is in {unit!r}, not in mV, uV or V.")
        found = np.where(np.abs(samples) < 1e15, samples, np.nan)
        if (own_rate, len(samples)) != (rate, count):
            own = start - first + np.arange(len(samples) + 1) * 1000 / own_rate
            found = np.interp(times, own[:-1], found)
            found[(times < own[0] - 500 / rate) | (times > own[-1] - 500 / rate)] = np.nan
        return None if np.isnan(found).all() else found * VOLTAGE[unit_key(unit)]

    return Channels(origin + times, [channel.name for channel in channels], values)


def _each_once(channels: Sequence[Channel]) -> list[Channel]:
    """With the parts of each lead joined by their starts. True twins are an error later.

    Where parts overlap, as a column of a printout and the rhythm strip do, the longest counts.
    """
    parts: dict[str, list[Channel]] = {}
    for channel in channels:
        parts.setdefault(channel.name, []).append(channel)
    return [channel for own in parts.values() for channel in _joined(own)]


def _joined(parts: list[Channel]) -> list[Channel]:
    if len({(part.start, len(part.samples), part.rate) for part in parts}) == 1:
        return parts
    parts = sorted(parts, key=lambda part: len(part.samples) / part.rate)
    longest, first = parts[-1], min(part.start for part in parts)
    end = max(part.start + 1000 * len(part.samples) / part.rate for part in parts)
    require_within(count := round((end - first) * longest.rate / 1000), "samples", "The ECG")
    times, samples = first + np.arange(count) * 1000 / longest.rate, np.full(count, np.nan)
    for part in parts:
        own = part.start + np.arange(len(part.samples)) * 1000 / part.rate
        inside = np.abs(times - times.clip(own[0], own[-1])) < 500 / part.rate
        factor = VOLTAGE.get(unit_key(part.unit), 1) / VOLTAGE.get(unit_key(longest.unit), 1)
        samples[inside] = factor * np.interp(times[inside], own, part.samples)
    return [longest._replace(samples=samples, start=first)]


def _on_one_scale(channels: list[Channel]) -> list[Channel]:
    """Some databases give each lead the gain that fills a plot. III = II - I then tells so."""
    by_key = {name_key(channel.name): channel for channel in channels}
    limbs = [by_key[key] for key in ("i", "ii", "iii") if key in by_key]
    if len(limbs) < 3 or len({(len(one.samples), one.unit) for one in limbs}) > 1:
        return channels
    stated = np.array([one.samples for one in limbs])

    def contradiction(leads: Array) -> float:
        return float(np.nanstd(leads[0] - leads[1] + leads[2]) / np.nanstd(leads, axis=1).mean())

    steps = np.array([[one.step] for one in limbs])
    if not np.isfinite(stated / steps).any(axis=1).all() or not np.ptp(steps):
        return channels
    if not contradiction(stated / steps) < min(_EINTHOVEN, contradiction(stated) / 2):
        return channels
    is_lead = [one.unit == limbs[0].unit and abs(one.step) > 0 for one in channels]
    step = np.median([one.step for one, kept in zip(channels, is_lead, strict=True) if kept])
    warn(
        "The record's gains break III = II - I, and its raw counts keep it. So all leads were read "
        "with one gain, and their size in mV is uncertain.",
        topic="Gains",
    )
    return [
        one._replace(samples=one.samples * (step / one.step)) if kept else one
        for one, kept in zip(channels, is_lead, strict=True)
    ]
