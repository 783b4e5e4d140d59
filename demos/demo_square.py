# # The paper's setup 1: a square
#
# The activation time $\phi$ solves $\sqrt{\nabla\phi \cdot D \nabla\phi} = 1$ with
# $\phi(x_i) = t_i$ at the sites. On a 20 mm square the speed varies periodically,
#
# $$D = \frac{I}{2.9 + \sin x + \cos y}.$$
#
# The time is measured on the boundary $\Gamma$ only, and the sites minimise
# $\int_\Gamma (\phi - \hat\phi)^2$. All data are simulated.

import time
from pathlib import Path

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
import ufl
from dolfinx.io.gmsh import model_to_mesh
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

gmsh.initialize(["gmsh", "-v", "1"])
gmsh.open(str(Path(__file__).parents[1] / "meshes" / "square.geo"))
gmsh.model.mesh.generate()
mesh = model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2).mesh
gmsh.finalize()
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
x = ufl.SpatialCoordinate(mesh)
D = ufl.Identity(2) / (2.9 + ufl.sin(x[0]) + ufl.cos(x[1]))

true = geasi.Sites([(6.67, 5), (15, 6.67), (8.8, 16)], [0, 5, 10])
start = geasi.Sites([(3.33, 16.4), (16, 13.3), (5, 10)], [2, 0, 5])
near = geasi.Sites([(8.43, 5.96), (13.29, 7.7), (8.78, 14.0)], true.times)
grid = np.mgrid[0:20:50j, 0:20:50j].reshape(2, -1).T

# Each method fits noise-free data from its own solver, as in the paper: a map from a start, a map
# with no guess, and the two axis leads of an ECG in a box from 2 mm off.

figure = Figure(figsize=(11, 6.6), layout="constrained")
for method, row in zip(("paper", "default"), figure.subplots(2, 3), strict=True):
    solver = geasi.EikonalSolver(V, D, start="cell" if method == "paper" else "ball")
    wave = geasi.Wave(solver, true)
    data = geasi.ActivationMap.from_function(wave.activation)
    torso = geasi.box_torso(solver)
    fields = geasi.lead_fields(torso, geasi.Leads.axes(torso), heart=solver)
    ecg = geasi.ECGModel(solver, fields).simulate(
        wave, np.arange(-3, wave.at(grid).max() + 3, 0.25)
    )

    fits = {
        "map, from a start": (data, start),
        "map, no guess": (data, "auto"),
        "ECG, from 2 mm off": (ecg, near),
    }
    for axes, (title, (measured, sites)) in zip(row, fits.items(), strict=True):
        begun = time.perf_counter()
        result = geasi.fit(solver, measured, sites, method=method)
        seconds = time.perf_counter() - begun
        gaps = np.linalg.norm(true.positions[:, None] - result.sites.positions, axis=2)
        print(
            f"{method}: {title}: {len(result.sites)} of 3 sites, within "
            f"{gaps.min(axis=1).max():.2f} mm, in {seconds:.1f} s"
        )

        axes.scatter(*grid.T, c=geasi.Wave(solver, result.sites).at(grid), s=30, marker="s")
        axes.plot(
            *np.vstack([step.sites.positions for step in result.history]).T, "w.", markersize=2
        )
        axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", label="found")
        axes.plot(*true.positions.T[:2], "k+", label="true")
        axes.set(title=f"{method}: {title}", aspect="equal")
figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("square.png", dpi=80)
