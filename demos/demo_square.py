# # The paper's setup 1: a square
#
# The activation time $\phi$ solves $\sqrt{\nabla\phi \cdot D \nabla\phi} = 1$ with
# $\phi(x_i) = t_i$ at the sites. On a 20 mm square the speed varies periodically,
#
# $$D = \frac{I}{2.9 + \sin x + \cos y}.$$
#
# The time is measured on the boundary $\Gamma$ only, and the sites minimise
# $\int_\Gamma (\phi - \hat\phi)^2$. The study does that from a poor start, then from one site that
# splits, and then fits the two axis leads of an ECG in a box-shaped torso. All data are simulated.

from mpi4py import MPI

import dolfinx
import plane_study
import support
import ufl

import geasi_dolfinx as geasi

n = 19 if support.options.small else 49
mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (20, 20)], (n, n))
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
x = ufl.SpatialCoordinate(mesh)
D = ufl.Identity(2) / (2.9 + ufl.sin(x[0]) + ufl.cos(x[1]))

true = geasi.Sites([(6.67, 5), (15, 6.67), (8.8, 16)], [0, 5, 10])
start = geasi.Sites([(3.33, 16.4), (16, 13.3), (5, 10)], [2, 0, 5])
plane_study.run("square", V, D, true, start)
