"""Solid meshes from files that may hold only surfaces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.anatomy.filling import fill
from geasi_dolfinx.anatomy.surfaces import Surface, require_closed
from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.geometry.locate import locator_for
from geasi_dolfinx.geometry.topology import outer_facets
from geasi_dolfinx.io.meshes.matching import centres
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.meshes.regions import region_cells
from geasi_dolfinx.io.meshes.repair import repair
from geasi_dolfinx.io.space import turn


def joined(files: Sequence[MeshFile]) -> MeshFile:
    """Surfaces as one, in the first's frame. Their named regions become named vertices."""
    first = files[0]
    if len(files) == 1 and first.cells.shape[1] == 4:
        return first
    points, cells = list[Array](), list[Array]()
    surfaces = dict[str, Array]()
    for file in files:
        if file.cells.shape[1] == 4:
            raise InputError(f"{file.path} is a solid mesh. Give it alone, or give only surfaces.")
        offset = sum(map(len, points))
        signs = turn(file.space, first.space, file.path) if first.space else 1.0
        points.append(in_3d(file.points) * signs)
        cells.append(file.cells + offset)
        regions = {n: file.cells[region_cells(file, tag)] for n, tag in file.region_names.items()}
        for name, rows in (regions | file.surfaces).items():
            surfaces[name] = np.union1d(surfaces.get(name, rows[:0]), rows + offset)
    both = MeshFile(first.path, np.vstack(points), np.vstack(cells), surfaces=surfaces)
    return replace(both, unit=first.unit, space=first.space)


def closed_surface(file: MeshFile, scale: float, source: object) -> Surface:
    """A file's triangles, or the boundary of its solid, in mm. ``source`` is named in errors."""
    mended = repair(file, for_waves=False)
    cells = mended.cells if mended.cells.shape[1] == 3 else outer_facets(mended.cells)
    surface = Surface.of(in_3d(mended.points) * scale, cells)
    with about(source):
        require_closed(surface, scale)
    return surface


def remeshed(file: MeshFile, surface: Surface, size: float, scale: float) -> MeshFile:
    """The filled surface, with what the file says of the nearest place."""
    points, cells = fill(surface, size)
    points = points / scale
    locator, rows = locator_for(file.points, file.cells)
    skin = np.unique(outer_facets(cells))
    on_skin = locator.interpolation(locator.project(points[skin]))
    surfaces = {
        name: skin[on_skin @ np.isin(rows, marked) > 0.5] for name, marked in file.surfaces.items()
    }
    solid = MeshFile(file.path, points, cells, surfaces=surfaces, unit=file.unit, space=file.space)
    if file.cells.shape[1] == 4:
        nearest = KDTree(centres(file)).query(centres(solid))[1]
        solid.cell_data = {name: values[nearest] for name, values in file.cell_data.items()}
        nearest = KDTree(file.points).query(points)[1]
        solid.point_data = {n: v[nearest] for n, v in file.point_data.items() if n not in surfaces}
    return solid
