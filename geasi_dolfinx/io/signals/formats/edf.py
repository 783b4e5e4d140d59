"""EDF and BDF, through edfio. It gets some of the data records under a tidied header.

The header's fields on the patient and the date are never used.
"""

import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channel, Channels, in_pieces, on_one_clock
from geasi_dolfinx.io.text import require_file
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

SUFFIXES = (".edf", ".bdf")
_BLOCK = 256  # Bytes: those of the header's first part, and of each signal's.
_RECORDS, _SECONDS, _SIGNALS = slice(236, 244), slice(244, 252), slice(252, 256)
# The width of each of a signal's fields, and whether it is a number.
_FIELDS = [
    (16, False),
    (80, False),
    (8, False),
    *[(8, True)] * 4,
    (80, False),
    (8, True),
    (32, False),
]


class _Layout(NamedTuple):
    """The tidied header; and the data records' number, their size in bytes and their ms."""

    header: bytes
    records: int
    size: int
    duration: float


def read(path: Path) -> Channels:
    """Read all signals but the annotations."""
    require_file(path)
    try:
        layout = _layout(path)
    except InputError:
        raise
    except (ValueError, ArithmeticError):  # Their text may quote the header.
        raise InputError(f"{path} has no whole EDF header. Export it again.") from None
    return in_pieces(layout.records * layout.duration, partial(_piece, path, layout))


def _tidied(field: bytes, is_number: bool) -> bytes:
    text = field.partition(b"\0")[0].ljust(len(field))
    return text.replace(b",", b".") if is_number else text


def _layout(path: Path) -> _Layout:
    with path.open("rb") as file:
        first = bytearray(file.read(_BLOCK))
        for part in slice(184, 192), _RECORDS, _SECONDS, _SIGNALS:
            first[part] = _tidied(bytes(first[part]), is_number=True)
        require_within(count := int(first[_SIGNALS]), "leads", path)
        if path.stat().st_size < _BLOCK * (count + 1):
            raise InputError(f"{path} is cut short within its header. Export it again.")
        fields = [[_tidied(file.read(n), kind) for _ in range(count)] for n, kind in _FIELDS]
    size = sum(map(int, fields[-2])) * (3 if first.startswith(b"\xff") else 2)
    stored = path.stat().st_size - _BLOCK * (count + 1)
    records, duration = int(first[_RECORDS]), 1000 * float(first[_SECONDS])
    if records == -1:  # The recorder was still writing.
        records = stored // size
    elif stored < records * size:
        raise InputError(
            f"{path} is cut short: it holds {stored // size:,} of its {records:,} data records. "
            "Export it again."
        )
    elif spare := stored - records * size:
        warn("%s has %d bytes after its last data record, which were not read.", path.name, spare)
    if not (records > 0 and size > 0 and 0 < duration < np.inf):
        raise ValueError
    return _Layout(bytes(first) + b"".join(map(b"".join, fields)), records, size, duration)


def _piece(path: Path, layout: _Layout, start: float, end: float) -> Channels:
    import edfio

    first = int(start / layout.duration)
    count = min(int(np.ceil(end / layout.duration)), layout.records) - first
    require_within(count * layout.size, "bytes in a table", path)
    header = bytearray(layout.header)
    header[_RECORDS] = b"%-8d" % count
    with path.open("rb") as file:
        file.seek(len(header) + first * layout.size)
        content = bytes(header) + file.read(count * layout.size)
    reader = edfio.read_bdf if content.startswith(b"\xff") else edfio.read_edf
    try:
        with warnings.catch_warnings(action="ignore"):
            record = reader(content, header_encoding="latin-1")
            is_continuous = not record.reserved.endswith("+D") or record.is_continuous
            channels = list(map(_channel, record.signals))
    except Exception as error:  # Its text may quote the header.
        raise InputError(
            f"{path} is damaged, or not EDF ({type(error).__name__}). Export it again."
        ) from None
    if not is_continuous:
        raise InputError(f"{path} is a discontinuous EDF+ record. Export one continuous part.")
    return on_one_clock(path, channels, first * layout.duration)


def _channel(signal: Any) -> Channel:
    unit = signal.physical_dimension.replace("\xc2\xb5", "u")  # A micro sign in UTF-8.
    channel = Channel(signal.label, unit, signal.sampling_frequency, np.array(signal.data))
    try:
        step = (signal.physical_max - signal.physical_min) / (
            signal.digital_max - signal.digital_min
        )
    except (ValueError, ZeroDivisionError):
        step = 0.0
    fault = None if step else "its physical or digital limits are equal, or are no numbers"
    return channel._replace(step=step, fault=fault)
