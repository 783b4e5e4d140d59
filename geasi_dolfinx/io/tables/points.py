"""Tables of points: maps, sites, places to sample, and electrodes. All come out in mm and ms."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.space import turn
from geasi_dolfinx.io.tables import slicer
from geasi_dolfinx.io.tables.numbers import is_number
from geasi_dolfinx.io.tables.table import Heading, Table, read_table
from geasi_dolfinx.io.tables.times import TIME_KEYS, has_no_value, time_column
from geasi_dolfinx.io.tables.voltages import voltage_column
from geasi_dolfinx.io.units import LENGTH, TIME, unit_key
from geasi_dolfinx.measurements.activation_map import Flags
from geasi_dolfinx.sites import Sites

AXES = [
    {axis, f"points{k}", f"coords{k}"}
    | {word + axis for word in ("p", "pos", "position", "coord", "point", "location")}
    | {axis + word for word in ("pos", "position", "coord", "coordinate")}
    for k, axis in enumerate("xyz")
]
VALID_KEY = "vtkvalidpointmask"  # Where VTK's resampling has put 0 in it, all else is filler.
_WEIGHT = {"weight", "weights", "w"}
_SD = {"sd", "std", "stdev", "stddev", "sigma", "standarddeviation", "tsd", "latsd"}
VERTEX_KEYS = {
    word + end
    for word in ("vertex", "node", "point", "vtx", "")
    for end in ("id", "index", "number")
}
VERTEX_KEYS |= {"vertex", "vertices", "node", "nodes", "vtx", "idx"}
_NAME = {"name", "names", "label", "electrode", "electrodes", "electrodename", "channel", "lead"}


@dataclass(frozen=True)
class MapRows:
    """All rows of a map, also those with no time, which is NaN there."""

    source: str
    points: Array
    times: Array
    weights: Array
    has_time_unit: bool = False
    weights_are_sd: bool = False  # Whether they are 1/sd², with the sd in ms.
    voltage: Array | None = None
    flags: Flags | None = None


def is_point_heading(heading: Heading) -> bool:
    """Whether a heading belongs to a table of points."""
    return any(heading.key in keys for keys in (*AXES, TIME_KEYS, _NAME, VERTEX_KEYS, set("raslp")))


def read_point_table(
    path: Path, limit: str, is_known: Callable[[Heading], bool] = is_point_heading
) -> Table:
    """A table of points, or 3D Slicer's list of them."""
    if format_of(path) in slicer.SUFFIXES:
        return slicer.read_markups(path)
    return slicer.with_named_space(read_table(path, is_known, limit))


def has_coordinates(table: Table) -> bool:
    """Whether the header names x, y and nothing that makes them leads."""
    units = {unit_key(heading.unit) for heading in table.headings if heading.unit}
    return all(table.find(keys, "a coordinate") is not None for keys in AXES[:2]) and (
        "mv" not in units
    )


def coordinates(table: Table, columns: list[int], scale: float, space: str | None) -> Array:
    """Points in mm and in the mesh's frame. A unit on one coordinate alone is meant for all."""
    named = [table.headings[c].unit for c in columns] if table.headings else []
    given = {unit_key(unit) for unit in named if unit}
    default = LENGTH.get(given.pop(), scale) if len(given) == 1 else scale
    points = np.zeros((len(table.rows), 3))
    for axis, column in enumerate(columns):
        points[:, axis] = table.finite(column, LENGTH, default)
    return points * turn(table.space, space, table.path)


def axis_columns(table: Table, gdim: int) -> list[int]:
    """The columns of the coordinates, by their headings."""
    columns = [table.require(AXES[k], f"the {a} coordinate", a) for k, a in enumerate("xyz"[:gdim])]
    z = table.find(AXES[2], "the z coordinate") if gdim == 2 else None
    return columns if z is None else [*columns, z]


def _layout(
    table: Table, gdim: int, needs_time: bool, name: str | None = None
) -> tuple[list[int], int | None]:
    """The columns of the coordinates, and of the time."""
    if table.headings:
        time = time_column(table, name)
        time = table.require(TIME_KEYS, "the time", "t") if time is None and needs_time else time
        return axis_columns(table, gdim), time
    first = table.numbers(0)
    counts = len(first) > 2 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    if not counts and (table.width == 4 or (needs_time and table.width == gdim + 1)):
        return list(range(table.width - 1)), table.width - 1
    if not counts and not needs_time and table.width in (gdim, 3):
        return list(range(table.width)), None
    raise InputError(
        f"{table.path} has {table.width} columns and no header, so their meaning is not plain. "
        f"Add a first row that names them, such as x,y,z{',t' * needs_time}."
    )


