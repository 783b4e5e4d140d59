"""PhysioNet's WFDB records, through its own library.

The library gets a copy of each header with only what is needed: no comment, and so no diagnosis; no
date, on whose form databases differ; and units in ASCII.
"""

import importlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.claims import will_read
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.signals.channels import Channel, Channels, in_pieces, on_one_clock
from geasi_dolfinx.io.text import read_lines
from geasi_dolfinx.limits import require_within

SUFFIXES = (".hea",)
_NONE = "~"  # In place of a segment or a signal file.
_BYTES = {"8": 1, "80": 1, "24": 3, "32": 4, "212": 3 / 2, "310": 4 / 3, "311": 4 / 3}  # Else 2.
_STORAGE = re.compile(r"(\d+)(?:x(\d+))?(?::\d+)?(?:\+(\d+))?")


def is_wfdb(path: Path) -> bool:
    """Whether a path names a record, by any of its files or by its stem."""
    beside = (
        path.suffix.lower() in ("", ".dat", ".xyz", ".mat") and path.with_suffix(".hea").is_file()
    )
    return format_of(path) == ".hea" or beside


def read(header: Path) -> Channels:
    """Read every sample, however many a frame has."""
    with _opened(header) as (wfdb, stem):
        described = wfdb.rdheader(stem)
    require_within(described.n_sig, "leads", header)
    return in_pieces(1000 * described.sig_len / described.fs, partial(_piece, header))


def _piece(header: Path, start: float, end: float) -> Channels:
    with _opened(header) as (wfdb, stem):
        described = wfdb.rdheader(stem)
        first, last = (round(described.fs * ms / 1000) for ms in (start, end))
        most = max(getattr(described, "samps_per_frame", None) or [1])
        require_within((last - first) * most, "samples", header)
        record = wfdb.rdrecord(stem, first, min(last, described.sig_len), smooth_frames=False)
        steps = 1 / np.array(record.adc_gain or [np.nan] * record.n_sig, float)
        signals = record.sig_name, record.units, record.samps_per_frame, record.e_p_signal, steps
        channels = [
            Channel(str(name), unit or "", record.fs * count, samples, step=step)
            for name, unit, count, samples, step in zip(*signals, strict=True)
        ]
    return on_one_clock(header, channels, 1000 * first / described.fs)


@contextmanager
def _opened(header: Path) -> Iterator[tuple[Any, str]]:
    """The library, and the stem of the record's copy."""
    try:
        wfdb = importlib.import_module("wfdb")
    except ImportError:
        raise InputError(f"{header} is a WFDB record. Install the 'wfdb' extra.") from None
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield wfdb, str(_copied(header, Path(folder, "record"), may_have_segments=True))
        except InputError:
            raise
        except Exception as error:  # The library raises whatever a damaged record runs into.
            reason = str(error).replace(folder, "")
            raise InputError(f"{header}: the record is incomplete or damaged ({reason}).") from None


def _copied(header: Path, stem: Path, may_have_segments: bool = False) -> Path:
    """Write a header's copy, with links to its signal files."""
    lines = (line.strip() for line in read_lines(header, "bytes in a table"))
    (name, *numbers), *rows = (line.split() for line in lines if line[:1] not in "#")
    count, rate, length = [*numbers, *["250", "0"][len(numbers) - 1 :]][:3]
    segments = name.partition("/")[2] if may_have_segments else ""
    rows = rows[: int(segments or count)]
    own = {row[0]: f"{stem.name}_{k}" for k, row in enumerate(rows) if row[0] != _NONE}
    for given, copy in own.items():
        if segments:
            _copied(header.with_name(f"{given}.hea"), stem.with_name(copy))
        elif header.with_name(given).is_file():
            will_read(header.with_name(given))
            stem.with_name(copy).symlink_to(header.with_name(given).resolve())
        else:
            raise InputError(f"{header} needs the file {given}. Put it in the same folder.")
    if not length.isdecimal() or not int(length):  # It is not stated.
        length = str(sum(int(row[1]) for row in rows) if segments else _length(header, rows))
    first = [f"{stem.name}/{segments}".rstrip("/"), count, rate, length]
    words = [first, *([own.get(row[0], _NONE), *row[1:]] for row in rows)]
    text = re.sub("(?<=/)[µμ]", "u", "\n".join(map(" ".join, words)))
    stem.with_suffix(".hea").write_text(f"{text}\n", "ascii", "ignore")
    return stem


def _length(header: Path, signals: list[list[str]]) -> int:
    """The number of frames in the first signal file."""
    if signals[0][0] == _NONE:
        return 0
    stored = [_STORAGE.findall(row[1])[0] for row in signals if row[0] == signals[0][0]]
    frame = sum(_BYTES.get(kind, 2) * int(count or 1) for kind, count, _ in stored)
    return int((header.with_name(signals[0][0]).stat().st_size - int(stored[0][2] or 0)) / frame)
