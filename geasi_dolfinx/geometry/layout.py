"""A mesh as flat arrays that every rank holds whole, and its link to a distributed P1 space."""

from __future__ import annotations

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array, format_point, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import basix, dolfinx
from geasi_dolfinx.geometry.compat import carried_frame, cell_nodes, is_curved, new_function
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.geometry.ordering import inverse_permutation, morton_order, sort_cells
from geasi_dolfinx.geometry.splitting import as_simplices
from geasi_dolfinx.notes import warn


def owned_cells(mesh: dolfinx.mesh.Mesh) -> int:
    """How many cells this rank owns."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def allgather(comm: MPI.Comm, values: Array) -> Array:
    """The rows of all ranks, in rank order. Collective."""
    return values if comm.size == 1 else np.concatenate(comm.allgather(values))


def require_one_kind(mesh: dolfinx.mesh.Mesh) -> None:
    """Refuse a mesh of lines, or one with several kinds of cell."""
    if mesh.topology.dim < 2 or len(mesh.geometry.dofmaps) > 1:
        kinds = "intervals" if mesh.topology.dim < 2 else "several kinds of cell"
        raise InputError(f"The mesh has {kinds}. Give surface or volume cells of one kind.")


def input_cells(mesh: dolfinx.mesh.Mesh) -> Array:
    """For each of this rank's cells, its row in the array that the mesh was made from."""
    return np.asarray(mesh.topology.original_cell_index)


def input_vertices(V: dolfinx.fem.FunctionSpace) -> Array:
    """For each of this rank's P1 unknowns, its row in the points that the mesh was made from."""
    return np.asarray(V.mesh.geometry.input_global_indices)[dof_nodes(V)]


def vertex_inputs(mesh: dolfinx.mesh.Mesh) -> Array:
    """For each of this rank's vertices, its row in the points that the mesh was made from."""
    index_map, tdim = mesh.topology.index_map(0), mesh.topology.dim
    inputs = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    nodes = np.asarray(mesh.geometry.input_global_indices)[cell_nodes(mesh)]
    inputs[mesh.topology.connectivity(tdim, 0).array] = nodes.ravel()
    return inputs


def entity_nodes(mesh: dolfinx.mesh.Mesh, dim: int, entities: Array) -> Array:
    """The geometry nodes at the corners of some entities."""
    sizes = set(map(len, basix.topology(mesh.basix_cell())[dim]))
    if len(sizes) > 1:
        raise InputError(
            "DOLFINx cannot list the facets of prisms or pyramids, as they are of two kinds. Tag "
            "vertices or cells instead."
        )
    return dolfinx.mesh.entities_to_geometry(mesh, dim, entities.astype(np.int32))[:, : sizes.pop()]


def dof_nodes(V: dolfinx.fem.FunctionSpace) -> Array:
    """The geometry node of each of this rank's P1 unknowns."""
    index_map = V.dofmap.index_map
    nodes = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    nodes[V.dofmap.list.ravel()] = cell_nodes(V.mesh).ravel()
    return nodes


def is_p1(V: dolfinx.fem.FunctionSpace) -> bool:
    """Whether it is a scalar, continuous P1 or Q1 space."""
    element = V.ufl_element()
    return (
        element.reference_value_shape == ()
        and element.element_family == basix.ElementFamily.P
        and element.degree == 1
        and not element.discontinuous
    )


def require_p1(V: dolfinx.fem.FunctionSpace) -> None:
    """Refuse anything but a scalar, continuous P1 or Q1 space."""
    cure = 'Pass dolfinx.fem.functionspace(mesh, ("Lagrange", 1)).'
    if not isinstance(V, dolfinx.fem.FunctionSpace):
        raise InputError(f"Expected a P1 function space, not a {type(V).__name__}. {cure}")
    require_one_kind(V.mesh)
    if not is_p1(V):
        raise InputError(f"The function space is not scalar, continuous P1. {cure}")


