"""3D Slicer's points as a table of label, x, y and z, with the frame that they state."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.tables.table import Heading, Table, parse_heading
from geasi_dolfinx.io.text import read_lines
from geasi_dolfinx.notes import warn

SUFFIXES = (".fcsv", ".json")
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_SPACES = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}
_STATUS_COLUMN, _PLACED = 14, "2"  # Newer .fcsv files add it, with no heading.

type _Point = tuple[
    int, list[str], bool
]  # Its line or number; label, x, y and z; whether it was placed.


def read_markups(path: Path) -> Table:
    """Read ``.fcsv`` or ``.mrk.json``."""
    lines = read_lines(path, "bytes in a table")
    try:
        points, space, unit = (_fcsv if format_of(path) == ".fcsv" else _json)(lines)
        headings = [parse_heading("label"), *(Heading(axis, unit, axis) for axis in "xyz")]
        table = Table(
            path, headings, [p[1] for p in points], [p[0] for p in points], 4, _SPACES[space]
        )
    except (LookupError, ValueError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        raise InputError(
            f"{path} is damaged, or is no list of 3D Slicer's points in RAS or LPS "
            f"({str(error)[:80]}). Save it again."
        ) from None
    return _placed(table, [p[2] for p in points])


def _fcsv(lines: list[str]) -> tuple[list[_Point], str, None]:
    found = (re.match(r"#\s*(\w+)\s*=\s*(.*)", line) for line in lines)
    head = {match[1]: match[2].strip() for match in found if match}
    names = head.get("columns", _FCSV_COLUMNS).split(",")
    columns, points = [names.index(name) for name in ("label", "x", "y", "z")], []
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.startswith("#"):
            cells = next(csv.reader([line]))
            status = cells[_STATUS_COLUMN : _STATUS_COLUMN + 1]
            points.append((number, [cells[c] for c in columns], status in ([], [""], [_PLACED])))
    return points, head.get("CoordinateSystem", "RAS").strip(","), None


def _json(lines: list[str]) -> tuple[list[_Point], str, str | None]:
    markups = json.loads("\n".join(lines))["markups"]
    (space,) = {markup.get("coordinateSystem", "LPS") for markup in markups}
    units = (markup.get("coordinateUnits", "mm") for markup in markups)
    (unit,) = {str(unit[0] if isinstance(unit, list) else unit) for unit in units}
    points = []
    for number, point in enumerate(
        (p for markup in markups for p in markup.get("controlPoints", [])), 1
    ):
        placed = point.get("positionStatus", "defined") == "defined"
        x, y, z = map(str, point["position"]) if placed else ("", "", "")
        points.append((number, [str(point.get("label", number)), x, y, z], placed))
    # Slicer calls any model's unit mm, so points that were put on it are in the model's own.
    return points, space, None if unit == "mm" else unit


def with_named_space(table: Table) -> Table:
    """A table whose columns are r, a, s or l, p, s, with those as x, y and z."""
    keys = [heading.key for heading in table.headings]
    for space in "ras", "lps":
        if set(space) <= set(keys) and "x" not in keys:
            axes = dict(zip(space, "xyz", strict=True))
            headings = [replace(h, key=axes.get(h.key, h.key)) for h in table.headings]
            table = replace(table, headings=headings, space=space.upper())
            return (
                _placed(table, [cell != "0" for cell in table.text(keys.index("defined"))])
                if "defined" in keys
                else table
            )
    return table


def _placed(table: Table, placed: list[bool]) -> Table:
    if not any(placed):
        raise InputError(
            f"{table.path} has no points that were placed. Place them, and save it again."
        )
    if not all(placed):
        warn(
            "%s: %d points were never placed, and are left out.",
            table.path.name,
            placed.count(False),
        )
    kept = [i for i, is_placed in enumerate(placed) if is_placed]
    return replace(table, rows=[table.rows[i] for i in kept], lines=[table.lines[i] for i in kept])
