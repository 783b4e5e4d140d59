# # A loop of your own
#
# In a given tissue, `fit` alternates two things. An optimizer moves the sites to a minimum of the
# misfit. Then a site is dropped, added, split or shifted, if that raises the evidence
#
# $$p(t \mid N) = \int p(t \mid x_1, \dots, x_N)\, p(x_1, \dots, x_N) \, dx.$$
#
# `Optimizer` and `Splitter` are those two, so a loop over them reaches the same sites, and lets you
# look at each round or step in. The map is simulated on the paper's square, with 0.5 ms of noise.

from pathlib import Path

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
from dolfinx.io.gmsh import model_to_mesh
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

gmsh.initialize(["gmsh", "-v", "1"])
gmsh.open(str(Path(__file__).parents[1] / "meshes" / "square.geo"))
gmsh.model.mesh.generate()
mesh = model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2).mesh
gmsh.finalize()
solver = geasi.EikonalSolver(
    dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), np.diag([0.36, 0.16])
)

rng = np.random.default_rng(0)
true = geasi.Sites([(4.3, 5.2), (15.1, 6.4), (9.2, 16.0), (17.5, 17.0)], [0, 3, 6, 8])
points = rng.uniform(0, 20, (300, 2))
data = geasi.ActivationMap(points, rng.normal(geasi.Wave(solver, true).at(points), 0.5))

# The loop starts from one site in the middle, and ends when no change helps.

optimizer = geasi.Optimizer(solver, data, geasi.Sites([(10, 10)]), method="default")
splitter = geasi.Splitter(optimizer)
rounds = [optimizer.run()]
while splitter.improve():
    rounds.append(optimizer.run())
    print(f"{len(optimizer.sites)} sites leave {optimizer.history[-1].rmse:.2f} ms.")

fitted = geasi.fit(solver, data, tissue="given").sites
gaps = np.linalg.norm(fitted.positions[:, None] - optimizer.sites.positions, axis=2).min(axis=1)
print(f"fit finds {len(fitted)} sites, within {gaps.max():.3f} mm of the loop's.")

grid = np.mgrid[0:20:50j, 0:20:50j].reshape(2, -1)
figure = Figure(figsize=(2.4 * len(rounds), 2.6), layout="constrained")
for number, (axes, sites) in enumerate(zip(figure.subplots(1, len(rounds)), rounds, strict=True)):
    axes.tricontourf(*grid, geasi.Wave(solver, sites).at(grid.T), 12)
    axes.plot(*sites.positions.T, "o", color="#e69f00")
    axes.plot(*true.positions.T, "w+")
    axes.set(title=f"round {number}", aspect="equal", xticks=[], yticks=[])
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("own_loop.png", dpi=80)
