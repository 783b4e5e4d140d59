"""Fibres and sheets: from the mesh, another mesh or cloud of points, or a table."""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, format_box, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.directions import mean_axes
from geasi_dolfinx.io import matlab
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.meshes.formats import opencarp, xdmf
from geasi_dolfinx.io.meshes.matching import centres, match_places
from geasi_dolfinx.io.meshes.mesh_file import MeshFile, field_key, find_field
from geasi_dolfinx.io.meshes.reading import is_mesh, read_mesh_file
from geasi_dolfinx.io.space import turn
from geasi_dolfinx.io.tables.points import AXES
from geasi_dolfinx.io.tables.table import Table, read_table
from geasi_dolfinx.io.text import file_and_name
from geasi_dolfinx.notes import warn

_ENDINGS = ("", "s", "direction", "directions", "orientation", "dir", "vector", "vectors", "field")
_FIBRE_KEYS = (*(w + e for w in ("fiber", "fibre") for e in _ENDINGS), "f0", "f", "lon", "fib")
_SHEET_KEYS = (*("sheet" + ending for ending in _ENDINGS), "s0", "s")
_COMPONENTS = ("xyz", "012", "123")
_NUMBER_KEYS = {word + end for word in ("cell", "element", "vertex", "node") for end in ("", "id")}
_NUMBER_KEYS |= {"elem", "id", "index"}


class _Field(NamedTuple):
    values: Array
    by_cell: bool


def is_direction(name: str) -> bool:
    """Whether vectors of this name are taken for fibres or sheets."""
    return find_field([name], (*_FIBRE_KEYS, *_SHEET_KEYS)) is not None


def cell_directions(mesh: MeshFile, fibers: Path | None = None) -> list[Array]:
    """The fibre and the sheet of each cell, as far as the mesh or the other file gives them."""
    path = fibers or mesh.path
    fields = _fields_in(path, mesh) if fibers else _named_fields(mesh, None)
    if not fields:
        if fibers:
            raise InputError(
                f"{path} has no vector field named fiber, fibre or f0. Choose one, as FILE:NAME."
            )
        data = _vectors(mesh.cell_data) | _vectors(mesh.point_data)
        if vectors := [
            name
            for name, values in data.items()
            if values.shape[1:] == (3,) and "normal" not in name.casefold()
        ]:
            warn(
                "%s: none of the vector fields %s was taken for fibres; --fibers NAME chooses one.",
                *(path.name, ", ".join(vectors)),
            )
    directions = []
    for values, by_cell in fields:
        if len(values) != len(mesh.cells if by_cell else mesh.points) or values.shape[1] not in (
            2,
            3,
        ):
            raise InputError(
                f"{path} has {len(values)} fibres of {values.shape[1]} components, but the mesh "
                f"has {len(mesh.cells)} cells and {len(mesh.points)} vertices. Give one vector "
                "for each cell or for each vertex."
            )
        if values.shape[1] == 2 and np.ptp(mesh.points[:, 2:], axis=0).any():
            warn("%s has directions with no z, so they were taken to lie in x and y.", path.name)
        directions.append(in_3d(values) if by_cell else mean_axes(in_3d(values)[mesh.cells]))
    return directions


def bath_cells(mesh: MeshFile, directions: list[Array]) -> Array | None:
    """Which cells are bath or blood, if any are: in openCARP's files, those with a zero fibre."""
    if not directions or mesh.path.suffix.lower() not in opencarp.SUFFIXES:
        return None
    is_bath = ~directions[0].any(axis=1)
    return is_bath if 0 < is_bath.sum() < len(is_bath) else None


def _fields_in(path: Path, mesh: MeshFile) -> list[_Field]:
    file, name = file_and_name(path)
    if not (file.exists() or is_mesh(path)) and not path.suffix and len(path.parts) == 1:
        return _named_fields(mesh, path.name)
    if file == mesh.path:
        return _named_fields(mesh, name)
    if is_mesh(path):
        try:
            other = read_mesh_file(path, needs_cells=False)
            name = None if _chooses_mesh(file) else name
        except InputError:
            if name is None:
                raise
            other = read_mesh_file(file, needs_cells=False)
        signs = turn(other.space, mesh.space, path) if mesh.space else np.ones(3)
        fields = [
            _Field(in_3d(f.values) * signs, f.by_cell) if f.values.shape[1] == 3 else f
            for f in _named_fields(other, name)
        ]
        if np.array_equal(other.cells, mesh.cells) and len(other.points) == len(mesh.points):
            return fields
        return [
            _by_place(
                path, mesh, f.values, in_3d(centres(other) if f.by_cell else other.points) * signs
            )
            for f in fields
        ]
    if path.suffix.lower() == ".lon":
        return [_by_row(mesh, vectors) for vectors in _split(opencarp.read_lon(path))]
    return _from_table(
        read_table(path, lambda heading: any(heading.key in keys for keys in AXES), "cells"), mesh
    )


def _chooses_mesh(file: Path) -> bool:
    """Whether the name in ``FILE:NAME`` may be that of a mesh."""
    return format_of(file) in (*xdmf.SUFFIXES, matlab.SUFFIX)


