"""The table of paced beats: each one's record, and where it was paced."""

from pathlib import Path
from typing import NamedTuple

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.tables.numbers import is_number
from geasi_dolfinx.io.tables.points import axis_columns, coordinates, is_point_heading
from geasi_dolfinx.io.tables.slicer import with_named_space
from geasi_dolfinx.io.tables.table import Table, read_table

_RECORD = {"ecg", "ecgfile", "file", "filename", "record", "path"}


class PacedRow(NamedTuple):
    """A record's file; the row's place, for errors; and the paced site in mm."""

    path: Path
    row: str
    position: Array


def read_paced(path: Path, gdim: int, scale: float, space: str | None) -> list[PacedRow]:
    """Files are absolute, or relative to the table."""
    table = read_table(path, lambda h: h.key in _RECORD or is_point_heading(h), "sites")
    table = with_named_space(table)
    column = _record_column(table, gdim)
    others = [other for other in range(table.width) if other != column]
    points = coordinates(
        table, axis_columns(table, gdim) if table.headings else others, scale, space
    )
    rows: dict[Path, PacedRow] = {}
    for line, name, point in zip(table.lines, table.text(column), points, strict=True):
        row = f"{path}, line {line}"
        if not name:
            raise InputError(f"{row}: the record's file is missing. Name it, or remove the row.")
        record = path.parent / name
        if not record.exists():  # The table may have been written on Windows.
            record = path.parent / name.replace("\\", "/")
        if record in rows:
            raise InputError(f"{row}: {name} is listed twice. Give each beat its own record.")
        rows[record] = PacedRow(record, row, point)
    return list(rows.values())


def _record_column(table: Table, gdim: int) -> int:
    if table.headings:
        return table.require(_RECORD, "each beat's record", "ecg")
    texts = [c for c in range(table.width) if not any(map(is_number, table.text(c)))]
    if len(texts) != 1 or table.width - 1 not in (gdim, 3):
        raise InputError(f"{table.path} has no header. Add a first row that names ecg,x,y,z.")
    return texts[0]
