# # A misfit of one's own
#
# Suppose that only the delays between pairs of electrodes are known,
# $d_k = \phi(a_k) - \phi(b_k)$. Anything with a residual and its Jacobian can be fitted, and a
# `Wave` gives both $\phi$ and $\partial\phi / \partial(\text{sites})$ at any points. Delays cannot
# tell the onset, so it stays where it starts. The delays here are simulated.

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import geasi_dolfinx as geasi


class Delays:
    """The misfit to delays between the points ``a`` and ``b``."""

    def __init__(self, a: np.ndarray, b: np.ndarray, measured: np.ndarray) -> None:
        self.a, self.b, self.measured = a, b, measured

    def residual(self, wave: geasi.Wave) -> np.ndarray:
        return wave.at(self.a) - wave.at(self.b) - self.measured

    def jacobian(self, wave: geasi.Wave) -> sparse.sparray:
        return wave.jacobian(self.a) - wave.jacobian(self.b)


mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (40, 40)], (40, 40))
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
solver = geasi.EikonalSolver(V, np.diag([0.6**2, 0.3**2]))

true = geasi.Sites([(27.3, 11.6)])
a, b = np.random.default_rng(0).uniform(0, 40, (2, 12, 2))
wave = geasi.Wave(solver, true)
result = geasi.fit(solver, Delays(a, b, wave.at(a) - wave.at(b)), geasi.Sites([(10, 30)]))
print(f"The site is {np.linalg.norm(result.sites.positions - true.positions):.3f} mm off.")

# `history` has the sites at each step.

figure = Figure(figsize=(4.4, 4), layout="constrained")
axes = figure.add_subplot(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
axes.plot(*np.stack([a, b]).transpose(2, 0, 1), ".-", color="#bbbbbb")
axes.plot(*np.vstack([step.sites.positions for step in result.history]).T, ".-", label="steps")
axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", label="found")
axes.plot(*true.positions.T[:2], "k+", label="true")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("own_misfit.png", dpi=80)
