"""A solve and a fit against a closed form. As a program, for each ghost mode."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import geasi_dolfinx as geasi
from tests import shapes


def mesh_of(kind, dtype=np.float64, **options):
    dim = 2 if kind == "quadrilateral" else 3
    make = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    corners = np.array([[0, 0, 0], [40, 32, 12]])[:, :dim]
    cell = getattr(dolfinx.mesh.CellType, kind)
    return make(MPI.COMM_WORLD, corners, [14, 11, 4][:dim], cell, dtype=dtype, **options)


def check(mesh):
    dim = mesh.topology.dim
    V = shapes.p1(mesh)
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    tags = dolfinx.mesh.meshtags(mesh, dim, cells, 2)
    D = geasi.conduction_tensor(
        ufl.as_vector([1, 0, 0][:dim]), regions=tags, region_velocity={2: (0.6, 0.4)}, mesh=mesh
    )
    solver = geasi.EikonalSolver(V, D)
    site = np.array([15.0, 13.0, 5.0][:dim])
    exact = shapes.cone(shapes.coordinates(V), site, np.diag([0.36, 0.16, 0.16][:dim]))
    activation = solver.solve(geasi.Sites(site))
    np.testing.assert_allclose(activation.x.array, exact, rtol=0.12, atol=0.7)  # First order.
    data = geasi.ActivationMap.from_function(activation, on=tags)
    result = geasi.fit(solver, data, geasi.Sites(site + 2), tissue="given", on=tags)
    np.testing.assert_allclose(result.sites.positions[0], site, atol=0.3)
    np.testing.assert_allclose(result.activation.x.array, activation.x.array, atol=1)
    np.testing.assert_allclose(result.tissue.x.array, D.x.array, atol=1e-5)
    assert geasi.GeodesicTracer(solver).project_gradient(activation).x.array.any()


if __name__ == "__main__":
    for mode in dolfinx.mesh.GhostMode:
        for kind in "tetrahedron", "hexahedron":
            check(mesh_of(kind, ghost_mode=mode))
            print("checked")
