# # Adding a fit to a DOLFINx script
#
# Your script has a mesh and a fibre field $f$. With the conduction tensor
# $D = F^2 f \otimes f + S^2 (I - f \otimes f)$, a fit finds the sites that minimise
# $\sum_j (\phi(y_j) - t_j)^2$ over measured points $y_j$ and times $t_j$, and their number.

from mpi4py import MPI

import dolfinx
import numpy as np
import support

import geasi_dolfinx as geasi

mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (60, 40)], (60, 40))
f0 = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,))))
f0.interpolate(lambda x: np.vstack([np.cos(x[1] / 30), np.sin(x[1] / 30)]))

# These are the ten lines. The map here is simulated, with 1 ms of noise.

V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
solver = geasi.EikonalSolver(V, geasi.conduction_tensor(f0, velocity=(0.6, 0.3)))
true, rng = geasi.Sites([(14.2, 12.5), (44.0, 27.3)], [0, 12]), np.random.default_rng(0)
points = rng.uniform((0, 0), (60, 40), (200, 2))
times = geasi.Wave(solver, true).at(points) + rng.normal(0, 1, 200)
result = geasi.fit(solver, geasi.ActivationMap(points, times))
support.say(repr(result))
axes = support.panels(1)
support.draw_fit(axes[0], "fitted activation", result, true)
support.save(axes, "existing_script")
