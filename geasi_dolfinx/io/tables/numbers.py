"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "-", "--", "?"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u00a0\u202f\u2009\u2019]\d{3})+([.,]\d*)?", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?", re.ASCII),
}


def _tidy(cell: str) -> str:
    text = cell.strip().lstrip("'").casefold().replace("\N{MINUS SIGN}", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    return re.sub(r"(?<=\d)d(?=[+-]?\d)", "e", text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number under some convention."""
    if _PLAIN.fullmatch(cell):  # As most are.
        return True
    text = _tidy(cell)
    grouped = any(pattern.fullmatch(text) for pattern in _GROUPED.values())
    return grouped or bool(_PLAIN.fullmatch(text.replace(",", ".")))


def parse_column(cells: list[str], where: Callable[[int], str], decimal_commas: bool) -> Array:
    """A column as numbers, NaN where a value is missing.

    Args:
        cells: The column.
        where: Names the place of a cell, for errors.
        decimal_commas: Whether the table is known to use them.
    """
    try:
        if not any("_" in cell for cell in cells) and not decimal_commas:
            return np.array(cells, dtype=np.float64)
    except ValueError:
        pass
    texts = [_tidy(cell) for cell in cells]
    grouping = _grouping_mark(texts, where, decimal_commas)
    values = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        if text in MISSING:
            continue
        if grouping and _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        if not _PLAIN.fullmatch(text := text.replace(",", ".")):
            raise InputError(
                f"{where(i)}: {cells[i][:40]!r} is not a number. Correct or remove it."
            )
        values[i] = float(text)
    return values


def has_decimal_comma(cell: str) -> bool:
    """Whether a cell is a number whose comma cannot be a thousands mark."""
    text = _tidy(cell)
    return "," in text and is_number(text) and not _GROUPED[","].fullmatch(text)


def _grouping_mark(texts: list[str], where: Callable[[int], str], decimal_commas: bool) -> str:
    """The column's thousands mark, if it has one."""
    for mark, other in (",", "."), (".", ","):
        grouped = [text for text in texts if mark in text and _GROUPED[mark].fullmatch(text)]
        certain = any(other in text or text.count(mark) > 1 for text in grouped)
        if certain and len(grouped) == sum(mark in text for text in texts):
            return mark
    decimal_commas = decimal_commas or any(map(has_decimal_comma, texts))
    mark = "." if decimal_commas else ","
    marked = [i for i, text in enumerate(texts) if mark in text and text not in MISSING]
    doubtful = [i for i in marked if _GROUPED[mark].fullmatch(texts[i])]
    # 1,234 is plain where the whole column is written so, but not beside 987 or 1.5.
    others = [text for text in texts if text not in MISSING and mark not in text and text != "0"]
    if doubtful and len(doubtful) == len(marked) and (others or decimal_commas):
        raise InputError(
            f"{where(doubtful[0])}: in {texts[doubtful[0]]!r}, the {mark!r} may mark decimals or "
            "thousands. Save the table with one decimal mark and no thousands marks."
        )
    return ""
