"""Reading an activation map from wherever it is: a table, CARTO, openCARP, or a mesh."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.meshes.formats import carto, opencarp
from geasi_dolfinx.io.meshes.matching import centres
from geasi_dolfinx.io.meshes.mesh_file import MeshFile, field_key, find_field
from geasi_dolfinx.io.meshes.reading import is_mesh, read_mesh_file
from geasi_dolfinx.io.space import turn
from geasi_dolfinx.io.tables.points import VALID_KEY, MapRows, map_from_table, read_point_table
from geasi_dolfinx.io.tables.times import has_no_value
from geasi_dolfinx.io.tables.vertex_times import map_at_vertices, vertex_column
from geasi_dolfinx.io.tables.voltages import VOLTAGE_KEYS, as_amplitudes
from geasi_dolfinx.io.tables.workbook import is_workbook, sheet_names
from geasi_dolfinx.io.text import read_lines
from geasi_dolfinx.io.units import LENGTH, TIME, unit_key
from geasi_dolfinx.measurements.activation_map import ActivationMap, FlaggedMap, Flags
from geasi_dolfinx.notes import DOUBT, warn

_TIME_KEYS = ("lat", "lats", "activationtime", "activation", "at", "t", "time")
_SHORTEST_CYCLE = 60.0  # ms. Muscle does not recover sooner.
_ONCE = 0.75  # Of the rows: if more have a place of their own, they are of one beat.
_MIXING = np.sqrt([1, 2, 3])  # Makes one number of a place.
_SLOWEST_WAVE = 50.0  # ms for each mm: ten times the pace across a wall.
_SLOWEST_CLOCK = 0.01  # ms for each mm of the map: 100 m/s is no heart's speed.


def read_map(
    source: str, mesh: MeshFile | None, gdim: int, scale: float, time_unit: str | None = None
) -> MapRows:
    """Read a map in mm. ``source`` is a file, an array of the mesh, or ``FILE:NAME``."""
    rows = _read(source, mesh, gdim, scale)
    rows = _with_marks(rows, mesh, scale) if mesh else rows
    if time_unit is None:
        return rows
    if (factor := TIME.get(unit_key(time_unit))) is None:
        raise InputError(f"The time unit {time_unit!r} is unknown. Choose ms, s or us.")
    if rows.has_time_unit:
        raise InputError(f"{rows.source} states the unit of its times. Leave out --time-unit.")
    weights = rows.weights / factor**2 if rows.weights_are_sd else rows.weights
    return replace(rows, times=rows.times * factor, weights=weights, has_time_unit=True)


def _with_marks(rows: MapRows, mesh: MeshFile, scale: float) -> MapRows:
    """With a mesh's voltages and CARTO's flags, unless the map has its own."""
    points = in_3d(mesh.points) * scale
    if rows.voltage is None and (name := find_field(mesh.point_data, VOLTAGE_KEYS)):
        values = as_amplitudes(
            _without_filler(mesh.point_data, name), f"{mesh.path.name}, {name!r}"
        )
        if values is not None:
            nearest = KDTree(np.nan_to_num(points)).query(np.nan_to_num(rows.points))[1]
            rows = replace(rows, voltage=values[nearest])
    names = [find_field(mesh.surfaces, [key]) for key in ("scar", "eml")]
    if rows.flags is None and any(names):
        marked = (points[mesh.surfaces[name]] if name else points[:0] for name in names)
        rows = replace(rows, flags=Flags(*marked))
    return rows


def _read(source: str, mesh: MeshFile | None, gdim: int, scale: float) -> MapRows:
    path, array, space = Path(source), None, mesh.space if mesh else None
    if not path.exists():
        if mesh and (name := _array_in(mesh, [field_key(source)] * (not path.suffix))):
            return _from_array(mesh, name, scale)
        file, _, name = source.rpartition(":")
        if is_workbook(Path(file)):  # FILE:SHEET, FILE:NAME or FILE:SHEET:NAME.
            sheets = sheet_names(Path(file)) if Path(file).is_file() else []
            if name.casefold() not in map(str.casefold, sheets):
                path, array = Path(file), name
        elif Path(file).exists() and file:
            path, array = Path(file), name
        elif mesh and not path.suffix:
            arrays = ", ".join(mesh.point_data | mesh.cell_data) or "none"
            raise InputError(f"{source} is no file, and no point array of the mesh ({arrays}).")
    if is_mesh(path):
        other = mesh if mesh and path == mesh.path else read_mesh_file(path, needs_cells=False)
        name = _array_in(other, [field_key(array)] if array else _TIME_KEYS)
        if name is None:
            arrays = ", ".join(other.point_data | other.cell_data) or "none"
            raise InputError(
                f"{path}: name its array of times, as {path.name}:NAME. It has {arrays}."
            )
        scale = LENGTH[other.unit] if other.unit else scale
        rows = _from_array(other, name, scale)
        rows = rows if other is mesh else _with_marks(rows, other, scale)
        return replace(rows, points=rows.points * turn(other.space, space, path)) if space else rows
    if carto.is_car(path):
        return carto.read_car(path)
    if format_of(path) == ".dat" and is_one_column(path):
        if mesh is None:
            raise InputError(f"{path} has times but no places. Pass the mesh that it belongs to.")
        return _at_vertices(str(path), mesh, opencarp.read_dat(path), scale)
    table = read_point_table(path, "measured points")
    if (column := vertex_column(table)) is not None:
        return map_at_vertices(table, column, mesh, scale, array)
    return map_from_table(table, gdim, scale, space, name=array)


def is_one_column(path: Path) -> bool:
    """Whether a ``.dat`` file is openCARP's, and not a table."""
    lines = read_lines(path, "bytes in a table", "vertices")[:100]
    return all(len(line.split("#")[0].replace(",", " ").split()) <= 1 for line in lines)


