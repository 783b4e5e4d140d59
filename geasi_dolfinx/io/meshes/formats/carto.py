"""CARTO exports: the ``.mesh`` surface, and the points of ``_car.txt``. Both are in mm."""

import re
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.tables.points import MapRows
from geasi_dolfinx.io.tables.times import NO_VALUE
from geasi_dolfinx.io.tables.voltages import as_amplitudes
from geasi_dolfinx.io.text import as_indices, number_rows, read_lines
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

SUFFIXES = ()  # Medit has the same one, and its reader passes these files on.
# The words of a point's line.
_POSITION = slice(4, 7)
_BIPOLAR = 11
_LAT = 12


def read(path: Path, lines: list[str]) -> MeshFile:
    """Read a surface, without the triangles that were cut away, with its colourings and flags."""
    starts = {line.strip(): i for i, line in enumerate(lines) if line.startswith("[")}
    if "[VerticesSection]" not in starts:
        raise InputError(f"{path} is not a CARTO or Medit mesh, or is cut short. Export it again.")
    head = (line.partition("=") for line in lines[: starts["[VerticesSection]"]])
    attributes = {name.strip(): value.strip() for name, _, value in head}

    def section(name: str, counter: str, what: str, width: int, optional: bool = False) -> Array:
        if not re.fullmatch(r"\d{1,30}", attributes.get(counter, ""), re.ASCII):
            raise InputError(f"{path} does not give {counter}. Export it again.")
        count, first = int(attributes[counter]), starts.get(f"[{name}]", len(lines)) + 1
        require_within(count, what, path)
        end = min((i for i in starts.values() if i >= first), default=len(lines))
        rows = ["" if line.startswith(";") else line.partition("=")[2] for line in lines[first:end]]
        table = number_rows(path, rows, first + 1)
        if optional and not len(table):  # CARTO often writes only such a section's comments.
            return np.empty((0, 0))
        if len(table) != count or table.shape[1] < width:
            raise InputError(
                f"{path}: [{name}] should have {count} rows of {width} numbers or more, but has "
                f"{len(table)} of {table.shape[1]}. The file is cut short; export it again."
            )
        return table

    points = section("VerticesSection", "NumVertex", "vertices", 3)[:, :3]
    table = section("TrianglesSection", "NumTriangle", "cells", 7)
    triangles, groups = (
        as_indices(path, part, "triangles") for part in (table[:, :3], table[:, 6])
    )
    kept = groups >= 0
    if not kept.all():
        warn(
            "%s: %d triangles have a negative GroupID: cut away or hidden in CARTO, and left out.",
            path.name,
            (~kept).sum(),
        )
    names, colours = attributes.get("ColorsNames", "").split(), {}
    if "[VerticesColorsSection]" in starts:
        table = section("VerticesColorsSection", "NumVertex", "vertices", len(names), not names)
        colours = dict(zip(names, np.where(table == NO_VALUE, np.nan, table).T, strict=False))
    if (first := starts.get("[VerticesAttributesSection]")) is not None:
        # The section's first comment names its columns.
        names = "".join(lines[first + 1 : first + 2]).partition(";")[2].split()
        table = section("VerticesAttributesSection", "NumVertex", "vertices", len(names), True)
        colours |= dict(zip(names, table.T, strict=False))
    mesh = assemble(
        path, points, [CellBlock("triangle", triangles[kept], {"region": groups[kept]})], colours
    )
    mesh.unit = "mm"
    return mesh


def is_car(path: Path) -> bool:
    """Whether a file is CARTO's list of points."""
    return format_of(path) == ".car"


def read_car(path: Path) -> MapRows:
    """Read the mapped points, their local activation times and their bipolar voltages."""
    lines = read_lines(path, "bytes in a table", "measured points")
    rows = []
    for number, words in enumerate((line.split() for line in lines), 1):
        if words[:1] == ["P"] and len(words) <= _LAT + 1:
            raise InputError(f"{path}, line {number} is cut short. Export the map again.")
        rows.append(
            " ".join([*words[_POSITION], words[_LAT], words[_BIPOLAR]])
            if words[:1] == ["P"]
            else ""
        )
    table = number_rows(path, rows)
    if table.shape[1] != 5 or not np.isfinite(table[:, :3]).all():
        raise InputError(f"{path} lists no usable points. Export the map again.")
    times = np.where((table[:, 3] == NO_VALUE) | np.isinf(table[:, 3]), np.nan, table[:, 3])
    voltage = as_amplitudes(table[:, 4], path.name)
    weights = np.ones(len(table))
    return MapRows(str(path), table[:, :3], times, weights, has_time_unit=True, voltage=voltage)
