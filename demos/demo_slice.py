# # The paper's setup 2: a slice of the left ventricle
#
# In a ring 20 mm across, the fibre $f$ turns through the wall, from 60° to one side of the
# circumference to 60° to the other. The wave is faster along it,
#
# $$D = 0.6^2\, f \otimes f + 0.4^2\, (I - f \otimes f),$$
#
# and its time is measured on the outer ring. The ring is not convex, so geodesics hug the cavity
# and sites must be projected round it. All data are simulated.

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
gmsh.open(str(Path(__file__).parents[1] / "meshes" / "slice.geo"))
gmsh.model.mesh.generate()
ring = model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2)
gmsh.finalize()
mesh = ring.mesh
outer_ring = ring.facet_tags, ring.physical_groups["epi"].tag
grid = np.unique(np.vstack(MPI.COMM_WORLD.allgather(mesh.geometry.x[:, :2])), axis=0)

x = ufl.SpatialCoordinate(mesh)
radius = ufl.sqrt(ufl.dot(x, x))
angle = np.radians(60) * (8 - radius) / 2
f0 = (ufl.cos(angle) * ufl.perp(x) + ufl.sin(angle) * x) / radius
D = geasi.conduction_tensor(f0, velocity=(0.6, 0.4))

true = geasi.Sites([(6.1, 3.5), (-6.9, 4.0), (0.5, -7.2)], [0, 2, 4])
start = geasi.Sites([(2.5, 8.0), (-8.0, -2.0), (5.5, -6.0)], [0, 0, 0])
near = geasi.Sites([(7.86, 4.46), (-8.0, 2.33), (0.48, -9.2)], true.times)
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))

# Each method fits noise-free data from its own solver, as in the paper: a map from a start, a map
# with no guess, and the two axis leads of an ECG in a box from 2 mm off.

figure = Figure(figsize=(11, 6.6), layout="constrained")
for method, row in zip(("paper", "default"), figure.subplots(2, 3), strict=True):
    solver = geasi.EikonalSolver(V, D, start="cell" if method == "paper" else "ball")
    wave = geasi.Wave(solver, true)
    data = geasi.ActivationMap.from_function(wave.activation, on=outer_ring)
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
    figure.savefig("slice.png", dpi=80)
