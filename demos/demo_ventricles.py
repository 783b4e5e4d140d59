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


def surface_points(name: str) -> np.ndarray:
    """The vertices of a marked surface, from all ranks."""
    mine = dolfinx.mesh.compute_midpoints(heart.mesh, 0, heart.surfaces[name].indices)
    return np.unique(np.vstack(MPI.COMM_WORLD.allgather(mine)), axis=0)


points = np.random.default_rng(0).choice(surface_points("epi"), 1000, replace=False)
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
D = geasi.conduction_tensor(heart.f0, heart.s0, regions=heart.regions, region_velocity={2: 1.5})
solver = geasi.EikonalSolver(V, D)

positions = [(79.4, 51.7, 6.9), (110.8, 60, 67.9), (53.6, 26.6, 102.9)]
positions += [(66.1, 75.7, 44.9), (94.6, 32.3, 27.4), (95, 35.2, 88.5)]
wave = geasi.Wave(solver, geasi.Sites(positions, [4.7, 8.2, 0.6, 1.1, 3.3, 9.4]))
true = wave.sites

result = geasi.fit(solver, geasi.ActivationMap(points, wave.at(points)))
print(result)

# With their number and their surface given, the search for sites in an ECG is global. It is
# random, and can end in a wrong minimum. These data have no noise, so the leads show that.

torso = geasi.box_torso(solver, resolution=20)
model = geasi.ECGModel(solver, geasi.lead_fields(torso, geasi.Leads.axes(torso), heart=solver))
times = np.arange(-2.0, 130.0)
ecg = model.simulate(wave, times)
for seed in range(4):
    from_ecg = geasi.fit(solver, ecg, 6, on="endo", seed=seed)
    worst = min(from_ecg.ecg.correlation.values())
    print(f"After search {seed + 1}, the worst lead correlates at {worst:.4f}.")
    if worst > 0.999:
        break
gaps = np.linalg.norm(true.positions[:, None] - from_ecg.sites.positions, axis=2).min(axis=1)
print("From three leads, each true site's nearest is", gaps.round(1), "mm away.")

# The leads cannot tell a site that fires just before the others' wave arrives. These two beats
# share five sites, and have the sixth at either end of the heart.

five = geasi.Sites(true.positions[:5], true.times[:5])
endo, others = surface_points("endo"), geasi.Wave(solver, five)
twins = []
for sixth in endo[endo[:, 2].argmin()], endo[endo[:, 2].argmax()]:
    onset = others.at([sixth])[0] - 0.5
    beat = geasi.Wave(solver, geasi.Sites([*five.positions, sixth], [*five.times, onset]))
    twins.append((sixth, np.array([*model.simulate(beat, times).signals.values()])))
apart, differ = (np.linalg.norm(first - second) for first, second in zip(*twins, strict=True))
print(f"{apart:.0f} mm apart, their leads differ by {differ / np.linalg.norm(twins[0][1]):.2%}.")

figure = Figure(figsize=(9, 3.6), layout="constrained")
axes, leads = figure.subplots(1, 2)
figure.colorbar(axes.scatter(*points.T[:2], c=wave.at(points), s=10), label="measured (ms)")
axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", label="from the map")
axes.plot(*from_ecg.sites.positions.T[:2], "s", color="#d55e00", mfc="none", label="from the ECG")
axes.plot(*true.positions.T[:2], "k+", label="true")
axes.set(title="the sites", aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
axes.legend()
for name, measured in from_ecg.ecg.measured.items():
    leads.plot(from_ecg.ecg.times, measured, label=name)
    leads.plot(from_ecg.ecg.times, from_ecg.ecg.fitted[name], "k--", linewidth=1)
leads.set(title="the ECG, and the model (dashed)", xlabel="ms", ylabel="mV")
leads.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("ventricles.png", dpi=80)
