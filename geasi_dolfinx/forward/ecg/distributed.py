"""The search for points in a mesh that stays distributed, such as a torso."""

from __future__ import annotations

from mpi4py import MPI

import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.fenics import dolfinx
from geasi_dolfinx.geometry.layout import dof_nodes, entity_nodes, owned_cells
from geasi_dolfinx.geometry.locate import locator_for
from geasi_dolfinx.geometry.splitting import as_simplices


def dof_points(V: dolfinx.fem.FunctionSpace) -> Array:
    """Three coordinates for each of this rank's P1 unknowns."""
    return in_3d(V.mesh.geometry.x[dof_nodes(V)])


def own_cells(V: dolfinx.fem.FunctionSpace) -> Array:
    """The P1 unknowns of the cells that this rank owns, as simplices."""
    return as_simplices(V.dofmap.list[: owned_cells(V.mesh)], V.mesh.topology.dim, dof_points(V))


def own_skin(V: dolfinx.fem.FunctionSpace) -> Array:
    """The P1 unknowns of the boundary facets that this rank owns. Collective."""
    mesh, tdim = V.mesh, V.mesh.topology.dim
    mesh.topology.create_connectivity(tdim - 1, tdim)
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    node_dof = np.zeros(len(mesh.geometry.x), dtype=np.int32)
    node_dof[dof_nodes(V)] = np.arange(len(dof_nodes(V)))
    return as_simplices(node_dof[entity_nodes(mesh, tdim - 1, outer)], tdim - 1, dof_points(V))


def nearest_on_any_rank(
    V: dolfinx.fem.FunctionSpace, simplices: Array, queries: Array, within: float = np.inf
) -> tuple[sparse.csr_array, Array]:
    """Project points that all ranks share onto the simplices that they hold. Collective.

    Returns the matrix from this rank's unknowns to the points, and the distances. A point's row
    is filled on exactly one rank, also where ranks meet. A rank looks only ``within`` that
    distance of its own simplices, so a larger distance is no more than a bound.
    """
    comm, points = V.mesh.comm, dof_points(V)
    matrix = sparse.csr_array((len(queries), len(points)))
    distance = np.full(len(queries), np.inf)
    low, high = queries.min(axis=0) - within, queries.max(axis=0) + within
    for outside in (*(points < low).T, *(points > high).T):
        simplices = simplices[~outside[simplices].all(axis=1)]
    if len(simplices):
        locator, order = locator_for(points, simplices)
        located = locator.project(queries, within)
        entries = locator.interpolation(located)
        matrix = sparse.csr_array(
            (entries.data, order[entries.indices], entries.indptr), shape=entries.shape
        )
        distance = located.distance
    least = np.empty_like(distance)
    comm.Allreduce(distance, least, op=MPI.MIN)
    finder = np.where(distance == least, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, finder, op=MPI.MIN)
    return sparse.diags_array(1.0 * (finder == comm.rank)) @ matrix, least
