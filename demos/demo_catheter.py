# # The paper's setup 3: a left ventricle mapped by catheter
#
# The paper's patient is not public, so this is a **simulated** left bundle branch block: the
# example heart starts from two sites on the right side of its septum, and 300 points of the left
# endocardium are measured with 2 ms of noise.
#
# The least misfit $m_N = \min \sum_j (\phi(y_j) - t_j)^2$ over $N$ sites can only fall as $N$
# grows, so it cannot choose $N$ by itself. We plot it for 1 to 5 sites, and then let each method
# choose: the paper's by splitting, and the default by an information criterion.

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import support

import geasi_dolfinx as geasi

rng = np.random.default_rng(0)
heart, points = support.heart_and_surface("lv", 60 if support.options.small else 300, rng)
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
D = geasi.conduction_tensor(heart.f0, heart.s0)
solvers = {"default": geasi.EikonalSolver(V, D)}
if not support.options.small:
    solvers["paper"] = geasi.EikonalSolver(V, D, start="cell")

true = geasi.Sites([(65.6, 47.8, 48.3), (93.1, 23.6, 23.3)], [0, 8])
times = geasi.Wave(solvers["default"], true).at(points) + rng.normal(0, 2, len(points))
data = geasi.ActivationMap(points, times)

axes = support.panels(1 + len(solvers))
for (method, solver), panel in zip(solvers.items(), axes[1:], strict=True):
    counts = range(1, 2 if support.options.small else 6)
    misfits = [geasi.fit(solver, data, n, method=method, robust=False).rmse for n in counts]
    support.say(f"{method}: RMS residual in ms for 1 site and up: {np.round(misfits, 2)}")
    axes[0].plot(counts, misfits, "o-", label=method)
    title = f"{method}: map, no guess"
    support.draw_fit(panel, title, support.compare(title, solver, data, true, method=method), true)
axes[0].set(xlabel="sites", ylabel="RMS residual (ms)", ylim=0, xticks=counts)
axes[0].legend()
support.save(axes, "catheter")
