# # The paper's setup 4: both ventricles with a fast layer
#
# The cells under the endocardium stand in for the Purkinje network, and conduct at 1.5 mm/ms in
# every direction. Six sites lie in that layer. We fit 1,000 epicardial times, and then the three
# axis leads of an ECG,
#
# $$V_l(t) = \int_\Omega G_i \nabla U(t - \phi) \cdot \nabla Z_l \, dx,$$
#
# where $U$ is the action potential and $Z_l$ the lead field in a box-shaped torso. All data are
# simulated, with no noise.

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

heart = geasi.example_heart()  # Rodero et al. (2021), CC BY 4.0.
heart.mesh.topology.create_connectivity(0, 3)
mine = dolfinx.mesh.compute_midpoints(heart.mesh, 0, heart.surfaces["epi"].indices)
rng = np.random.default_rng(0)
points = rng.choice(
    np.unique(np.vstack(MPI.COMM_WORLD.allgather(mine)), axis=0), 1000, replace=False
)
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
D = geasi.conduction_tensor(heart.f0, heart.s0, regions=heart.regions, region_velocity={2: 1.5})
solver = geasi.EikonalSolver(V, D)

positions = [(79.4, 51.7, 6.9), (110.8, 60, 67.9), (53.6, 26.6, 102.9)]
positions += [(66.1, 75.7, 44.9), (94.6, 32.3, 27.4), (95, 35.2, 88.5)]
wave = geasi.Wave(solver, geasi.Sites(positions, [4.7, 8.2, 0.6, 1.1, 3.3, 9.4]))
true = wave.sites

result = geasi.fit(solver, geasi.ActivationMap(points, wave.at(points)))
print(result)

# Three leads cannot place six sites. What they give is the map's mean, and its spread.

torso = geasi.box_torso(solver, resolution=20)
fields = geasi.lead_fields(torso, geasi.Leads.axes(torso), heart=solver)
ecg = geasi.ECGModel(solver, fields).simulate(wave, np.arange(-2.0, 110.0))
from_ecg = geasi.fit(solver, ecg, 6, rhythm="sinus")

owned = V.dofmap.index_map.size_local
error = from_ecg.activation_mean.x.array - wave.activation.x.array
both = np.c_[error, from_ecg.activation_spread.x.array][:owned]
error, spread = np.sqrt(np.mean(np.vstack(MPI.COMM_WORLD.allgather(both)) ** 2, axis=0))
print(f"From the ECG, the mean map is {error:.1f} ms RMS off, and its spread is {spread:.1f} ms.")

figure = Figure(figsize=(9, 3.6), layout="constrained")
axes, leads = figure.subplots(1, 2)
figure.colorbar(axes.scatter(*points.T[:2], c=wave.at(points), s=10), label="measured (ms)")
axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", label="found")
axes.plot(*true.positions.T[:2], "k+", label="true")
axes.set(title="from the map", aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
axes.legend()
for name, measured in from_ecg.ecg.measured.items():
    leads.plot(from_ecg.ecg.times, measured, label=name)
    leads.plot(from_ecg.ecg.times, from_ecg.ecg.fitted[name], "k--", linewidth=1)
leads.set(title="the ECG, and the model (dashed)", xlabel="ms", ylabel="mV")
leads.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("ventricles.png", dpi=80)
