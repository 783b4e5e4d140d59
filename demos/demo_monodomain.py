# # The ECG of a monodomain simulation, and its pacing site found again
#
# fenicsx-beat solves $\partial_t v = \nabla \cdot (M \nabla v) + k\, v (v - a)(1 - v) + I_s$ in a
# slab, and `ECGModel.measure` records twelve leads at each of its steps. With this cubic current,
# a plane front along an axis of $M$ travels at $\sqrt{2 k M}\,(\tfrac12 - a)$, which gives the
# eikonal model its velocities. A curved front is slower, and a stimulus has a size, so the fit
# meets different physics: its point starts early, to make up for that size. The fitted site then
# paces a second simulation. This demo needs fenicsx-beat.

from itertools import pairwise

from mpi4py import MPI

import beat
import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

k, a, velocity = 4.0, 0.1, np.array([0.6, 0.45, 0.45])
size, times = np.array([24.0, 20.0, 4.0]), np.arange(-5, 60, 0.125)
M = ufl.as_matrix(np.diag((velocity / (0.5 - a)) ** 2 / (2 * k)).tolist())
electrodes = {"RA": (-40, 50, 10), "LA": (65, 50, 10), "LL": (25, -60, -10)}
electrodes |= {f"V{i + 1}": (-12 + 11 * i, 22 - 5 * i, 26 - (i - 2) ** 2) for i in range(6)}
leads = geasi.Leads.standard(electrodes)
CONJUGATE_GRADIENTS = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-7}


def slab(spacing: float) -> geasi.EikonalSolver:
    mesh = dolfinx.mesh.create_box(MPI.COMM_WORLD, [0 * size, size], (size / spacing).astype(int))
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    return geasi.EikonalSolver(V, np.diag(velocity**2))


def react(states: np.ndarray, t: float, parameters: np.ndarray, dt: float) -> np.ndarray:
    """One midpoint step of the cubic current."""
    half = states + 0.5 * dt * k * states * (states - a) * (1 - states)
    return states + dt * k * half * (half - a) * (1 - half)


def monodomain_ecg(solver: geasi.EikonalSolver, sites: geasi.Sites) -> geasi.ECG:
    """With these sites paced, on the solver's mesh. An action potential is 115 mV high."""
    V, model = solver.function_space, geasi.ECGModel(solver, leads)
    time = dolfinx.fem.Constant(V.mesh, 0.0)
    pacing = geasi.stimulus(V.mesh, sites, time, amplitude=1.0, radius=2.0, duration=1.0)
    pde = beat.MonodomainModel(
        time=time, mesh=V.mesh, M=M, I_s=pacing, params={"petsc_options": CONJUGATE_GRADIENTS}
    )
    ode = beat.odesolver.DolfinODESolver(
        dolfinx.fem.Function(V), pde.state, np.zeros(1), np.zeros(0), react, num_states=1
    )
    splitting, samples = beat.MonodomainSplittingSolver(pde, ode), [model.measure(pde.state)]
    for step in pairwise(times):
        splitting.step(step)
        samples.append(model.measure(pde.state))
    signals = dict(zip(model.names, 115 * np.transpose(samples), strict=True))
    return geasi.ECG(times, signals, leads, torso="none")


fine, coarse = slab(0.5), slab(1.0)
recorded = monodomain_ecg(fine, geasi.Sites([(6.5, 7.0, 4.0)]))
result = geasi.fit(coarse, recorded, 1, fit_velocity=True)
print(result)
repaced = monodomain_ecg(fine, result.sites)

figure = Figure(figsize=(11, 5), layout="constrained")
for axes, name in zip(figure.subplots(3, 4, sharex=True).T.flat, leads.names, strict=True):
    axes.plot(times, recorded.signals[name], "k", label="monodomain")
    axes.plot(result.ecg.times, result.ecg.fitted[name], label="eikonal fit")
    axes.plot(times, repaced.signals[name], "--", label="paced from the fit")
    axes.set_title(name)
figure.supxlabel("ms")
figure.supylabel("mV")
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("monodomain.png", dpi=80)
