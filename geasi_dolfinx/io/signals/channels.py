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
    """A signal as a file stores it, sampled at ``rate`` Hz."""

    name: str
    unit: str
    rate: float
    samples: Array


def on_one_clock(path: Path, channels: Sequence[Channel]) -> Channels:
    """At the highest of their rates, for as long as all last."""
    require_within(len(channels), "leads", path)
    if not channels or not all(0 < c.rate < 1e7 and len(c.samples) for c in channels):
        raise InputError(f"{path} has no signals, or one with no samples or rate. Export it again.")
    rate = max(channel.rate for channel in channels)
    count = round(rate * min(len(channel.samples) / channel.rate for channel in channels))
    require_within(count, "samples", path)
    times = np.arange(count) * 1000 / rate

    def values(i: int) -> Array | None:
        name, unit, own_rate, samples = channels[i]
        if unit_key(unit) not in VOLTAGE:
            raise InputError(f"{path}: signal {name!r} is in {unit!r}, not in mV, uV or V.")
        own, gaps = np.arange(len(samples)) * 1000 / own_rate, ~(np.abs(samples) < 1e15)
        if gaps.mean() > 0.5:
            return None
        if gaps.any():
            raise InputError(
                f"{path}: signal {name!r} has no value at {own[gaps][0]:g} ms. Leave it out with "
                "--leads."
            )
        return np.interp(times, own, samples) * VOLTAGE[unit_key(unit)]

    return Channels(times, [channel.name for channel in channels], values)
