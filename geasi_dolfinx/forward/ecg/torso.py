"""The torso as a conductor: its shape, its conductivity, and the heart's place in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mpi4py import MPI

import numpy as np
from scipy import sparse

from geasi_dolfinx.anatomy.filling import fill
from geasi_dolfinx.anatomy.surfaces import Surface
from geasi_dolfinx.arrays import Array, format_box, format_point
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.forward.ecg.distributed import dof_points, nearest_on_any_rank, own_cells
from geasi_dolfinx.forward.ecg.parameters import ECGParameters, bulk_per_tensor
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.fields import cell_function, cell_tag_values
from geasi_dolfinx.geometry.layout import bounding_box, input_cells
from geasi_dolfinx.geometry.ordering import morton_order
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import errors_shared

REGIONS = {"torso": 1, "lungs": 2}  # Of a torso that was filled.
_BOX_SCALE = 3.0
_TORSO_SIZE = 1 / 60  # Of its diagonal: edges of about 10 mm.
_LUNG = 0.2  # Of the body's conductivity.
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


def filled_conductivity(
    regions: dolfinx.mesh.MeshTags, body: float, comm: MPI.Comm
) -> dict[int, float]:
    """The default for each region of a filled torso. Collective."""
    has_lungs = comm.allreduce(bool(np.any(regions.values == REGIONS["lungs"])), op=MPI.LOR)
    return {REGIONS["torso"]: body} | ({REGIONS["lungs"]: _LUNG * body} if has_lungs else {})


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


def bulk_conductivity(
    V: dolfinx.fem.FunctionSpace,
    tissue: Tissue | None,
    regions: dolfinx.mesh.MeshTags | None,
    conductivity: Mapping[int, float],
    heart_region: int | None,
    parameters: ECGParameters,
) -> dolfinx.fem.Function:
    """The conductivity tensor of each torso cell: ``G_i + G_e`` in the heart. Collective."""
    mesh, gdim = V.mesh, V.mesh.geometry.dim
    scalar = np.full(len(V.dofmap.list), parameters.torso_conductivity)
    in_heart = None
    if regions is not None:
        tags = cell_tag_values(mesh, regions)
        present = set().union(*mesh.comm.allgather(np.unique(regions.values).tolist()))
        if unknown := {*conductivity, heart_region} - present - {None}:
            raise InputError(f"The torso has no region {unknown.pop()}. It has {sorted(present)}.")
        for tag, value in conductivity.items():
            if not 0 < value < np.inf:
                raise InputError(f"Region {tag} has conductivity {value}. It must be positive.")
            scalar[tags == tag] = value
        if conductivity and (rest := present - {*conductivity, heart_region}):
            warn(
                "Torso regions %s have no conductivity of their own, and get %g mS/mm.",
                sorted(rest),
                parameters.torso_conductivity,
                topic="Torso",
            )
        in_heart = None if heart_region is None else tags == heart_region
    elif conductivity or heart_region is not None:
        raise InputError("conductivity and heart_region need the torso's cell tags as regions.")
    tensors = scalar[:, None, None] * np.eye(gdim)
    if tissue is not None and not tissue.medium.is_surface:
        cells, tensor = _heart_tensors(V, tissue, in_heart)
        tensors[cells] = bulk_per_tensor(parameters) * tensor[:, :gdim, :gdim]
    return cell_function(mesh, tensors, "conductivity")


def _heart_tensors(
    V: dolfinx.fem.FunctionSpace, tissue: Tissue, in_heart: Array | None
) -> tuple[Array, Array]:
    """The torso cells in the heart, by tag or else by midpoint, and D at each."""
    medium, points = tissue.medium, dof_points(V)
    midpoints = np.mean([points[corner] for corner in V.dofmap.list.T], axis=0)
    if in_heart is None:
        low, high = medium.mesh.points.min(axis=0), medium.mesh.points.max(axis=0)
        cells = np.flatnonzero(((low <= midpoints) & (midpoints <= high)).all(axis=1))
    else:
        cells = np.flatnonzero(in_heart)
    # Tagged cells that are scar keep their region's conductivity.
    reach = (1e-6 if in_heart is None else 1.0) * medium.spacing
    located = medium.locator.project(midpoints[cells], within=reach)
    inside = located.distance <= reach
    return cells[inside], medium.tensors(located.cells[inside])
