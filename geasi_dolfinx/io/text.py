"""Opening users' files, whatever saved them."""

import codecs
import re
import warnings
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.claims import will_read
from geasi_dolfinx.io.kinds import refuse_foreign
from geasi_dolfinx.limits import LIMITS, require_within
from geasi_dolfinx.notes import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_and_name(path: Path) -> tuple[Path, str | None]:
    """The two parts of ``FILE:NAME``; or a plain path, and nothing."""
    file, _, name = str(path).rpartition(":")
    return (
        (Path(file), name)
        if (Path(file).suffix or Path(file).is_file()) and not path.exists()
        else (path, None)
    )


def require_file(path: Path, limit: str = "bytes in a mesh file") -> None:
    """Refuse a file that is missing, empty or too large."""
    if not path.is_file():
        fault = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {fault}. Check the path.")
    will_read(path)
    require_within(path.stat().st_size, limit, path)
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Export it again.")


def read_bytes(path: Path, limit: str = "bytes in a mesh file") -> bytes:
    """A file's content."""
    require_file(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_lines(
    path: Path, limit: str = "bytes in a mesh file", rows: str | None = None
) -> list[str]:
    """A text file's lines, in any common encoding and with any line ending.

    ``rows`` names a limit on their number, which is checked before the file is loaded.
    """
    require_file(path, limit)
    refuse_foreign(path)
    if rows and path.stat().st_size > LIMITS[rows]:
        require_within(_line_count(path) - 2, rows, path)
    content = read_bytes(path, limit)
    try:
        text = content.decode(encoding := _encoding(content))
    except UnicodeError:
        raise _not_text(path) from None
    if not encoding.startswith("utf") and path.suffix.lower() != ".mesh":  # CARTO's always is so.
        warn("%s is not Unicode; its text was read as %s.", path.name, encoding)
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise _not_text(path)
    return re.split(r"\r*\n|\r", text)


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is not text, nor of a format that is known here. Export it as text.")


def _line_count(path: Path) -> int:
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(2**24):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
    return feeds or returns


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:400]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _decodes(content, "utf-8"):
        return "utf-8"
    # Lone accents and µ are too little for detection, and are nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", content) and _decodes(content, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(content).best()
    return guess.encoding if guess and not guess.encoding.startswith("utf") else "latin-1"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def number_rows(path: Path, lines: list[str], first_line: int = 1) -> Array:
    """Lines of equally many numbers, apart by white space, as a matrix."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.loadtxt(lines, ndmin=2)
    except ValueError:
        pass
    width = None
    for number, line in enumerate(lines, first_line):
        if words := line.split("#")[0].split():
            width = width or len(words)
            if len(words) != width or not all(map(_is_float, words)):
                raise InputError(
                    f"{path}, line {number}: expected {width} numbers, not {line[:60]!r}. "
                    "The file is cut short or damaged; export it again."
                )
    raise InputError(f"{path} holds something other than numbers. Export it again.")


def counted_rows(path: Path) -> Array:
    """A file of such lines, which may begin with their count."""
    lines = read_lines(path)
    at = next((k for k, line in enumerate(lines) if line.split("#")[0].strip()), 0)
    if not re.fullmatch(r"\s*\d{1,30}\s*", count := lines[at], re.ASCII):
        return number_rows(path, lines)
    rows = number_rows(path, lines[at + 1 :], at + 2)
    if int(count) != len(rows):
        raise InputError(
            f"{path}: the first line says {int(count)} rows, but {len(rows)} follow. "
            "The file is cut short, or the count is wrong."
        )
    return rows


def _is_float(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def as_indices(path: Path, values: Array, what: str) -> Array:
    """Numbers that must be whole, as integers."""
    if not (np.abs(values) < 2**53).all() or (values != np.round(values)).any():
        raise InputError(f"{path}: {what} must be whole numbers. The file is damaged.")
    return values.astype(np.int64)