class Layout:
    """All vertices and cells of a mesh, in spatial order, on every rank.

    The commands need no more than this, and so spare DOLFINx the building of a mesh.

    Attributes:
        points: Three coordinates a vertex.
        cells: The ascending vertices of each cell.
        input_index: Each vertex's number in the mesh's input.
        frame: The way back to the mesh's file, if it was read from one.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        points: Array,
        cells: Array,
        inputs: Array | None = None,
        frame: Frame | None = None,
    ) -> None:
        self.comm, self.gdim, points = comm, points.shape[1], in_3d(points)
        inputs = np.arange(len(points)) if inputs is None else inputs
        self._vertex_order = morton_order(points, inputs).astype(np.int32)
        self.points, self.input_index = points[self._vertex_order], inputs[self._vertex_order]
        self.cells, self._cell_order = sort_cells(cells, inverse_permutation(self._vertex_order))
        self.frame = frame and frame.following(self.input_index, self.points[:, : self.gdim])

    @staticmethod
    def as_ordered(whole: Layout, vertices: Array, cells: Array) -> Layout:
        """Other cells on some ascending vertices of a layout. Both keep their order."""
        part = Layout.__new__(Layout)
        part.comm, part.gdim, part.frame = whole.comm, whole.gdim, None
        part.points, part.input_index, part.cells = whole.points[vertices], vertices, cells
        return part

    def in_input_order(self, values: Array) -> Array:
        """Rows for the vertices, in the order of the mesh's input."""
        return values[np.argsort(self.input_index, kind="stable")]

    def format_length(self, length: float) -> str:
        """A length for a message; with mm, if the mesh's unit is known."""
        return f"{length:.3g} mm" if self.frame else f"{length:.3g}"

    def format_place(self, point: Array) -> str:
        """A point for a message, in the unit of the mesh's file."""
        frame = self.frame
        point = point[: self.gdim]
        return f"{format_point(point / frame.scale)} {frame.unit}" if frame else format_point(point)

    def gather_cells(self, values: Array) -> Array:
        """A row for each of its cells, from rows for those that this rank was given. Collective."""
        return values.take(self._cell_order, axis=0)


class SpaceLayout(Layout):
    """The layout of a P1 space, perhaps distributed, with its cells as simplices. Collective.

    Attributes:
        dof_vertex: The vertex of each of this rank's unknowns.
        pieces: How many simplices each of the mesh's cells is split into.
    """

    def __init__(self, V: dolfinx.fem.FunctionSpace) -> None:
        require_p1(V)
        self.V, comm = V, V.mesh.comm
        if is_curved(V.mesh):
            warn("The mesh has curved cells; they are treated as straight.", topic="Cells")
        index_map = V.dofmap.index_map
        self._owned = index_map.size_local
        nodes = dof_nodes(V)
        points = allgather(
            comm, V.mesh.geometry.x[nodes[: self._owned], : V.mesh.geometry.dim].astype(float)
        )
        if not np.isfinite(points).all():
            raise InputError("The mesh has NaN or infinite coordinates. Repair it.")
        inputs = np.asarray(V.mesh.geometry.input_global_indices)[nodes[: self._owned]]
        numbers = index_map.local_to_global(np.arange(len(nodes), dtype=np.int32))
        cells = allgather(comm, numbers.astype(np.int32)[V.dofmap.list[: owned_cells(V.mesh)]])
        simplices = as_simplices(cells, V.mesh.topology.dim, points)
        self.pieces = len(simplices) // len(cells)
        super().__init__(comm, points, simplices, allgather(comm, inputs), carried_frame(V.mesh))
        self.dof_vertex = inverse_permutation(self._vertex_order)[numbers]

    def gather_cells(self, values: Array) -> Array:
        whole = allgather(self.comm, values[: owned_cells(self.V.mesh)])
        return whole.take(self._cell_order // self.pieces, axis=0)

    def scatter_cells(self, values: Array) -> Array:
        """The rows of this rank's cells, ghosts included, from the means of their simplices'."""
        index_map = self.V.mesh.topology.index_map(self.V.mesh.topology.dim)
        mine = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        rows = inverse_permutation(self._cell_order).reshape(-1, self.pieces)
        return np.asarray(values[rows[index_map.local_to_global(mine)]].mean(axis=1))

    def gather(self, function: dolfinx.fem.Function) -> Array:
        """One value a vertex, from a scalar P1 function on the same mesh. Collective."""
        if not isinstance(function, dolfinx.fem.Function) or (
            function.function_space.mesh is not self.V.mesh
        ):
            raise InputError("Expected a Function on the solver's mesh. Interpolate it there.")
        require_p1(function.function_space)
        values = np.empty(len(self.dof_vertex))
        values[self.V.dofmap.list] = function.x.array.real[function.function_space.dofmap.list]
        return allgather(self.comm, values[: self._owned])[self._vertex_order]

    def function(self, values: Array, name: str) -> dolfinx.fem.Function:
        """The function with the given vertex values."""
        function = new_function(self.V, name)
        function.x.array[:] = values[self.dof_vertex]
        return function

    def gather_entities(self, dim: int, entities: Array) -> Array:
        """The ascending vertices of mesh entities that the ranks name, each once. Collective."""
        mesh = self.V.mesh
        mesh.topology.create_connectivity(dim, mesh.topology.dim)
        node_vertex = np.zeros(len(mesh.geometry.x), dtype=np.int32)
        node_vertex[dof_nodes(self.V)] = self.dof_vertex
        corners = allgather(self.comm, node_vertex[entity_nodes(mesh, dim, entities)])
        return np.unique(np.sort(as_simplices(corners, dim, self.points), axis=1), axis=0)


def bounding_box(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    """The lowest and highest coordinates on any rank. Collective."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    lows = mesh.comm.allgather(x.min(axis=0, initial=np.inf))
    highs = mesh.comm.allgather(x.max(axis=0, initial=-np.inf))
    return np.min(lows, axis=0), np.max(highs, axis=0)
