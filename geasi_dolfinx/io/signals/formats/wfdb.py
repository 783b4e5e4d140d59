"""PhysioNet's WFDB records, through its own library."""

import importlib
from pathlib import Path

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.signals.channels import Channel, Channels, on_one_clock
from geasi_dolfinx.io.text import read_lines
from geasi_dolfinx.limits import require_within

SUFFIXES = (".hea",)


def is_wfdb(path: Path) -> bool:
    """Whether a path names a record, by any of its files or by its stem."""
    beside = (
        path.suffix.lower() in ("", ".dat", ".xyz", ".mat") and path.with_suffix(".hea").is_file()
    )
    return format_of(path) == ".hea" or beside


def read(header: Path) -> Channels:
    """Read every sample, however many a frame has."""
    lines = [
        line.split()
        for line in read_lines(header, "bytes in a table")
        if line.strip()[:1] not in "#"
    ]
    try:
        wfdb = importlib.import_module("wfdb")
    except ImportError:
        raise InputError(f"{header} is a WFDB record. Install the 'wfdb' extra.") from None
    stem = str(header.resolve().with_suffix(""))
    try:
        described = wfdb.rdheader(stem)
        most = max(getattr(described, "samps_per_frame", None) or [1])
        require_within((described.sig_len or 0) * most, "samples", header)
        require_within(described.n_sig, "leads", header)
        record = wfdb.rdrecord(stem, smooth_frames=False)
        units = list(record.units)
        if not hasattr(
            described, "segments"
        ):  # The library drops a micro sign, which leaves volts.
            for i, words in enumerate(lines[1 : 1 + len(units)]):
                units[i] = "".join(words[2:3]).partition("/")[2] or units[i]
        signals = zip(
            record.sig_name, units, record.samps_per_frame, record.e_p_signal, strict=True
        )
        channels = [Channel(str(name), unit, record.fs * n, x) for name, unit, n, x in signals]
    except InputError:
        raise
    except Exception as error:  # The library raises whatever a damaged record runs into.
        raise InputError(f"{header}: the record is incomplete or damaged ({error}).") from None
    return on_one_clock(header, channels)
