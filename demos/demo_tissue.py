# # A tissue that is not known
#
# Here the true speed varies by a third from place to place, but the fit is told that it is uniform.
# Trusting that, it explains the fast patches with spare sites. By default it lets the tensor vary
# smoothly round the given one, and weighs the number of sites by the evidence. The map is
# simulated, with 1 ms of noise.

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (60, 60)], (40, 40))
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
x = ufl.SpatialCoordinate(mesh)
speed = 0.6 * ufl.exp(0.3 * ufl.sin(x[0] / 9) * ufl.cos(x[1] / 11))

true, rng = geasi.Sites([(17.0, 21.0), (45.0, 41.0)], [0, 6]), np.random.default_rng(0)
points = rng.uniform(0, 60, (400, 2))
times = geasi.Wave(geasi.EikonalSolver(V, speed**2), true).at(points) + rng.normal(0, 1, 400)
data = geasi.ActivationMap(points, times)

uniform = geasi.EikonalSolver(V, 0.6**2)
trusting = geasi.fit(uniform, data, tissue="given")
print(
    f"In the given tissue: {len(trusting.sites)} sites, and a residual of {trusting.rmse:.1f} ms."
)
result = geasi.fit(uniform, data)
print(result)

# `result.tissue` is the fitted tensor, which a new solver takes. The picture sets its mean speed,
# $(\det D)^{1/4}$, beside the true one.

cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
wanted = ufl.as_vector([x[0], x[1], speed, ufl.det(result.tissue) ** 0.25])
mine = dolfinx.fem.Expression(wanted, np.array([[1 / 3, 1 / 3]])).eval(mesh, cells)[:, 0]
px, py, *speeds = np.vstack(MPI.COMM_WORLD.allgather(mine)).T

figure = Figure(figsize=(8, 3.6), layout="constrained")
panels = zip(figure.subplots(1, 2), ("true", "fitted"), speeds, (true, result.sites), strict=True)
for axes, title, values, sites in panels:
    shown = axes.tricontourf(px, py, values, np.arange(0.4, 0.86, 0.05), extend="both")
    axes.plot(*sites.positions.T, "o", color="#e69f00")
    axes.set(title=title, aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
figure.colorbar(shown, label="mm/ms")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("tissue.png", dpi=80)
