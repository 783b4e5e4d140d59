# # Add a fit to your own DOLFINx script
#
# Your script has a mesh and a fibre field $f$, and you have times $t_j$ at some points $y_j$. A fit
# finds the sites whose wave $\phi$ has $\phi(y_j) \approx t_j$, and their number. This script runs
# as it stands, also under `mpiexec`. Its first lines stand for what you have already.

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (60, 40)], (60, 40))
f0 = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,))))
f0.interpolate(lambda x: np.vstack([np.cos(x[1] / 30), np.sin(x[1] / 30)]))

# The solver needs a P1 space and the conduction tensor, here
# $D = F^2 f \otimes f + S^2 (I - f \otimes f)$ in (mm/ms)². Any UFL tensor will do.

V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
solver = geasi.EikonalSolver(V, geasi.conduction_tensor(f0, velocity=(0.6, 0.3)))

# This map is simulated, with 1 ms of noise. For yours, call `geasi.read_map` on a table.

true, rng = geasi.Sites([(14.2, 12.5), (44.0, 27.3)], [0, 12]), np.random.default_rng(0)
points = rng.uniform((0, 0), (60, 40), (200, 2))
times = geasi.Wave(solver, true).at(points) + rng.normal(0, 1, 200)

# The fit needs no first guess.

result = geasi.fit(solver, geasi.ActivationMap(points, times))
print(result)

# `result.activation` is a `Function` in `V`, for your own forms and files. `result.save` writes the
# command's folder, with its report.

early = ufl.conditional(result.activation < 30, 1, 0) * ufl.dx(mesh, degree=2)
area = mesh.comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(early)))
print(f"{area:.0f} mm² are active by 30 ms.")
result.save("result", overwrite=True)

# A `Wave` reads the same at any points.

grid = np.mgrid[0:60:61j, 0:40:41j].reshape(2, -1)
figure = Figure(figsize=(6, 3.6), layout="constrained")
axes = figure.add_subplot(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
figure.colorbar(
    axes.tricontourf(*grid, geasi.Wave(solver, result.sites).at(grid.T), 14), label="ms"
)
axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", label="found")
axes.plot(*true.positions.T[:2], "k+", label="true")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("existing_script.png", dpi=80)
