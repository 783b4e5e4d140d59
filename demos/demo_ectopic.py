# # The origin of an ectopic beat
#
# A lead is $V_l(t) = \int_\Omega G_i \nabla U(t - \phi) \cdot \nabla Z_l \, dx$. For a beat with
# one origin, the fit tries places all over the heart, and gives each vertex a probability. The ECG
# here
# is simulated, with other velocities than the fit is given, and electrodes about 10 mm off.

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

heart = geasi.example_heart()  # Rodero et al. (2021), CC BY 4.0.
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
electrodes = {
    "LA": (210, 101, 253), "RA": (-147, -79, 226), "LL": (222, 95, -217),
    "V1": (62, -70, 46), "V2": (102, -51, 41), "V3": (133, -35, 25),
    "V4": (161, -18, 4), "V5": (213, 82, 28), "V6": (178, 162, 82),
}  # fmt: skip

rng, true = np.random.default_rng(0), geasi.Sites([(110.8, 60.0, 67.9)])
real = geasi.EikonalSolver(
    V, geasi.conduction_tensor(heart.f0, heart.s0, velocity=(0.7, 0.38, 0.24))
)
moved = {name: rng.normal(place, 6) for name, place in electrodes.items()}
record = geasi.ECGModel(real, geasi.Leads.standard(moved)).simulate(
    geasi.Wave(real, true), np.arange(-10.0, 240.0)
)

# The fit gets the signals, the electrodes as they were noted, and the default velocities.

solver = geasi.EikonalSolver(V, geasi.conduction_tensor(heart.f0, heart.s0))
result = geasi.fit(
    solver, geasi.ECG(record.times, record.signals, geasi.Leads.standard(electrodes))
)
print(result)
print(f"The site is {np.linalg.norm(result.sites.positions - true.positions):.1f} mm off.")

# `origin_probability` is a `Function`. The picture sums it along the line of sight.

owned = V.dofmap.index_map.size_local
mine = np.c_[V.tabulate_dof_coordinates(), result.origin_probability.x.array][:owned]
x, y, _, probability = np.vstack(MPI.COMM_WORLD.allgather(mine)).T
figure = Figure(figsize=(9, 3.6), layout="constrained")
axes, leads = figure.subplots(1, 2)
figure.colorbar(
    axes.hexbin(x, y, probability, gridsize=35, reduce_C_function=np.sum, cmap="YlGnBu"),
    label="probability",
)
axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", label="found")
axes.plot(*true.positions.T[:2], "k+", label="true")
axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
axes.legend()
for name in "V1", "V3", "V6":
    leads.plot(result.ecg.times, result.ecg.measured[name], label=name)
    leads.plot(result.ecg.times, result.ecg.fitted[name], "k--", linewidth=1)
leads.set(title="measured, and the model (dashed)", xlabel="ms", ylabel="mV")
leads.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("ectopic.png", dpi=80)
