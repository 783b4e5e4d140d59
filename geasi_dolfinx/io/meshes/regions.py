"""Which cell data gives a mesh's regions, and the cells of each."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import MeshFile, field_key, find_field, tag_arrays
from geasi_dolfinx.io.text import as_indices
from geasi_dolfinx.notes import warn


def with_regions_from(mesh: MeshFile, name: str | None) -> MeshFile:
    """With the user's choice of cell data, if there is one."""
    if name is None:
        return mesh
    scalars = [own for own, values in mesh.cell_data.items() if values.ndim == 1]
    if (found := find_field(scalars, [field_key(name)])) is None:
        have = ", ".join(scalars) or "none"
        raise InputError(f"{mesh.path} has no cell data {name!r} for the regions. It has {have}.")
    is_usual = [found] == tag_arrays(mesh.cell_data)[:1]
    mesh = mesh if is_usual else replace(mesh, groups={}, region_names={})
    return replace(mesh, region_array=found)


def cell_regions(mesh: MeshFile) -> Array | None:
    """The tag of each cell, if the mesh has any."""
    names = [mesh.region_array] if mesh.region_array else tag_arrays(mesh.cell_data)
    if not names:
        return None
    if rivals := [name for name in names[1:] if np.ptp(mesh.cell_data[name])]:
        warn(
            "%s: the cell data %r gives the regions, and not %s. --regions chooses another.",
            mesh.path.name,
            names[0],
            " or ".join(map(repr, rivals)),
        )
    return as_indices(mesh.path, np.nan_to_num(mesh.cell_data[names[0]]), "regions")


def region_tag(mesh: MeshFile, name: str) -> int:
    """The tag of a region that is given by its name or its number."""
    regions = cell_regions(mesh)
    present = [] if regions is None else np.union1d(regions, list(mesh.groups)).astype(int).tolist()
    known = {str(tag): tag for tag in present} | mesh.region_names
    tag = {label.casefold(): tag for label, tag in known.items()}.get(name.strip().casefold())
    if tag is None or tag not in present:
        have = f"Its regions are {', '.join(known)[:200]}" if known else "It has no regions"
        arrays = ", ".join(mesh.cell_data) or "none"
        raise InputError(
            f"{mesh.path} has no region {name!r}. {have}. --regions chooses among its cell data "
            f"({arrays})."
        )
    return tag


def region_cells(mesh: MeshFile, tag: int) -> Array:
    """Which cells lie in a region, whatever other regions they lie in too."""
    return mesh.groups[tag] if tag in mesh.groups else np.asarray(cell_regions(mesh)) == tag


def with_regions_on_top(mesh: MeshFile, tags: Iterable[int]) -> MeshFile:
    """Where groups overlap, cells get one of these tags: that of the smallest group."""
    if not mesh.groups:
        return mesh
    regions = mesh.cell_data["region"].copy()
    for tag in sorted(tags, key=lambda tag: -region_cells(mesh, tag).sum()):
        regions[region_cells(mesh, tag)] = tag
    return replace(mesh, cell_data=mesh.cell_data | {"region": regions})
