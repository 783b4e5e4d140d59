"""A torso from a file. Under MPI, DOLFINx reads XDMF in parts, so that no rank has it all."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.forward.ecg.torso import REGIONS, filled_torso
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.io.meshes.formats import xdmf
from geasi_dolfinx.io.meshes.heart import build
from geasi_dolfinx.io.meshes.mesh_file import REGION_KEYS, find_field
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.meshes.regions import region_tag, with_regions_from, with_regions_on_top
from geasi_dolfinx.io.meshes.solids import closed_surface
from geasi_dolfinx.io.space import turn
from geasi_dolfinx.limits import require_within

_LARGEST_INDEX = 10**6  # Bytes. A larger XDMF file holds its numbers itself.


class Torso(NamedTuple):
    """A mesh in mm, its regions, and the tags of those that were asked for by name."""

    mesh: dolfinx.mesh.Mesh
    regions: dolfinx.mesh.MeshTags | None
    tags: dict[str, int]
    is_filled: bool = False


def read_torso(
    paths: Sequence[Path],
    tissue: Tissue,
    heart: Frame,
    space: str | None,
    names: Sequence[str],
    array: str | None,
) -> Torso:
    """A mesh, or a skin and lungs, in the heart's unit and frame. Collective.

    ``names`` are of regions, and ``array`` is the cell data that gives those.
    """
    comm = tissue.layout.comm
    in_parts = comm.size > 1 and len(paths) == 1 and not array and all(map(str.isdecimal, names))
    if in_parts and (grids := _plain_grids(paths[0], tissue.layout.gdim)):
        return _in_parts(paths[0], *grids, heart.scale, comm)._replace(
            tags={name: int(name) for name in names}
        )
    files = list(map(read_mesh_file, paths))
    for file in files if space else ():
        file.points = file.points * turn(file.space, space, file.path)[: file.points.shape[1]]
    if tissue.layout.gdim == 3 and all(file.cells.shape[1] == 3 for file in files):
        pieces = [p for f in files for p in closed_surface(f, heart.scale, f.path).pieces()]
        known = REGIONS | {str(tag): tag for tag in REGIONS.values()}
        if unknown := set(names) - set(known):
            raise InputError(
                f"{paths[0]} has no region {unknown.pop()!r}. Its regions are torso and lungs."
            )
        with about(" and ".join(map(str, paths))):
            return Torso(*filled_torso(pieces, tissue, comm), known, is_filled=True)
    if len(files) > 1:
        raise InputError(
            f"{paths[1]} can be a lung only in a torso that is a surface too. Give surfaces alone, "
            "or one mesh with regions."
        )
    file = with_regions_from(files[0], array)
    tags = {name: region_tag(file, name) for name in names}
    torso = build(with_regions_on_top(file, tags.values()), [], heart.unit, comm)
    return Torso(torso.mesh, torso.regions, tags)


def _plain_grids(path: Path, gdim: int) -> tuple[str, tuple[str, str] | None] | None:
    """For one mesh in HDF5: its name, and the grid and the attribute of any regions."""
    if (
        path.suffix.lower() not in xdmf.SUFFIXES
        or not path.is_file()
        or path.stat().st_size > _LARGEST_INDEX
    ):
        return None
    try:
        root = ElementTree.parse(path).getroot()
        (mesh,) = root.findall("Domain/Grid[Geometry]")
        kind = mesh.findall("Topology")[0].attrib["TopologyType"]
        counts = [
            int(mesh.findall(f"{part}/DataItem")[0].attrib["Dimensions"].split()[0])
            for part in ("Geometry", "Topology")
        ]
        alike = [
            g for g in root.findall("Domain/Grid") if g.findall(f"Topology[@TopologyType='{kind}']")
        ]
        tags = {
            a.attrib["Name"]: g.attrib["Name"]
            for g in alike
            for a in g.findall("Attribute[@Center='Cell']")
        }
        name = mesh.attrib["Name"]
    except (ElementTree.ParseError, LookupError, ValueError):
        return None  # The usual reader says what is wrong.
    require_within(counts[0], "vertices", path)
    require_within(counts[1], "cells", path)
    files = {(item.text or "").strip().rpartition(":")[0] for item in root.iter("DataItem")}
    regions = find_field(tags, REGION_KEYS) or (
        next(iter(tags)) if len(tags) == 1 and len(alike) > 1 else None
    )
    is_plain = files == {path.with_suffix(".h5").name} and path.with_suffix(".h5").is_file()
    solid = "tetrahedron" if gdim == 3 else "triangle"
    if not is_plain or kind.lower() != solid or (tags and not regions):
        return None
    return name, (tags[regions], regions) if regions else None


def _in_parts(
    path: Path, name: str, tags: tuple[str, str] | None, scale: float, comm: MPI.Comm
) -> Torso:
    try:
        with dolfinx.io.XDMFFile(comm, path, "r") as file:
            mesh = file.read_mesh(dolfinx.mesh.GhostMode.none, name)
            regions = file.read_meshtags(mesh, *tags) if tags else None
    except RuntimeError as error:
        raise InputError(
            f"{path}: DOLFINx cannot read it in parts ({error}). Export it again, or use one rank."
        ) from None
    mesh.geometry.x[:] *= scale
    if regions is not None:  # Untagged cells are region 0, as with any other reader.
        values = np.zeros(mesh.topology.index_map(regions.dim).size_local, np.int32)
        values[regions.indices] = regions.values
        regions = dolfinx.mesh.meshtags(
            mesh, regions.dim, np.arange(len(values), dtype=np.int32), values
        )
    return Torso(mesh, regions, {})