def _vectors(data: dict[str, Array]) -> dict[str, Array]:
    """The vector fields, also those that come as a scalar for each component."""
    found = {name: values for name, values in data.items() if values.ndim == 2}
    scalars = {field_key(name): values for name, values in data.items() if values.ndim == 1}
    for count, parts in product((3, 2), _COMPONENTS):
        for stem in [key[:-1] for key in scalars if key.endswith(parts[0])]:
            if all(stem + part in scalars for part in parts[:count]):
                columns = [scalars.pop(stem + part) for part in parts[:count]]
                found.setdefault(stem, np.column_stack(columns))
    return found


def _named_fields(file: MeshFile, chosen: str | None) -> list[_Field]:
    """By their usual names; or ``chosen``, as ``FIBRES`` or ``FIBRES,SHEETS``."""
    fields = [
        (name, _Field(values, data is file.cell_data))
        for data in (file.cell_data, file.point_data)
        for name, values in _vectors(data).items()
    ]

    def named(name: str, usual: tuple[str, ...], what: str) -> _Field | None:
        keys = [field_key(name)] if name else usual
        found = [pair for key in keys for pair in fields if field_key(pair[0]) == key]
        found.sort(key=lambda pair: not np.nan_to_num(pair[1].values).any())  # Placeholders last.
        if name and not found:
            have = ", ".join(own for own, _ in fields) or "none"
            raise InputError(f"{name} is no file, and no vector field of {file.path} ({have}).")
        if rivals := [repr(own) for own, _ in found[1:] if own != found[0][0]]:
            text = "%s: %r gives the %s, and not %s. --fibers NAME[,NAME] chooses others."
            warn(text, file.path.name, found[0][0], what, " or ".join(rivals))
        return found[0][1] if found else None

    of_fibres, _, of_sheets = (chosen or "").partition(",")
    if (fibre := named(of_fibres, _FIBRE_KEYS, "fibres")) is None:
        return []
    first, *rest = (_Field(vectors, fibre.by_cell) for vectors in _split(fibre.values))
    sheet = named(of_sheets, _SHEET_KEYS, "sheets")
    return [first, *([sheet] if sheet and sheet is not fibre else rest)]


def _split(rows: Array) -> list[Array]:
    """A fibre, or a fibre and a sheet, and perhaps a normal."""
    return [rows[:, :3], rows[:, 3:6]] if rows.shape[1] in (6, 9) else [rows]


def _by_row(mesh: MeshFile, values: Array) -> _Field:
    if len(values) * mesh.pieces == len(mesh.cells):
        return _Field(values.repeat(mesh.pieces, axis=0), True)
    return _Field(values, len(values) != len(mesh.points))


def _by_place(path: Path, mesh: MeshFile, values: Array, places: Array) -> _Field:
    if (found := match_places(mesh, places)) is None:
        raise InputError(
            f"{path}: its fibres lie in {format_box(places)}, and not on the mesh, which spans "
            f"{format_box(mesh.points)}. Give those of this mesh, in its frame."
        )
    if not found.exact:
        warn("%s is of another mesh, so each cell took the nearest of its fibres.", path.name)
    return _Field(found.take(values), found.by_cell)


def _vector_columns(table: Table, stems: tuple[str, ...]) -> list[int]:
    keys = [heading.key for heading in table.headings]
    for count in 3, 2:
        for names in ([stem + c for c in parts[:count]] for stem in stems for parts in _COMPONENTS):
            if set(names) <= set(keys):
                return [table.require({name}, "a direction", name) for name in names]
    return []


def _from_table(table: Table, mesh: MeshFile) -> list[_Field]:
    def columns(chosen: list[int]) -> Array:
        return np.column_stack([table.numbers(column) for column in chosen])

    axes = [c for keys in AXES if (c := table.find(keys, "a coordinate")) is not None]
    number = table.find(_NUMBER_KEYS, "the row's number")
    rest = [c for c in range(table.width) if c not in (*axes, number)]
    if fibre := _vector_columns(table, _FIBRE_KEYS):
        vectors = [columns(c) for c in (fibre, _vector_columns(table, _SHEET_KEYS)) if c]
    else:
        if not rest:  # x, y and z alone are the components.
            axes, rest = [], axes or [0]
        if (
            not axes
            and len(rest) in (6, 9, 12)
            and (found := match_places(mesh, columns(rest[:3])))
            and found.exact
        ):
            axes, rest = rest[:3], rest[3:]
        vectors = _split(columns(rest))
    if len(axes) > 1:
        places = np.column_stack([table.finite(column) for column in axes])
        return [_by_place(table.path, mesh, values, places) for values in vectors]
    if number is not None:
        numbers = table.finite(number)
        if (np.diff(np.sort(numbers)) != 1).any():
            raise InputError(
                f"{table.where(0, number)}: the numbers have gaps or repeats. Give each cell or "
                "vertex once."
            )
        vectors = [values[np.argsort(numbers)] for values in vectors]
    return [_by_row(mesh, values) for values in vectors]
