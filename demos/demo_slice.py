# # The paper's setup 2: a slice of the left ventricle
#
# In a ring 20 mm across, the fibre $f$ turns through the wall, from 60° to one side of the
# circumference to 60° to the other. The wave is faster along it,
#
# $$D = 0.6^2\, f \otimes f + 0.4^2\, (I - f \otimes f),$$
#
# and its time is measured on the outer ring. The ring is not convex, so geodesics hug the cavity
# and sites must be projected round it. All data are simulated. This demo needs the `gmsh` extra.

import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
import plane_study
import support
import ufl

import geasi_dolfinx as geasi

with tempfile.TemporaryDirectory() as folder:
    gmsh.initialize(["gmsh", "-v", "0", *["-setnumber", "size", "0.8"] * support.options.small])
    gmsh.merge(str(Path(__file__).parents[1] / "meshes" / "slice.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.write(f"{folder}/slice.msh")
    gmsh.finalize()
    mesh = geasi.read_mesh(f"{folder}/slice.msh", unit="mm", comm=MPI.COMM_WORLD).mesh

x = ufl.SpatialCoordinate(mesh)
radius = ufl.sqrt(ufl.dot(x, x))
angle = np.radians(60) * (8 - radius) / 2
f0 = (ufl.cos(angle) * ufl.perp(x) + ufl.sin(angle) * x) / radius
D = geasi.conduction_tensor(f0, velocity=(0.6, 0.4))

facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda p: np.hypot(p[0], p[1]) > 9)
outer_ring = dolfinx.mesh.meshtags(mesh, 1, np.sort(facets), 1)

true = geasi.Sites([(6.1, 3.5), (-6.9, 4.0), (0.5, -7.2)], [0, 2, 4])
start = geasi.Sites([(2.5, 8.0), (-8.0, -2.0), (5.5, -6.0)], [0, 0, 0])
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
plane_study.run("slice", V, D, true, start, outer_ring)
