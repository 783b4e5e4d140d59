# # The paper's setup 4: both ventricles with a fast layer
#
# The cells under the endocardium stand in for the Purkinje network, and conduct at 1.5 mm/ms in
# every direction. Six sites lie in that layer. We fit 1,000 epicardial times, and then the three
# axis leads of an ECG,
#
# $$V_l(t) = \int_\Omega G_i \nabla U(t - \phi) \cdot \nabla Z_l \, dx,$$
#
# where $U$ is the action potential and $Z_l$ the lead field in a box-shaped torso. All data are
# simulated, with no noise. `--mesh` takes a finer mesh of the same heart.

import time

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import support

import geasi_dolfinx as geasi

small, rng = support.options.small, np.random.default_rng(0)
heart, points = support.heart_and_surface("epi", 150 if small else 1000, rng)
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
D = geasi.conduction_tensor(heart.f0, heart.s0, regions=heart.regions, region_velocity={2: 1.5})
solver = geasi.EikonalSolver(V, D)

positions = [(79.4, 51.7, 6.9), (110.8, 60, 67.9), (53.6, 26.6, 102.9)]
positions += [(66.1, 75.7, 44.9), (94.6, 32.3, 27.4), (95, 35.2, 88.5)]
wave = geasi.Wave(solver, geasi.Sites(positions, [4.7, 8.2, 0.6, 1.1, 3.3, 9.4]))
true, data = wave.sites, geasi.ActivationMap(points, wave.at(points))

torso = geasi.box_torso(solver, resolution=8 if small else 32)
fields = geasi.lead_fields(torso, geasi.Leads.axes(torso), heart=solver)
ecg = geasi.ECGModel(solver, fields).simulate(wave, np.arange(-2.0, 110.0))

axes = support.panels(3)
title = "default: map, no guess"
support.draw_fit(axes[0], title, support.compare(title, solver, data, true), true)
title = "default: ECG, " + ("from the truth" if small else "told the number")
result = support.compare(title, solver, ecg, true, sites=true if small else 6)
support.draw_fit(axes[1], title, result, true)
support.draw_ecg(axes[2], "target, and fitted (dashed)", result)

# The paper's method starts from random sites. For an ECG it traces a geodesic from every vertex
# at every step, so we step its optimizer by hand, and stop after 15.

if not small:
    published = geasi.EikonalSolver(V, D, start="cell")
    guess = support.compare(
        "paper: map, random start", published, data, true, sites=6, method="paper"
    )
    begun = time.perf_counter()
    optimizer = geasi.Optimizer(published, ecg, guess.history[0].sites, step_size=0.25)
    found = optimizer.run(max_iterations=15)[optimizer.active]
    support.report(
        "paper: ECG, random start, 15 steps", solver, found, true, time.perf_counter() - begun
    )
support.save(axes, "ventricles")
