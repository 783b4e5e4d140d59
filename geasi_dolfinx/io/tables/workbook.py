"""A sheet of an Excel workbook, as lines of tab-separated cells. ``FILE:SHEET`` chooses one."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.tables.numbers import is_number
from geasi_dolfinx.io.text import file_and_name, require_file
from geasi_dolfinx.limits import require_within

_LOOKED_AT = 200  # Rows that tell a sheet of data from one of notes.
_FEWEST_NUMBERS = 3


def is_workbook(path: Path) -> bool:
    """Whether a path names one, or a sheet of one."""
    return format_of(file_and_name(path)[0]) == ".xlsx"


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(path) as book:
        return list(book.sheetnames)


def sheet_lines(path: Path, limit: str) -> list[str]:
    """The named sheet as lines, or the only one with numbers. Formulas give their values."""
    file, name = file_and_name(path)
    with _opened(file) as book:
        sheet = _chosen(file, book, name)
        rows = list(_rows(path, sheet, limit))
    if any("" in row for row in rows):
        with _opened(file, values=False) as book:
            _require_values(path, rows, _rows(path, book[sheet.title], limit))
    width = max(map(len, rows), default=0)
    require_within(width * len(rows), "cells in a sheet", path)
    return ["\t".join(row + [""] * (width - len(row))) for row in rows]


@contextmanager
def _opened(path: Path, values: bool = True) -> Iterator[Any]:
    import openpyxl  # Slow to import, and seldom needed.

    require_file(path, "bytes in a table")
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            require_within(unpacked, "bytes in a table", path)
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=values)) as book:
                yield book
    except InputError:
        raise
    except Exception as error:  # The library raises whatever a damaged file runs into.
        raise InputError(
            f"{path} is cut short or damaged ({type(error).__name__}). Save it again."
        ) from None


def _chosen(path: Path, book: Any, name: str | None) -> Any:
    sheets = book.worksheets
    if name is not None:
        found = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    else:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = sheets = [sheet for sheet in shown if _has_numbers(sheet)] or shown[:1]
    if len(found) != 1:
        fault = "has several sheets with numbers" if name is None else f"has no sheet {name!r}"
        titles = ", ".join(sheet.title for sheet in sheets)
        raise InputError(f"{path} {fault}. Choose one of {titles}, as {path.name}:SHEET.")
    return found[0]


def _has_numbers(sheet: Any) -> bool:
    sheet.reset_dimensions()  # Some programs state wrong ones.
    rows = sheet.iter_rows(max_row=_LOOKED_AT, values_only=True)
    counts = [sum(is_number(_text(cell)) for cell in row if cell is not None) for row in rows]
    return sum(count for count in counts if count > 1) >= _FEWEST_NUMBERS


def _rows(path: Path, sheet: Any, limit: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()
    cells = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True)):
        cells += len(row) + 1
        require_within(cells, "cells in a sheet", path)
        require_within((count - 1) * any(cell is not None for cell in row), limit, path)
        yield list(map(_text, row))


def _text(cell: object) -> str:
    return "" if cell is None else re.sub(r'[\t\r\n"]', " ", str(cell))


def _require_values(path: Path, values: list[list[str]], formulas: Iterator[list[str]]) -> None:
    """Only a spreadsheet program computes them. One that gives empty text counts as no value."""
    for line, pair in enumerate(zip(values, formulas, strict=False), 1):
        for value, formula in zip(*pair, strict=False):
            if not value and formula.startswith("=") and "  " not in formula:
                raise InputError(
                    f"{path}, line {line}: a formula has never been computed. Open the workbook "
                    "in a spreadsheet program, and save it."
                )
