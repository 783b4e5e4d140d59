# # Fitting a tissue in a loop of your own
#
# Three beats are paced from known places, and each is mapped at every vertex with 0.5 ms of noise.
# SciPy's L-BFGS recovers a slow patch, as a P1 field, together with the fibres' angle.
# `Wave.gradient` gives the derivative in all 1,682 unknowns by one sweep a beat. The truth is on a
# finer mesh. This demo runs on one rank, as SciPy does.

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure
from scipy.optimize import minimize

import geasi_dolfinx as geasi


def square(cells: int) -> dolfinx.fem.FunctionSpace:
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (40, 40)], (cells, cells))
    return dolfinx.fem.functionspace(mesh, ("Lagrange", 1))


def tensor(log_speed: ufl.core.expr.Expr, angle: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    fibre = ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
    return ufl.exp(2 * log_speed) * (0.09 * ufl.Identity(2) + 0.27 * ufl.outer(fibre, fibre))


def patch(x: np.ndarray) -> np.ndarray:
    return -0.7 * np.exp(-((x[0] - 24) ** 2 + (x[1] - 21) ** 2) / 40)


V, fine = square(40), dolfinx.fem.Function(square(120))
fine.interpolate(patch)
truth = geasi.EikonalSolver(fine.function_space, tensor(fine, np.radians(35)))
points, rng = V.tabulate_dof_coordinates(), np.random.default_rng(0)
paced = [geasi.Sites([place]) for place in [(4.3, 5.1), (35.6, 8.2), (17.4, 36.5)]]
maps = [dolfinx.fem.Function(V) for _ in paced]
for sites, measured in zip(paced, maps, strict=True):
    measured.x.array[:] = rng.normal(geasi.Wave(truth, sites).at(points), 0.5)

log_speed, angle = dolfinx.fem.Function(V), dolfinx.fem.Constant(V.mesh, 0.0)
solver = geasi.EikonalSolver(V, tensor(log_speed, angle))
roughness = 30 * ufl.inner(ufl.grad(log_speed), ufl.grad(log_speed)) * ufl.dx
TURN = 0.05  # Radians for each unit of the last unknown, so that all weigh about alike.


def objective(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
    log_speed.x.array[:], angle.value = unknowns[:-1], TURN * unknowns[-1]
    solver.update()
    value, slope = 0.0, np.zeros_like(unknowns)
    for sites, measured in zip(paced, maps, strict=True):
        wave = geasi.Wave(solver, sites)
        misfit = (wave.activation - measured) ** 2 * ufl.dx + roughness
        in_speed, in_angle = wave.gradient(misfit, [log_speed, angle])
        value += dolfinx.fem.assemble_scalar(dolfinx.fem.form(misfit))
        slope += np.append(in_speed.x.array, TURN * in_angle)
    return value, slope


start = np.zeros(len(points) + 1)
found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 120}).x
speeds = {"true": np.exp(patch(points.T)), "fitted": np.exp(found[:-1])}
print(f"The fibres run at {np.degrees(TURN * found[-1]):.1f}°; the truth is 35°.")
print(f"The slowest speed is {speeds['fitted'].min():.2f} of the usual; the truth is 0.50.")
print(f"The speed is {np.std(speeds['fitted'] / speeds['true']):.1%} off (RMS).")

figure = Figure(figsize=(8, 3.5), layout="constrained")
for axes, (title, speed) in zip(figure.subplots(1, 2), speeds.items(), strict=True):
    shown = axes.tricontourf(*points.T[:2], speed, np.linspace(0.45, 1.15, 15), extend="both")
    axes.plot(*np.vstack([sites.positions for sites in paced]).T, "k*")
    axes.set(title=title, aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
figure.colorbar(shown, label="factor on the speed")
figure.savefig("gradient.png", dpi=80)
