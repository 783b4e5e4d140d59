"""The records in some folders."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.leads import name_keys
from geasi_dolfinx.io.signals.formats.wfdb import is_wfdb
from geasi_dolfinx.io.signals.reading import USUAL_SIGNALS, is_record
from geasi_dolfinx.io.signals.table import TIME_KEYS

_START = 2048  # Bytes of a text that tell what it is.
_PROSE = 0.7  # The share of letters in a licence or a note.
_TEXT = (".csv", ".tsv", ".txt")
_RECORDS = (
    ".edf",
    ".bdf",
    ".dcm",
    ".xml",
    ".mat",
    ".dat",
    ".scp",
    ".xlsx",
)  # Tried even if damaged.


class Found(NamedTuple):
    """Records by a name that tells them apart; and the other files of their folders."""

    records: dict[str, Path]
    passed_over: list[Path]


def records_in(paths: Sequence[Path]) -> Found:
    """Each given file, and all that looks like an ECG in and below each given folder."""
    named: dict[Path, tuple[Path, Path]] = {}
    others = []
    for given in paths:
        for path in _files_in(given) if given.is_dir() else [given]:
            path = path.with_suffix(".hea") if is_wfdb(path) else path
            if not given.is_dir():
                named.setdefault(path.resolve(), (path, Path(path.name)))
            elif _may_be_record(path):
                named.setdefault(path.resolve(), (path, path.relative_to(given)))
            else:
                others.append(path)
    counts = Counter(short.with_suffix("") for _, short in named.values())
    records = {
        (short.with_suffix("") if counts[short.with_suffix("")] == 1 else path).as_posix(): path
        for path, short in named.values()
    }
    return Found(records, others)


def _files_in(folder: Path) -> Iterator[Path]:
    """Hidden files are left out, and so are the folders of results."""
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if "result.json" not in names:
            yield from (Path(root, name) for name in sorted(names) if not name.startswith("."))


def _may_be_record(path: Path) -> bool:
    """All but what is plainly something else, such as a table of labels."""
    try:
        if path.suffix.lower() not in _TEXT:
            return path.suffix.lower() in _RECORDS or is_record(path)
        with path.open("rb") as file:
            text = file.read(_START).decode("latin-1")
    except (InputError, OSError):
        return True
    if len(text) > _START / 4 and len(re.findall(r"[^\W\d]", text)) > _PROSE * len(text):
        return False
    first, second, *_ = f"{text}\n".split("\n")
    words = set(name_keys(re.findall(r"\w+", text)))
    is_table = any(0 < first.count(mark) == second.count(mark) for mark in ",;\t")
    has_header = any(map(str.isalpha, first))
    return bool(words & {*USUAL_SIGNALS, *TIME_KEYS}) or not (is_table and has_header)
