# # The paper's setup 3: a left ventricle mapped by catheter
#
# The paper's patient is not public, so this is a **simulated** left bundle branch block: the
# example heart starts from two sites on the right side of its septum, and 300 points of the left
# endocardium are measured with 2 ms of noise.
#
# The least misfit $m_N = \min \sum_j (\phi(y_j) - t_j)^2$ over $N$ sites can only fall as $N$
# grows, so it cannot choose $N$ by itself. The fit weighs each count by its evidence
# instead.

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

heart = geasi.example_heart()  # Rodero et al. (2021), CC BY 4.0.
heart.mesh.topology.create_connectivity(0, 3)
mine = dolfinx.mesh.compute_midpoints(heart.mesh, 0, heart.surfaces["lv"].indices)
rng = np.random.default_rng(0)
points = rng.choice(
    np.unique(np.vstack(MPI.COMM_WORLD.allgather(mine)), axis=0), 300, replace=False
)
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
solver = geasi.EikonalSolver(V, geasi.conduction_tensor(heart.f0, heart.s0))

true = geasi.Sites([(65.6, 47.8, 48.3), (93.1, 23.6, 23.3)], [0, 8])
times = geasi.Wave(solver, true).at(points) + rng.normal(0, 2, len(points))
data = geasi.ActivationMap(points, times)
result = geasi.fit(solver, data)
print(result)

counts = [1, 2, 3]
misfits = [geasi.fit(solver, data, n, tissue="given", robust=False).rmse for n in counts]

figure = Figure(figsize=(8, 3.6), layout="constrained")
curve, axes = figure.subplots(1, 2)
curve.plot(counts, misfits, "o-")
curve.set(xlabel="sites", ylabel="RMS residual (ms)", ylim=0, xticks=counts)
figure.colorbar(axes.scatter(*points.T[:2], c=times, s=12), label="measured (ms)")
axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", label="found")
axes.plot(*true.positions.T[:2], "k+", label="true")
axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("catheter.png", dpi=80)
