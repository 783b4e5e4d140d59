# # Lead fields under MPI
#
# A lead field solves $\nabla \cdot (G \nabla Z) = 0$ in the torso, with a unit current through the
# lead's electrodes. The torso is distributed over the ranks, so run this with any number of them:
# `mpiexec -n 2 python demos/demo_lead_fields.py`. Here it is a plane section with a lung that
# conducts poorly, and a heart on a mesh of its own.

from mpi4py import MPI

import dolfinx
import numpy as np
import support

import geasi_dolfinx as geasi

n = 30 if support.options.small else 240
torso = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(-150, -100), (150, 100)], (n, n))
lung = dolfinx.mesh.locate_entities(torso, 2, lambda x: np.hypot(x[0] + 85, 0.7 * x[1]) < 45)
organs = dolfinx.mesh.meshtags(torso, 2, lung, 1)

mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, -60), (70, 10)], (35, 35))
heart = geasi.EikonalSolver(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), 0.6**2)

electrodes = {"right": (-150, 0), "left": (150, 0), "front": (30, -100)}
leads = geasi.Leads(["across", "chest"], electrodes, [[-1, 1, 0], [-0.5, -0.5, 1]])
fields = geasi.lead_fields(torso, leads, heart=heart, regions=organs, conductivity={1: 0.04})

wave = geasi.Wave(heart, geasi.Sites([(10, 0)], [5]))
ecg = geasi.ECGModel(heart, fields).simulate(wave, np.arange(160.0))

axes = support.panels(3)
for panel, (name, field) in zip(axes, fields.items(), strict=False):
    support.draw_field(panel, f"lead field '{name}'", field, "1/mS")
    axes[2].plot(ecg.times, ecg.signals[name], label=name)
    support.say(f"The lead '{name}' peaks at {ecg.signals[name].max():.3f} mV.")
axes[2].set(xlabel="ms", ylabel="mV")
axes[2].legend()
support.save(axes, "lead_fields")
