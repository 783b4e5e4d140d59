"""A MATLAB struct as map3d and PFEIFER have it: ``potvals``, with a row for each channel."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io import matlab
from geasi_dolfinx.io.signals.channels import Channel, Channels, numbered, on_one_clock
from geasi_dolfinx.limits import LIMITS
from geasi_dolfinx.notes import warn

SUFFIXES = (matlab.SUFFIX,)
_RATE = ("samplefrequency", "samplingfrequency", "samplingrate", "samplerate", "fs")
_NAMES = ("leadnames", "channelnames", "labels", "names")
_FLAGS = ("leadinfo",)
_BAD = ("badleads", "bad_leads", "badchannels")


def read(path: Path, rate: float | None = None) -> Channels:
    """``rate`` in Hz replaces the file's. Channels that it calls bad have no values."""
    struct = matlab.struct_with(path, matlab.SIGNALS)
    values = struct.fields["potvals"]
    if values.ndim != 2 or values.dtype.kind == "U" or len(values) > LIMITS["leads"]:
        raise InputError(
            f"{struct.source}: the signals have the shape {values.shape}. Save them as numbers, "
            "with a row for each channel."
        )
    names = struct.texts(_NAMES)
    if rate is None:
        if (own := struct.first(_RATE)) is None or own.size != 1 or own.dtype.kind == "U":
            raise InputError(
                f"{struct.source} is a MATLAB file that states no sampling rate. Give --rate, or "
                "save one as samplefrequency."
                + " It names no leads either: save those as leadnames, unless each channel is "
                "that electrode's potential." * (not names)
            )
        rate = float(own.item())
    if names and len(names) != len(values):
        raise InputError(
            f"{struct.source} has {len(names)} names for {len(values)} channels. Give one for each."
        )
    names = names or numbered(len(values))
    unit = next(iter(struct.texts(("unit", "units"))), "") or "mV"
    unit = "uV" if unit.casefold() == "um" else unit  # So in map3d's manual.
    is_bad = _bad_channels(struct, len(values))
    if is_bad.any():
        listed = ", ".join(np.array(names)[is_bad])
        warn("%s marks these channels as bad, so they were left out: %s.", path.name, listed)
    channels = [Channel(n, unit, rate, x.astype(float)) for n, x in zip(names, values, strict=True)]
    return on_one_clock(path, channels)._replace(bad=frozenset(np.flatnonzero(is_bad).tolist()))


def _bad_channels(struct: matlab.Struct, count: int) -> Array:
    is_bad = np.zeros(count, bool)
    for keys in _FLAGS, _BAD:
        if (given := struct.first(keys)) is None or not given.size:
            continue
        if given.size == count and (keys is _FLAGS or np.isin(given, (0, 1)).all()):
            is_bad |= given.ravel() != 0
        elif keys is _BAD and np.isin(given, 1 + np.arange(count)).all():
            is_bad[given.astype(int).ravel() - 1] = True
        else:
            raise InputError(
                f"{struct.source}: {keys[0]} does not suit its {count} channels. Give a flag for "
                "each in leadinfo, or their numbers from 1 in badleads."
            )
    return is_bad