def map_from_table(
    table: Table,
    gdim: int,
    scale: float,
    space: str | None = None,
    needs_time: bool = True,
    name: str | None = None,
) -> MapRows:
    """The map in a table; coordinates with no unit of their own are multiplied by ``scale``.

    ``space`` is the mesh's frame, and ``name`` that of the times' column.
    """
    axes, time = _layout(table, gdim, needs_time, name)
    return map_at(table, coordinates(table, axes, scale, space), time)


def map_at(table: Table, points: Array, time: int | None) -> MapRows:
    """The times of a column and their weights, at some points."""
    times = np.full(len(table.rows), np.nan)
    if time is not None:
        times = np.where(
            has_no_value(table.numbers(time), table.path.name), np.nan, table.numbers(time, TIME)
        )
        times[~(np.abs(times) < 1e15)] = np.nan
    if (mask := table.find({VALID_KEY}, "the mask")) is not None:
        times = np.where(table.numbers(mask) == 0, np.nan, times)
    unit = table.headings[time].unit if table.headings and time is not None else None
    weights, are_sd = _weights(table, np.isfinite(times), TIME[unit_key(unit or "ms")])
    voltage = None if time is None else voltage_column(table)
    return MapRows(str(table.path), points, times, weights, bool(unit), are_sd, voltage)


def _weights(table: Table, timed: Array, time_unit: float) -> tuple[Array, bool]:
    """The weights, and whether they come from deviations, which default to the times' unit."""
    columns = {table.find(_WEIGHT, "the weight"): 1, table.find(_SD, "the deviation"): -2}
    given = [c for c in columns if c is not None and not np.isnan(table.numbers(c)).all()]
    if not given:
        return np.ones(len(timed)), False
    if len(given) > 1:
        raise InputError(f"{table.path} has both weights and standard deviations. Remove one.")
    power = columns[given[0]]
    values = table.numbers(given[0]) if power == 1 else table.numbers(given[0], TIME, time_unit)
    usable = (values < 1e100) & (values >= 0 if power == 1 else values > 1e-100)
    if (bad := np.flatnonzero(timed & ~usable)).size:
        raise InputError(f"{table.where(bad[0], given[0])}: give a positive number here.")
    return np.where(timed, values, 1.0) ** power, power != 1


def read_points(
    path: Path, gdim: int, scale: float, space: str | None = None, needs_time: bool = True
) -> MapRows:
    """Read a map, or with ``needs_time`` off, points with or without times."""
    table = read_point_table(path, "measured points")
    return map_from_table(table, gdim, scale, space, needs_time)


def read_sites(path: Path, gdim: int, scale: float, space: str | None = None) -> Sites:
    """Read sites."""
    table = read_point_table(path, "sites")
    axes, time = _layout(table, gdim, needs_time=True)
    assert time is not None
    return Sites(coordinates(table, axes, scale, space), table.finite(time, TIME))


def read_scar(path: Path, gdim: int, scale: float, space: str | None) -> tuple[Array, Array]:
    """Read the centres of balls of scar, and their radii."""
    table = read_point_table(path, "measured points")
    if not table.headings:
        raise InputError(f"{path} has no header. Add a first row that names x,y,z,radius.")
    centres = coordinates(table, axis_columns(table, gdim), scale, space)
    column = table.require({"radius", "r"}, "the radius", "radius")
    radii = table.finite(column, LENGTH, scale)
    if (bad := np.flatnonzero(radii <= 0)).size:
        raise InputError(f"{table.where(bad[0], column)}: give a positive number here.")
    return centres, radii


def name_column(table: Table) -> int | None:
    """The column of names: by its heading, or because it alone holds text."""
    named = table.find(_NAME, "the name")
    texts = [c for c in range(table.width) if all(t and not is_number(t) for t in table.text(c))]
    return texts[0] if named is None and len(texts) == 1 else named


def holds_electrodes(table: Table) -> bool:
    """Whether a table has names and no times."""
    timed = time_column(table) is not None or (not table.headings and table.width > 4)
    return not timed and name_column(table) is not None


def electrodes_in_table(
    path: Path, gdim: int, scale: float, space: str | None
) -> tuple[list[str], Array]:
    """The electrodes' names, if the table has any, and their places."""
    table = read_point_table(path, "leads")
    name = name_column(table)
    others = [column for column in range(table.width) if column != name]
    if len(others) not in (gdim, 3) and (name is None or not table.headings):
        raise InputError(f"{path}: the electrodes' names are not plain. Use columns name,x,y,z.")
    axes = axis_columns(table, gdim) if table.headings else others
    names = [] if name is None else [text.removeprefix("'") for text in table.text(name)]
    return names, coordinates(table, axes, scale, space)
