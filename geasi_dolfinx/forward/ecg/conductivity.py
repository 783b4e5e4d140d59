"""The conductivity of each cell of a torso."""

from __future__ import annotations

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array, as_numbers, format_box, format_point
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx, ufl
from geasi_dolfinx.forward.ecg.parameters import ECGParameters, bulk_per_tensor
from geasi_dolfinx.forward.ecg.torso import REGIONS
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.compat import cell_nodes
from geasi_dolfinx.geometry.forms.fields import cell_tag_values, cell_values
from geasi_dolfinx.geometry.layout import owned_cells
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import errors_shared

type Conductivity = ArrayLike | ufl.core.expr.Expr  # A scalar or a tensor, in mS/mm.
type Conductivities = Conductivity | Mapping[int, Conductivity] | None  # For all, or by region.
_LUNG = 0.2  # Of the body's conductivity.


def filled_conductivity(
    regions: dolfinx.mesh.MeshTags, body: Conductivity, given: Conductivities, comm: MPI.Comm
) -> dict[int, Conductivity]:
    """Each region's conductivity in a filled torso: as given, or from the body's. Collective."""
    if not (given is None or isinstance(given, Mapping)):
        body, given = given, None
    found = {REGIONS["torso"]: body}
    if comm.allreduce(bool(np.any(regions.values == REGIONS["lungs"])), op=MPI.LOR):
        scalable = (
            body if isinstance(body, ufl.core.expr.Expr) else as_numbers(body, "conductivity")
        )
        found[REGIONS["lungs"]] = _LUNG * scalable
    return found | dict(given or {})


def bulk_conductivity(
    torso: dolfinx.mesh.Mesh,
    tissue: Tissue | None,
    regions: dolfinx.mesh.MeshTags | None,
    conductivity: Conductivities,
    heart_region: int | None,
    parameters: ECGParameters,
) -> Array:
    """The tensor of each of this rank's cells, in mS/mm: ``G_i + G_e`` in the heart. Collective."""
    by_region = conductivity if isinstance(conductivity, Mapping) else {}
    is_by_region = conductivity is None or isinstance(conductivity, Mapping)
    everywhere = np.ones(len(cell_nodes(torso)), bool)
    body = parameters.torso_conductivity if is_by_region else conductivity
    tensors = _tensors(torso, body, everywhere, "The torso")
    tags = np.full(len(everywhere), -1)
    if regions is not None:
        tags = cell_tag_values(torso, regions)
        present = set().union(*torso.comm.allgather(np.unique(regions.values).tolist()))
        if unknown := {*by_region, heart_region} - present - {None}:
            raise InputError(f"The torso has no region {unknown.pop()}. It has {sorted(present)}.")
    elif by_region or heart_region is not None:
        raise InputError("conductivity and heart_region need the torso's cell tags as regions.")
    for tag in sorted(by_region):
        tensors[tags == tag] = _tensors(torso, by_region[tag], tags == tag, f"Region {tag}")
    of_heart = {heart_region}
    if tissue is not None and not tissue.medium.is_surface:
        cells, tensor = _heart_tensors(torso, tissue, tags, heart_region)
        tensors[cells] = bulk_per_tensor(parameters) * tensor
        if by_region:
            of_heart |= {t for t in sorted(present) if _share(torso, cells, tags == t) > 0.5}
        if taken := of_heart & {*by_region}:
            raise InputError(
                f"Region {taken.pop()} is the heart, whose conductivity follows from its tensor D. "
                "Give that region none."
            )
    if by_region and (rest := present - {*by_region} - of_heart):
        warn(
            "Torso regions %s have no conductivity of their own, and get %g mS/mm.",
            sorted(rest),
            parameters.torso_conductivity,
            topic="Torso",
        )
    return tensors


def _tensors(torso: dolfinx.mesh.Mesh, given: object, cells: Array, what: str) -> Array:
    """A conductivity in the marked cells, checked, shaped (those, gdim, gdim). Collective."""
    gdim = torso.geometry.dim
    values = cell_values(torso, given, f"{what}'s conductivity")[cells]
    if values.shape[1:] not in ((), (gdim, gdim)):
        raise InputError(
            f"{what}'s conductivity has shape {values.shape[1:]}. Give a scalar, or a tensor of "
            f"shape ({gdim}, {gdim}). Values for each cell go in a DG0 Function."
        )
    if values.ndim == 1:
        sound = (values > 0) & (values < np.inf)
    else:
        skew = np.abs(values - values.transpose(0, 2, 1)).sum(axis=(1, 2))
        sound = skew <= 1e-5 * np.abs(values).sum(axis=(1, 2))
        for k in range(1, gdim + 1):
            sound &= np.linalg.det(np.nan_to_num(values[:, :k, :k], posinf=0, neginf=0)) > 0
    with errors_shared(torso.comm):
        if not sound.all():
            where = format_point(_midpoints(torso)[cells][sound.argmin(), :gdim])
            raise InputError(
                f"{what} has conductivity {values[sound.argmin()].tolist()} at {where}. It must be "
                f"{'positive' if values.ndim == 1 else 'symmetric and positive definite'}."
            )
    return values[:, None, None] * np.eye(gdim) if values.ndim == 1 else values


def _midpoints(torso: dolfinx.mesh.Mesh) -> Array:
    return np.mean([torso.geometry.x[corner] for corner in cell_nodes(torso).T], 0, dtype=float)


def _share(torso: dolfinx.mesh.Mesh, part: Array, whole: Array) -> float:
    """The share of the cells marked ``whole`` that are marked ``part``; 1 of none. Collective."""
    owned = slice(owned_cells(torso))
    both, all_ = torso.comm.allreduce(np.array([(part & whole)[owned].sum(), whole[owned].sum()]))
    return float(both / all_) if all_ else 1.0


def _heart_tensors(
    torso: dolfinx.mesh.Mesh, tissue: Tissue, tags: Array, heart_region: int | None
) -> tuple[Array, Array]:
    """Whether each torso cell is in the heart, by tag or else by midpoint; and D in those."""
    medium, midpoints, gdim = tissue.medium, _midpoints(torso), torso.geometry.dim
    low, high = medium.mesh.points.min(axis=0), medium.mesh.points.max(axis=0)
    tagged = tags == heart_region
    near = tagged | ((low <= midpoints) & (midpoints <= high)).all(axis=1)
    # Tagged cells that are scar keep the body's conductivity.
    reach = (1e-6 if heart_region is None else 1.0) * medium.spacing
    located = medium.locator.project(midpoints[near], within=reach)
    distance = np.full(len(midpoints), np.inf)
    distance[near] = located.distance
    inside = distance <= 1e-6 * medium.spacing
    if heart_region is not None:
        if (share := _share(torso, tagged, inside)) < 0.5:
            raise InputError(
                f"heart_region is {heart_region}, but that region holds {share:.0%} of the heart, "
                f"which spans {format_box(medium.mesh.points[:, :gdim])}. Give the heart's own "
                "region, or none."
            )
        inside = tagged & (distance <= reach)
    return inside, medium.tensors(located.cells[inside[near]])[:, :gdim, :gdim]