def _array_in(mesh: MeshFile, keys: Sequence[str]) -> str | None:
    return find_field(mesh.point_data, keys) or find_field(mesh.cell_data, keys)


def _without_filler(data: dict[str, Array], name: str) -> Array:
    values = data[name].astype(np.float64)
    if (mask := find_field(data, [VALID_KEY])) and data[mask].ndim == 1:
        values[data[mask] == 0] = np.nan
    return values


def _from_array(mesh: MeshFile, name: str, scale: float) -> MapRows:
    """Times on cells stand at their centres."""
    times = _without_filler(mesh.point_data if name in mesh.point_data else mesh.cell_data, name)
    if times.ndim != 1:
        raise InputError(f"{mesh.path}: the array {name!r} holds vectors, not times.")
    times[has_no_value(times, f"the array {name!r}")] = np.nan
    if name not in mesh.point_data:
        whole = centres(mesh).reshape(len(times) // mesh.pieces, mesh.pieces, -1).mean(axis=1)
        mesh, times = replace(mesh, points=whole), times[:: mesh.pieces]
    return _at_vertices(f"{mesh.path}, array {name!r}", mesh, times, scale)


def _at_vertices(source: str, mesh: MeshFile, times: Array, scale: float) -> MapRows:
    if len(times) != len(mesh.points):
        raise InputError(
            f"{source} has {len(times)} times, but the mesh has {len(mesh.points)} vertices. "
            "It is cut short, or belongs to another mesh."
        )
    times = np.where(np.isfinite(times), times, np.nan)
    return MapRows(source, in_3d(mesh.points) * scale, times, np.ones(len(times)))


def timed_rows(rows: MapRows) -> Array:
    """Which rows have a time. The others are counted in a warning."""
    timed = np.isfinite(rows.times)
    if not timed.any():
        raise InputError(
            f"{rows.source} has no valid activation time: all {len(timed)} are empty, NaN or "
            "-10000. Annotate the map, or choose another."
        )
    span, extent = np.ptp(rows.times[timed]), np.linalg.norm(np.ptp(rows.points[timed], axis=0))
    usual_span = np.ptp(np.percentile(rows.times[timed], [10, 90], method="nearest"))
    if not rows.has_time_unit and 0 < (usual_span or span) < min(_SLOWEST_CLOCK * extent, 1.0):
        raise InputError(
            f"{rows.source}: most times span only {usual_span or span:.3g}, which looks like "
            "seconds. Give --time-unit s or ms (time_unit= in Python), or name a table's column "
            "'t (s)'."
        )
    if not rows.has_time_unit and usual_span > _SLOWEST_WAVE * extent > 0:
        warn(
            "The map's times span %.0f ms, far too long for one beat. Check that they are no "
            "clock, and give --time-unit us if that is their unit.",
            span,
            rank=DOUBT,
        )
    if not timed.all():
        warn(
            "%d of the map's %d rows have no time (empty, NaN, masked or -10000) and were skipped.",
            *((~timed).sum(), len(timed)),
        )
    return timed & ~_of_later_beats(rows, timed)


def _of_later_beats(rows: MapRows, timed: Array) -> Array:
    """Where most places come again a cycle later, the map has several beats. The first is taken."""
    times, later = rows.times[timed], np.zeros(len(timed), bool)
    places = np.unique(rows.points[timed] @ _MIXING)
    if np.ptp(times) < _SHORTEST_CYCLE or len(places) > _ONCE * len(times):
        return later
    order = np.lexsort([times, *rows.points[timed].T])
    is_again = (np.diff(rows.points[timed][order], axis=0) == 0).all(axis=1)
    gaps = np.diff(times[order])[is_again]
    if len(gaps) and (cycle := np.median(gaps)) > _SHORTEST_CYCLE:
        later[np.flatnonzero(timed)[order[1:][is_again][gaps > cycle / 2]]] = True
        warn(
            "The map has several beats, about %.0f ms apart. Each place's first time was taken, "
            "and %d later ones were left out. For another beat, keep only its rows.",
            *(cycle, later.sum()),
        )
    return later


def as_activation_map(rows: MapRows, timed: Array) -> ActivationMap:
    """The rows that have a time."""
    points, times, weights = rows.points[timed], rows.times[timed], rows.weights[timed]
    voltage = None if rows.voltage is None else rows.voltage[timed]
    kind = FlaggedMap if rows.flags else ActivationMap
    with about(rows.source):
        if rows.weights_are_sd:
            data = kind(points, times, sd=weights**-0.5, voltage=voltage)
        else:
            data = kind(points, times, weights=weights, voltage=voltage)
    if rows.flags and isinstance(data, FlaggedMap):
        data.flags = rows.flags
    return data
