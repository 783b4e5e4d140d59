"""Tables as people and spreadsheets save them: delimiter, header and units are found."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.kinds import refuse_other_kind
from geasi_dolfinx.io.tables.numbers import MISSING, has_decimal_comma, is_number, parse_column
from geasi_dolfinx.io.tables.workbook import is_workbook, sheet_lines
from geasi_dolfinx.io.text import read_lines
from geasi_dolfinx.io.units import is_unit, unit_key
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE = 200  # Lines that the header is looked for in.
_COMMENT = ("#", "%", "//", "```")
_CLOSING = re.compile(
    r"\W*(eof|end( of .*)?|(grand |sub)?totals?\b.*|sum(me)?|gesamt"
    r"|mean|average|median|min|max|std|count"
    r"|\d+ (rows?|points?|records?|samples?|electrodes?)\b.*)\W*",
    re.IGNORECASE,
)
_OPEN_CELL = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*$')
_CLOSED_CELL = re.compile(r'([^"]|"")*" ?([,;\t|]|$)')
_SPREADSHEET_ERROR = re.compile(r"\s*(#N/A|#NV|###|#[^\s,;]{1,12}[!?])", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """A column's name without its unit, the unit if any, and the name's letters and digits."""

    name: str
    unit: str | None
    key: str


def parse_heading(text: str) -> Heading:
    """Understand ``t``, ``t (s)``, ``t [s]``, ``t/s``, ``t_s`` or ``t in s``."""
    name, unit = text.strip().strip("'\"").strip()[:200], None
    if found := re.fullmatch(r"(.*\S)\s*[(\[]\s*(?:in )?([^()\[\]]*)[)\]]", name):
        if not found[2].strip().isdecimal():  # That is a channel's or a component's number.
            name, unit = found[1], found[2].strip() or None
    elif (found := re.fullmatch(r"(.+?)(?: in |\s*[/_ ,.-]\s*)(\w+)", name)) and is_unit(found[2]):
        name, unit = found[1], found[2]
    return Heading(name, unit, re.sub(r"[\W_]+", "", name.casefold()))


@dataclass(frozen=True)
class Table:
    """Cells of text under headings, which are empty if the file has no header."""

    path: Path
    headings: list[Heading]
    rows: list[list[str]]
    lines: list[int]
    width: int
    space: str | None = None  # RAS or LPS, if the table says.
    titles: Sequence[str] = ()  # The lines above the header.

    def find(self, keys: Collection[str], what: str) -> int | None:
        """The one column whose heading has one of these keys."""
        found = [i for i, heading in enumerate(self.headings) if heading.key in keys]
        if len(found) > 1:
            names = " and ".join(repr(self.headings[i].name) for i in found)
            raise InputError(f"{self.path}: both {names} could be {what}. Rename or remove one.")
        return found[0] if found else None

    def require(self, keys: Collection[str], what: str, name: str) -> int:
        """As ``find``, for a column that must be there."""
        if (column := self.find(keys, what)) is None:
            names = ", ".join(heading.name for heading in self.headings)[:200]
            raise InputError(
                f"{self.path} has no column for {what}; its columns are {names}. Name one {name!r}."
            )
        return column

    def where(self, row: int, column: int) -> str:
        """A cell's place, for errors."""
        name = repr(self.headings[column].name) if self.headings else column + 1
        return f"{self.path}, line {self.lines[row]}, column {name}"

    def text(self, column: int) -> list[str]:
        """A column's cells."""
        return [cells[column].strip() for cells in self.rows]

    def numbers(
        self, column: int, units: dict[str, float] | None = None, default: float = 1
    ) -> Array:
        """A column's numbers, times the factor of its unit in ``units``, or else ``default``."""
        unit = self.headings[column].unit if self.headings and units else None
        if unit is not None and units and unit_key(unit) not in units:
            raise InputError(
                f"{self.path}: column {self.headings[column].name!r} has the unit {unit!r}. "
                f"Use one of {', '.join(units)}."
            )
        commas = any(has_decimal_comma(cell) for cells in self.rows[:20] for cell in cells[:20])
        values = parse_column(self.text(column), lambda row: self.where(row, column), commas)
        with np.errstate(over="ignore"):
            return values * (units[unit_key(unit)] if unit and units else default)

    def finite(
        self, column: int, units: dict[str, float] | None = None, default: float = 1
    ) -> Array:
        """As ``numbers``, for a column with no gaps."""
        values = self.numbers(column, units, default)
        if (bad := np.flatnonzero(~(np.abs(values) < 1e15))).size:
            cell = self.rows[bad[0]][column].strip()
            fault = f"{cell[:40]!r} is not a usable number" if cell else "the value is missing"
            raise InputError(f"{self.where(bad[0], column)}: {fault}. Correct or remove the row.")
        return values


