# # Recovering the pacing sites of a monodomain simulation
#
# fenicsx-beat solves $\partial_t v = \nabla \cdot (M \nabla v) + k\, v (v - a)(1 - v) + I_s$. With
# this cubic current, a plane front along an axis of $M$ travels at
# $\sqrt{2 k M}\,(\tfrac12 - a)$, which gives the eikonal model its velocities. A curved front is
# slower, and a stimulus has a size, so this is a check against different physics. The fitted
# sites then pace a second simulation. This demo needs fenicsx-beat.

from mpi4py import MPI

import beat
import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

k, a, velocity = 10.0, 0.1, np.array([0.6, 0.4])
side, step = 10.0, 0.04
mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (side, side)], [int(side / 0.1)] * 2)
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
M = ufl.as_matrix(np.diag((velocity / (0.5 - a)) ** 2 / (2 * k)).tolist())


def react(states: np.ndarray, t: float, parameters: np.ndarray, dt: float) -> np.ndarray:
    """One midpoint step of the cubic current."""
    half = states + 0.5 * dt * k * states * (states - a) * (1 - states)
    return states + dt * k * half * (half - a) * (1 - half)


def monodomain(sites: geasi.Sites) -> dolfinx.fem.Function:
    """When the potential passes one half, with these sites paced."""
    time = dolfinx.fem.Constant(mesh, 0.0)
    pacing = geasi.stimulus(mesh, sites, time, amplitude=2.0, radius=0.5, duration=0.4)
    pde = beat.MonodomainModel(time=time, mesh=mesh, M=M, I_s=pacing)
    ode = beat.odesolver.DolfinODESolver(
        dolfinx.fem.Function(V), pde.state, np.zeros(1), np.zeros(0), react, num_states=1
    )
    splitting, activation = beat.MonodomainSplittingSolver(pde, ode), dolfinx.fem.Function(V)
    activation.x.array[:], now = np.inf, min(sites.times.min(), 0.0)
    while mesh.comm.allreduce(np.isinf(activation.x.array).sum()) and now < 100:
        splitting.step((now, now := now + step))
        activation.x.array[np.isinf(activation.x.array) & (pde.state.x.array > 0.5)] = now
    return activation


def gather(rows: np.ndarray) -> np.ndarray:
    """A row for each unknown, from all ranks."""
    return np.concatenate(mesh.comm.allgather(rows[: V.dofmap.index_map.size_local]))


true = geasi.Sites(side * np.array([(0.27, 0.3), (0.75, 0.72)]), [0.0, 3.0])
simulated = monodomain(true)
points, times = gather(V.tabulate_dof_coordinates()), gather(simulated.x.array)
order = np.lexsort(points.T)  # The same points on any number of ranks.
chosen = np.random.default_rng(0).choice(order, 200, replace=False)

coarse = dolfinx.mesh.create_rectangle(
    MPI.COMM_WORLD, [(0, 0), (side, side)], [int(side / 0.4)] * 2
)
solver = geasi.EikonalSolver(
    dolfinx.fem.functionspace(coarse, ("Lagrange", 1)), np.diag(velocity**2)
)
result = geasi.fit(solver, geasi.ActivationMap(points[chosen], times[chosen]), fit_velocity=True)
print(result)

repaced = gather(monodomain(result.sites).x.array)
print(
    f"Paced from the fitted sites, it differs by {np.sqrt(np.mean((repaced - times) ** 2)):.2f} "
    "ms RMS."
)

maps = {
    "monodomain": times,
    "eikonal fit": geasi.Wave(solver, result.sites, velocity_factor=result.velocity_factor).at(
        points
    ),
    "paced from the fit": repaced,
}
figure = Figure(figsize=(11, 3.4), layout="constrained")
for axes, (title, values) in zip(figure.subplots(1, 3), maps.items(), strict=True):
    shown = axes.tricontourf(*points.T[:2], values, np.arange(-2, 23), extend="both")
    axes.set(title=title, aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
figure.colorbar(shown, label="ms")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("monodomain.png", dpi=80)
