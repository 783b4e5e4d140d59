# # Several beats of one atrium
#
# Each beat $b$ has its own sites and clock, but all spread in one tissue $D$:
#
# $$\sqrt{\nabla\phi_b \cdot D \nabla\phi_b} = 1.$$
#
# One wave shows the speed only along its own paths. Waves from other places cross them, so together
# they tell the tissue better, and each map gains. The three maps here are simulated, with 60 points
# each and 1 ms of noise. The true tissue has fibres and an uneven speed, of which the fit is not
# told.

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
gmsh.open(str(Path(__file__).parents[1] / "meshes" / "atrium.geo"))
gmsh.model.mesh.generate()
mesh = model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0).mesh
gmsh.finalize()
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
vertices = np.unique(np.vstack(MPI.COMM_WORLD.allgather(mesh.geometry.x)), axis=0)

x = ufl.SpatialCoordinate(mesh)
fibre = ufl.as_vector([ufl.cos(x[2] / 20), ufl.sin(x[2] / 20), 0])
speed = 0.6 * ufl.exp(0.25 * ufl.sin(x[0] / 11) * ufl.cos(x[1] / 14))
real = geasi.EikonalSolver(V, speed**2 * (ufl.Identity(3) + ufl.outer(fibre, fibre)))

rng = np.random.default_rng(0)
paced = geasi.Sites([(0, 0, 24), (31.3, 0, -5), (-26, 14, -4)], [0, 250, -40])
waves = [geasi.Wave(real, paced[beat]) for beat in range(3)]
maps = []
for wave in waves:
    points = rng.choice(vertices, 60, replace=False)
    maps.append(geasi.ActivationMap(points, rng.normal(wave.at(points), 1)))

# `fit_beats` gives a result for each map, and all have the same `tissue`.

solver = geasi.EikonalSolver(V, 0.7**2)
fits = {
    "Each alone": [geasi.fit(solver, data) for data in maps],
    "Together": geasi.fit_beats(solver, maps),
}

figure = Figure(figsize=(10, 5), layout="constrained")
roof = vertices[:, 2] > 0
for row, (title, results) in zip(figure.subplots(2, 3), fits.items(), strict=True):
    errors = [
        geasi.Wave(geasi.EikonalSolver(V, result.tissue), result.sites).at(vertices)
        - wave.at(vertices)
        for result, wave in zip(results, waves, strict=True)
    ]
    print(f"{title}, the maps are {np.sqrt(np.mean(np.square(errors))):.2f} ms RMS off.")
    for beat, (axes, error) in enumerate(zip(row, errors, strict=True)):
        shown = axes.scatter(
            *vertices[roof, :2].T, c=error[roof], s=14, cmap="RdBu", vmin=-8, vmax=8
        )
        axes.set(title=f"{title}: beat {beat + 1}", aspect="equal", xticks=[], yticks=[])
figure.colorbar(shown, ax=figure.axes, label="error, seen from the roof (ms)")
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("beats.png", dpi=80)
