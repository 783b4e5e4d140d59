"""The calls of DOLFINx that change between its releases, in one place."""

from __future__ import annotations

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import basix, dolfinx, ufl
from geasi_dolfinx.geometry.frame import Frame


def cell_nodes(mesh: dolfinx.mesh.Mesh) -> Array:
    """The geometry nodes at the corners of this rank's cells, ghosts included."""
    return mesh.geometry.dofmaps[0][:, : len(basix.geometry(mesh.basix_cell()))]


def scalar_type(mesh: dolfinx.mesh.Mesh) -> np.dtype:
    """The type of functions on a mesh: its own precision, and complex in a complex build."""
    is_complex = np.issubdtype(dolfinx.default_scalar_type, np.complexfloating)
    return np.result_type(mesh.geometry.x.dtype, np.complex64 if is_complex else np.float32)


def new_function(V: dolfinx.fem.FunctionSpace, name: str) -> dolfinx.fem.Function:
    """Zero, in the mesh's precision."""
    return dolfinx.fem.Function(V, name=name, dtype=scalar_type(V.mesh))


def require_own_tags(mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags, what: str) -> None:
    """Refuse those of another mesh, whose numbers mean other entities."""
    # Up to DOLFINx 0.11 tags keep the C++ topology, and from 0.12 a Python face of it.
    theirs, own = (getattr(t, "_cpp_object", t) for t in (tags.topology, mesh.topology))
    if theirs is not own:
        raise InputError(
            f"The tags for {what} belong to another mesh. Make them on this one, or transfer them."
        )


def is_curved(mesh: dolfinx.mesh.Mesh) -> bool:
    """Whether the cells' geometry is of more than first order."""
    return bool(mesh.geometry.cmaps[0].degree > 1)


def create_mesh(comm: MPI.Comm, points: Array, cells: Array) -> dolfinx.mesh.Mesh:
    """A distributed mesh from arrays that every rank has. Collective.

    Each rank keeps an equal run of the cells, which is compact if they are in a spatial order.
    That also spares building the dual graph for a partitioner, which has been seen to stall.
    """
    kind = "tetrahedron" if cells.shape[1] == 4 else "triangle"
    domain = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(points.shape[1],)))
    points, cells = (np.array_split(rows, comm.size)[comm.rank] for rows in (points, cells))

    def stay(*_: object) -> object:
        ranks = dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, dtype=np.int32))
        return ranks._cpp_object  # noqa: SLF001  The result goes straight to C++.

    return dolfinx.mesh.create_mesh(
        comm,
        np.ascontiguousarray(cells, dtype=np.int64),
        domain,
        np.ascontiguousarray(points, dtype=np.float64),
        stay if comm.size > 1 else None,
        max_facet_to_cell_links=None,  # Surfaces may branch.
    )


def in_double_precision(mesh: dolfinx.mesh.Mesh) -> dolfinx.mesh.Mesh:
    """The mesh, or a copy that PETSc can assemble on. It shares the topology and tags."""
    old = mesh.geometry
    if old.x.dtype == np.float64:
        return mesh
    shape = {"shape": (old.dim,), "lagrange_variant": basix.LagrangeVariant(old.cmaps[0].variant)}
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), old.cmaps[0].degree, **shape)
    geometry = dolfinx.mesh.create_geometry(
        old.index_map(),
        old.dofmaps[0],
        dolfinx.fem.coordinate_element(element.basix_element),
        np.ascontiguousarray(old.x[:, : old.dim], dtype=np.float64),
        old.input_global_indices,
    )
    # Python has no call for this.
    parts = mesh.topology._cpp_object, geometry._cpp_object  # noqa: SLF001
    return dolfinx.mesh.Mesh(dolfinx.cpp.mesh.Mesh_float64(mesh.comm, *parts), ufl.Mesh(element))


def carry_frame(mesh: dolfinx.mesh.Mesh, frame: Frame) -> None:
    """Let a mesh lead back to its file, as users hand back only a function space on it."""
    vars(mesh.ufl_domain())["geasi_frame"] = frame  # All Python faces of a mesh share its domain.


def carried_frame(mesh: dolfinx.mesh.Mesh) -> Frame | None:
    """The frame of a mesh that was read from a file."""
    return getattr(mesh.ufl_domain(), "geasi_frame", None)
