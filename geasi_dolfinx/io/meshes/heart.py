"""From a mesh file to DOLFINx objects in mm."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.geometry.compat import carry_frame, create_mesh
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.forms.fields import cell_function
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.geometry.layout import input_cells, vertex_inputs
from geasi_dolfinx.geometry.ordering import inverse_permutation, morton_order
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.meshes.reading import stored_segments
from geasi_dolfinx.io.meshes.regions import cell_regions
from geasi_dolfinx.io.meshes.repair import Repaired, repair
from geasi_dolfinx.io.units import LENGTH, infer_unit, length_unit
from geasi_dolfinx.notes import warn

EXAMPLE = Path(__file__).parents[2] / "data"


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """A mesh in mm, with what its file says about it, and the way back to that file."""

    mesh: dolfinx.mesh.Mesh
    f0: dolfinx.fem.Function | None
    s0: dolfinx.fem.Function | None
    regions: dolfinx.mesh.MeshTags | None
    file: MeshFile
    frame: Frame

    @property
    def cell_count(self) -> int:
        """On all ranks together."""
        return self.mesh.topology.index_map(self.mesh.topology.dim).size_global

    def tag_rows(self, rows: Array) -> dolfinx.mesh.MeshTags:
        """Tags on the vertices that stand in these rows of the file."""
        marked = np.isin(vertex_inputs(self.mesh), self.frame.row_vertex[rows])
        return dolfinx.mesh.meshtags(self.mesh, 0, np.flatnonzero(marked).astype(np.int32), 1)


def mend(
    file: MeshFile, directions: list[Array], unit: str | None, chosen: Array | None = None
) -> tuple[Repaired, Frame]:
    """The mesh of a file, or of its ``chosen`` cells, and the way back to that file."""
    mended = repair(file, chosen)
    unit = length_unit(unit) if unit else file.unit or infer_unit(mended.points, file.path)
    if directions and mended.cells.shape[1] == 3:
        _note_tilt(file, directions[0])
    points = file.points[:, : mended.points.shape[1]]
    frame = Frame(points, mended.vertex_rows, mended.row_vertex, unit, LENGTH[unit], file.surfaces)
    if (segments := stored_segments(file)) is not None:
        frame = replace(frame, segments=(file.cells[mended.cell_rows], segments[mended.cell_rows]))
    return mended, frame


def build(
    file: MeshFile, directions: list[Array], unit: str | None, comm: MPI.Comm
) -> DistributedMesh:
    """The DOLFINx objects for a file. Collective."""
    mended, frame = mend(file, directions, unit)
    # DOLFINx builds a mesh faster from cells that come in a spatial order.
    place = inverse_permutation(morton_order(in_3d(mended.points), mended.vertex_rows))
    order = np.argsort(place[mended.cells[:, 0]], kind="stable")
    mesh = create_mesh(comm, mended.points * frame.scale, mended.cells[order])
    rows = mended.cell_rows[order[input_cells(mesh)]]
    fields = [cell_function(mesh, values[rows], "direction") for values in directions]
    f0, s0, *_ = (*fields, None, None)
    tags, regions = cell_regions(file), None
    if tags is not None:
        everyone = np.arange(len(rows), dtype=np.int32)
        regions = dolfinx.mesh.meshtags(
            mesh, mesh.topology.dim, everyone, tags[rows].astype(np.int32)
        )
    carry_frame(mesh, frame)
    return DistributedMesh(mesh, f0, s0, regions, file, frame)


def _note_tilt(file: MeshFile, fibres: Array) -> None:
    if file.points.shape[1] == 2:
        return
    a, b, c = (file.points[corner] for corner in file.cells.T)
    tilt = np.abs(np.einsum("ij,ij->i", unit_vectors(np.cross(b - a, c - a)), unit_vectors(fibres)))
    if (share := np.mean(tilt > 0.5)) > 0.05:
        warn(
            "%s: in %.0f%% of the cells the fibre points more than 30 degrees out of the surface. "
            "If the fibres are placeholders, give one --velocity for isotropic tissue.",
            *(file.path.name, 100 * share),
        )
