"""Store a solve, geodesics and a finite-element ECG, for comparison between numbers of ranks."""

import sys

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.parallel import thread_count

comm = MPI.COMM_WORLD
mesh = dolfinx.mesh.create_box(comm, [(0, 0, 0), (20, 20, 20)], (8, 8, 8))
V, x = dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), ufl.SpatialCoordinate(mesh)
solver = geasi.EikonalSolver(V, geasi.conduction_tensor(ufl.as_vector([1, x[2] / 10, 0])))
wave = geasi.Wave(solver, geasi.Sites([(4.1, 5.2, 6.3), (15.4, 14.5, 12.6)], [0, 3]))
points = np.random.default_rng(0).uniform(0, 20, (31, 3))
traced = geasi.GeodesicTracer(solver).trace(wave.activation, wave.sites, points, paths=True)

# With an electrode at every vertex of a line across the skin, some lie where ranks meet.
torso = dolfinx.mesh.create_box(comm, [(-20, -20, -20), (40, 40, 40)], (12, 12, 12))
line = np.linspace(-20, 40, 13)
electrodes = {f"e{i}": (a, a, 40) for i, a in enumerate(line)} | {
    f"f{i}": (-20, a, a) for i, a in enumerate(line)
}
leads = geasi.Leads(["L"], electrodes, [[1] * 13 + [-1] * 13])
ecg = geasi.ECGModel(solver, geasi.lead_fields(torso, leads, heart=solver)).simulate(
    wave, np.arange(40.0)
)

# Ghosts are included, so that they are checked too.
rows = np.vstack(
    comm.allgather(np.c_[V.tabulate_dof_coordinates().round(6) + 0, wave.activation.x.array])
)
if comm.rank == 0:
    found = {"activation": np.unique(rows, axis=0), "ecg": ecg.signals["L"]}
    found["geodesics"] = np.vstack([traced.gradient, *traced.paths])
    np.savez(sys.argv[1], ranks=comm.size, threads=thread_count(), **found)
