"""What every format of ECG gives: no name or number of a patient, only the signals."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.units import VOLTAGE, unit_key
from geasi_dolfinx.limits import require_within


class Channels(NamedTuple):
    """Times in ms, the signals' names, and the way to each one's values in mV, if it has any.

    Attributes:
        bad: The signals that the file itself says not to use.
    """

    times: Array
    names: list[str]
    values: Callable[[int], Array | None]
    bad: frozenset[int] = frozenset()


def numbered(count: int) -> list[str]:
    """The names of channels or electrodes that have none."""
    return [str(k + 1) for k in range(count)]


class Channel(NamedTuple):
    """A signal as a file stores it, sampled at ``rate`` Hz from ``start`` ms. NaN is no value."""

    name: str
    unit: str
    rate: float
    samples: Array
    start: float = 0.0


def on_one_clock(path: Path, channels: Sequence[Channel]) -> Channels:
    """From the first start, at the highest of their rates."""
    require_within(len(channels), "leads", path)
    if not channels or not all(
        0 < c.rate < 1e7 and len(c.samples) and np.isfinite(c.start) for c in channels
    ):
        raise InputError(f"{path} has no signals, or one with no samples or rate. Export it again.")
    channels = _each_once(channels)
    rate = max(channel.rate for channel in channels)
    first = min(channel.start for channel in channels)
    seconds = max((c.start - first) / 1000 + len(c.samples) / c.rate for c in channels)
    require_within(count := round(float(np.fmin(rate * seconds, 1e18))), "samples", path)
    times = np.arange(count) * 1000 / rate

    def values(i: int) -> Array | None:
        name, unit, own_rate, samples, start = channels[i]
        if unit_key(unit) not in VOLTAGE:
            raise InputError(f"{path}: signal {name!r} is in {unit!r}, not in mV, uV or V.")
        own = start - first + np.arange(len(samples) + 1) * 1000 / own_rate
        found = np.interp(times, own[:-1], np.where(np.abs(samples) < 1e15, samples, np.nan))
        found[(times < own[0] - 500 / rate) | (times > own[-1] - 500 / rate)] = np.nan
        return None if np.isnan(found).all() else found * VOLTAGE[unit_key(unit)]

    return Channels(times, [channel.name for channel in channels], values)


def _each_once(channels: Sequence[Channel]) -> list[Channel]:
    """A lead may stand both in a column and as the rhythm strip. True twins are an error later."""
    ranks = [(len(c.samples) / c.rate, -c.start) for c in channels]
    best = {
        name: rank for rank, name in sorted(zip(ranks, (c.name for c in channels), strict=True))
    }
    return [own for own, rank in zip(channels, ranks, strict=True) if rank == best[own.name]]