def read_table(path: Path, is_known: Callable[[Heading], bool], limit: str) -> Table:
    """Read a table. ``is_known`` tells its header from title rows; ``limit`` bounds its rows."""
    if in_workbook := is_workbook(path):
        lines = sheet_lines(path, limit)
    else:
        refuse_other_kind(path)
        lines = read_lines(path, "bytes in a table", limit)
    numbered = [(n, line) for n, line in _whole_rows(lines) if line.strip(' \t,;|"\u00a0')]
    sample = [line for _, line in numbered[:40] + numbered[-40:]]
    split = _splitter(path, sample, ("\t",) if in_workbook else _DELIMITERS)
    header, first = _find_header([line for _, line in numbered[:_SAMPLE]], split, is_known)
    require_within(len(numbered) - first, limit, path)
    body = [(n, split(line)) for n, line in numbered[first:] if not _is_comment(line)]
    headings = [parse_heading(cell) for cell in header]
    if body and header and _is_unit_row(body[0][1]):
        units = [cell.strip(" ()[]'-") or None for cell in body.pop(0)[1]] + [None] * len(header)
        headings = [
            Heading(h.name, u or h.unit, h.key) for h, u in zip(headings, units, strict=False)
        ]
    body = [(n, cells) for n, cells in body if cells != header]  # Pasted files repeat it.
    while len(body) > 1 and _is_closing(body[-1][1]):
        # Its words are not repeated, as they may be a patient's name.
        warn("%s: the closing line %d was skipped.", path.name, body.pop()[0])
    if not body:
        raise InputError(f"{path} has no rows of numbers. Check that it is the right file.")
    width = _filled_width(header or max((cells for _, cells in body), key=_filled_width))
    for n, cells in body:
        if len(cells) < width or _filled_width(cells) > max(width, len(header)):
            raise InputError(
                f"{path}, line {n}: {len(cells)} values, but the table has {width} columns. "
                "Complete the row, or check its delimiters and decimal commas."
            )
    rows, numbers = [cells for _, cells in body], [n for n, _ in body]
    titles = [line for _, line in numbered[: first - bool(header)]]
    return Table(path, headings[:width], rows, numbers, width, titles=titles)


def _whole_rows(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. A line break within quotes belongs to its cell."""
    resumed = 0
    for at, line in enumerate(lines):
        if at < resumed:
            continue
        if line.count('"') % 2 and _OPEN_CELL.search(line):
            rest = enumerate(lines[at + 1 : at + _SAMPLE], at + 2)
            end = next((k for k, other in rest if other.count('"') % 2), None)
            if end and _CLOSED_CELL.match(lines[end - 1]):
                line, resumed = " ".join(lines[at:end]), end
        yield at + 1, line


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(line)


def _is_closing(cells: list[str]) -> bool:
    """A footer: words with no number, or a sum or a count."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled or _CLOSING.fullmatch(filled[0]) or _CLOSING.fullmatch(" ".join(filled)):
        return True
    is_short = len(filled) == 1 and len(cells) == 1
    return (
        is_short
        and not re.match(r"[-+.\d]", filled[0])
        and not re.fullmatch(r"\w?\w?\w?\d+|\w\w?", filled[0])
    )


def _filled_width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _is_unit_row(cells: list[str]) -> bool:
    bare = [cell.strip(" ()[]'-") for cell in cells]
    dashes = not any(bare) and any("-" in cell for cell in cells)  # A rule, or no units at all.
    return dashes or (any(map(is_unit, bare)) and not any(map(is_number, bare)))


def _splitter(
    path: Path, sample: list[str], delimiters: tuple[str, ...]
) -> Callable[[str], list[str]]:
    """Split by the delimiter that gives most numbers."""

    def split(line: str, delimiter: str) -> list[str]:
        if delimiter == " ":
            # A unit in brackets belongs to the name before it.
            words = re.findall(r'"[^"]*"|\S+(?:\s[(\[][^\s()\[\]]*[)\]])?', line)
            return [word.strip('"') for word in words]
        if '"' not in line:
            return line.split(delimiter)
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            raise InputError(f"{path}: the row {line[:40]!r} has broken quotes. Mend it.") from None

    def score(delimiter: str) -> float:
        count = sum(is_number(cell) for line in sample for cell in split(line[:2000], delimiter))
        return 0.9 * count if delimiter == " " else count  # Spaces also find those in titles.

    best = max(delimiters, key=score)
    return lambda line: split(line, best)


def _find_header(
    lines: list[str], split: Callable[[str], list[str]], is_known: Callable[[Heading], bool]
) -> tuple[list[str], int]:
    """The header's cells, if there is one, and the index of the line after it."""
    rows = [split(re.sub(r"^\s*(#|%|//) ?", "", line)) for line in lines]
    numbers = [
        0 if _is_comment(line) else sum(map(is_number, cells))
        for line, cells in zip(lines, rows, strict=True)
    ]
    usual = Counter(count for count in numbers if count).most_common(1)
    if not usual:
        return [], len(lines)
    filled = [
        count + sum(cell.strip().casefold() in MISSING for cell in cells) if count > 1 else count
        for count, cells in zip(numbers, rows, strict=True)
    ]
    full = next(i for i, count in enumerate(numbers) if count >= usual[0][0])
    known = [sum(is_known(parse_heading(cell)) for cell in cells) for cells in rows[:full]]
    if known and max(known) >= min(2, len(rows[full])):
        at = max(range(full), key=lambda i: (known[i], len(rows[i]) == len(rows[full]), i))
        return rows[at], at + 1
    first = next(i for i, count in enumerate(filled) if count >= min(usual[0][0], 2))
    for at in range(first - 1, max(first - 3, -1), -1):
        fits = len(rows[at]) == len(rows[first]) and _filled_width(rows[at]) > len(rows[at]) / 2
        if fits and not _is_unit_row(rows[at]) and (known[at] or not _is_comment(lines[at])):
            return rows[at], at + 1
    return [], first
