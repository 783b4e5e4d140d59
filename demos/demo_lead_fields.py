# # Lead fields under MPI
#
# A lead field solves $\nabla \cdot (G \nabla Z) = 0$ in the torso, with a unit current through the
# lead's electrodes. The torso is distributed over the ranks, so run this with any number of them:
# `mpiexec -n 2 python demo_lead_fields.py`. Here it is a plane section with a lung that
# conducts poorly, and a heart on a mesh of its own.

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

torso = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(-150, -100), (150, 100)], (120, 120))
lung = dolfinx.mesh.locate_entities(torso, 2, lambda x: np.hypot(x[0] + 85, 0.7 * x[1]) < 45)
organs = dolfinx.mesh.meshtags(torso, 2, lung, 1)

mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, -60), (70, 10)], (35, 35))
heart = geasi.EikonalSolver(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), 0.6**2)

electrodes = {"right": (-150, 0), "left": (150, 0), "front": (30, -100)}
leads = geasi.Leads(["across", "chest"], electrodes, [[-1, 1, 0], [-0.5, -0.5, 1]])
fields = geasi.lead_fields(torso, leads, heart=heart, regions=organs, conductivity={1: 0.04})

wave = geasi.Wave(heart, geasi.Sites([(10, 0)], [5]))
ecg = geasi.ECGModel(heart, fields).simulate(wave, np.arange(160.0))

# Each field is a `Function` on the torso, of which each rank holds a part.

figure = Figure(figsize=(11, 3), layout="constrained")
*panels, leads_panel = figure.subplots(1, 3)
for axes, (name, field) in zip(panels, fields.items(), strict=True):
    mine = np.c_[field.function_space.tabulate_dof_coordinates()[:, :2], field.x.array]
    shown = axes.tricontourf(*np.vstack(MPI.COMM_WORLD.allgather(mine)).T, 20)
    figure.colorbar(shown, label="1/mS", shrink=0.7)
    axes.set(title=f"lead field '{name}'", aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    leads_panel.plot(ecg.times, ecg.signals[name], label=name)
    print(f"The lead '{name}' peaks at {ecg.signals[name].max():.3f} mV.")
leads_panel.set(xlabel="ms", ylabel="mV")
leads_panel.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig("lead_fields.png", dpi=80)
