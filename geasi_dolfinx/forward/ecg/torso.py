"""The torso's shape, and the heart's place in it."""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from scipy import sparse

from geasi_dolfinx.anatomy.filling import fill
from geasi_dolfinx.anatomy.surfaces import Surface
from geasi_dolfinx.arrays import Array, format_box, format_point
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.forward.ecg.distributed import nearest_on_any_rank, own_cells
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.layout import bounding_box, input_cells
from geasi_dolfinx.geometry.ordering import morton_order
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import errors_shared

REGIONS = {"torso": 1, "lungs": 2}  # Of a torso that was filled.
_BOX_SCALE = 3.0
_TORSO_SIZE = 1 / 60  # Of its diagonal: edges of about 10 mm.
_EVERY = 10  # One in so many vertices stands for the heart.


def papers_box(tissue: Tissue, resolution: int | None = None) -> dolfinx.mesh.Mesh:
    """A box three times the heart's bounding box. Collective."""
    points = tissue.layout.points[:, : tissue.layout.gdim]
    centre, extent = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    reach = _BOX_SCALE / 2 * np.maximum(extent, extent.max() / 4)
    return graded_box(tissue, centre - reach, centre + reach, resolution)


def graded_box(
    tissue: Tissue, low: Array, high: Array, resolution: int | None = None
) -> dolfinx.mesh.Mesh:
    """A box between two corners, with its smallest cells in the middle. Collective."""
    comm, gdim = tissue.layout.comm, len(low)
    if resolution is not None and resolution < 2:
        raise InputError(f"resolution is {resolution}. Give 2 or more.")
    if gdim == 2:
        mesh = dolfinx.mesh.create_unit_square(comm, *[resolution or 100] * 2)
    else:
        mesh = dolfinx.mesh.create_unit_cube(comm, *[resolution or 32] * 3)
    s = 2 * mesh.geometry.x[:, :gdim] - 1
    mesh.geometry.x[:, :gdim] = (low + high) / 2 + (high - low) / 2 * (0.6 * s + 0.4 * s**3)
    return mesh


def filled_torso(
    pieces: Sequence[Surface], tissue: Tissue | None, comm: MPI.Comm
) -> tuple[dolfinx.mesh.Mesh, dolfinx.mesh.MeshTags]:
    """The inside of a closed skin, with lungs inside any further surfaces. Collective."""
    skin, *lungs = pieces
    filled = None
    with errors_shared(comm):
        if comm.rank == 0:
            filled = fill(skin, _TORSO_SIZE * float(np.linalg.norm(np.ptp(skin.points, axis=0))))
    points, cells = comm.bcast(filled)
    cells = cells[morton_order(points[cells].mean(axis=1), np.arange(len(cells)))]
    tags = np.full(len(cells), REGIONS["torso"], np.int32)
    for lung in lungs:
        where = format_box(lung.points)
        if tissue is not None and lung.encloses(tissue.layout.points[::_EVERY]).mean() > 0.5:
            warn("The surface from %s holds the heart, so it was not taken for a lung.", where)
        elif (inside := lung.encloses(points[cells].mean(axis=1))).any():
            tags[inside] = REGIONS["lungs"]
        else:
            raise InputError(
                f"The surface from {where} encloses no part of the torso, which spans "
                f"{format_box(points)}. Give the skin first, and lungs in its frame and unit."
            )
    mesh = create_mesh(comm, points, cells)
    rows = input_cells(mesh)
    return mesh, dolfinx.mesh.meshtags(mesh, 3, np.arange(len(rows), dtype=np.int32), tags[rows])


def heart_in_torso(
    V: dolfinx.fem.FunctionSpace, tissue: Tissue, every_vertex: bool = True
) -> sparse.csr_array:
    """This rank's part of the matrix from the torso's unknowns to the heart's. Collective."""
    medium = tissue.medium
    heart = medium.mesh.points
    if V.mesh.geometry.dim != medium.gdim or V.mesh.topology.dim != medium.gdim:
        raise InputError(
            f"The torso must be a solid mesh in {medium.gdim}D, as the heart's space is."
        )
    # A sample shows a misplaced heart at once; projecting all its vertices from afar is slow.
    sample = heart[:: 1 + len(heart) // 1000]
    for points in (sample, heart) if every_vertex else (sample,):
        matrix, distance = nearest_on_any_rank(V, own_cells(V), points, medium.spacing)
        outside = distance > 1e-3 * medium.spacing
        if distance.max() > 0.5 * medium.spacing or outside.mean() > 0.25:
            raise InputError(
                f"{outside.mean():.0%} of the heart lies outside the torso or in a hole of it, "
                f"for example at {format_point(points[distance.argmax()])}. The heart spans "
                f"{format_box(heart)} and the torso {format_box(np.array(bounding_box(V.mesh)))}. "
                "Use a torso that is meshed through the heart, in the heart's frame and unit."
            )
    return matrix
