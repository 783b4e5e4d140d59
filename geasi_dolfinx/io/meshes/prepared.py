"""From a lab's files to a heart that is ready to fit."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.anatomy.chambers import Landmarks, standard_marks
from geasi_dolfinx.anatomy.preparing import MARKS, Anatomy, find_anatomy
from geasi_dolfinx.arrays import Array, as_points, format_box, format_point, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.fibres import cell_directions, is_direction
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.meshes.reading import read_mesh_file, stored_segments
from geasi_dolfinx.io.meshes.repair import repair
from geasi_dolfinx.io.meshes.solids import closed_surface, joined, remeshed
from geasi_dolfinx.io.units import LENGTH, infer_unit, length_unit
from geasi_dolfinx.notes import warn

_HUMAN_SIZE = 2.0  # mm
_LEAST_EDGES = 50  # Along the diagonal of a smaller heart.


class Prepared(NamedTuple):
    """The heart as it is written, in its source's unit; what was found in mm; and what was kept."""

    file: MeshFile
    anatomy: Anatomy
    kept: list[str]


def prepare(
    paths: Sequence[Path], size: float | None, unit: str | None, *landmarks: ArrayLike | None
) -> Prepared:
    """``prepare_heart`` describes the arguments."""
    if not paths or not (size is None or 0 < size < np.inf):
        raise InputError("Give one or more meshes, and as the size a positive number of mm.")
    files = list(map(read_mesh_file, paths))
    file = joined(files)
    unit = length_unit(unit) if unit else file.unit or infer_unit(file.points, file.path)
    scale = LENGTH[unit]
    given = Landmarks(*(None if x is None else _near(file, x) * scale for x in landmarks))
    if file.cells.shape[1] == 3 and any(map(cell_directions, files)):
        warn("Fibres on a surface do not tell those in the wall, so they were not kept.")
    if size or file.cells.shape[1] == 3:
        surface = closed_surface(file, scale, " and ".join(map(str, paths)))
        diagonal = float(np.linalg.norm(np.ptp(surface.points, axis=0)))
        file = remeshed(file, surface, size or min(_HUMAN_SIZE, diagonal / _LEAST_EDGES), scale)
    file = _mended(file)

    known = standard_marks(file.surfaces)
    directions = cell_directions(file)
    anatomy = find_anatomy(file.points * scale, file.cells, known, directions, given)
    kept = [name for name in MARKS if name in known] + ["fibres"] * bool(directions)
    if (segments := stored_segments(file)) is not None and all(x is None for x in given):
        anatomy = anatomy._replace(segments=segments)
        kept.append("segments")

    file.surfaces |= anatomy.marks
    rows = np.arange(len(file.points))
    file.point_data |= {n: np.isin(rows, on).astype(np.uint8) for n, on in file.surfaces.items()}
    file.surfaces = {name: on for name, on in file.surfaces.items() if len(on)}
    for data in file.point_data, file.cell_data:
        for name in [name for name in data if is_direction(name) and data[name].ndim == 2]:
            del data[name]
    for name, values in zip(("fiber", "sheet"), anatomy.directions, strict=False):
        file.cell_data[name] = values.astype(np.float32)
    if anatomy.segments is not None:
        file.cell_data["segment"] = anatomy.segments
    return Prepared(replace(file, unit=unit), anatomy, kept)


def _near(file: MeshFile, given: ArrayLike) -> Array:
    point, *others = in_3d(as_points(given, "apex, base and rv"))
    reach = np.linalg.norm(np.ptp(file.points, axis=0))
    if others or np.linalg.norm(point - in_3d(file.points).mean(axis=0)) > reach:
        raise InputError(
            f"{file.path} spans {format_box(file.points)}, so {format_point(point)} is not on it. "
            "Give one point each for the apex, the base and the right ventricle, in its unit."
        )
    return point


def _mended(file: MeshFile) -> MeshFile:
    mended = repair(file)
    return replace(
        file,
        points=mended.points,
        cells=mended.cells,
        point_data={name: values[mended.vertex_rows] for name, values in file.point_data.items()},
        cell_data={name: values[mended.cell_rows] for name, values in file.cell_data.items()},
        surfaces={
            name: np.setdiff1d(mended.row_vertex[rows], -1) for name, rows in file.surfaces.items()
        },
        groups={},
    )
