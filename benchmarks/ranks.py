"""Work that is shared over ranks. The runner starts each on one rank and on two, a thread each."""

import resource
import time
from collections.abc import Callable

from mpi4py import MPI

import dolfinx
import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.measure import row

comm = MPI.COMM_WORLD


def _timed(what: str, work: Callable[[], object]) -> None:
    comm.barrier()
    start = time.perf_counter()
    work()
    seconds = comm.allreduce(time.perf_counter() - start, MPI.MAX)
    peak = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if comm.rank == 0:
        row(what, seconds, peak=peak)


def shared_work() -> None:
    """Geodesics, an ensemble, and lead fields."""
    heart, sites, rows = (
        geasi.example_heart(),
        hearts.six_sites(),
        hearts.table(hearts.EXAMPLE / "map.csv"),
    )
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
    tracer, data = (
        geasi.GeodesicTracer(solver, device="cpu"),
        geasi.ActivationMap(rows[:, :3], rows[:, 3]),
    )
    geasi.Wave(solver, sites, tracer=tracer).jacobian(rows[:9, :3])
    _timed("geodesics from 52,210 vertices", geasi.Wave(solver, sites, tracer=tracer).jacobian)
    _timed("an ensemble of 4 map fits", lambda: geasi.fit(solver, data, ensemble=4))

    electrodes = {"RA": (-120, 50, 250), "LA": (280, 50, 250), "LL": (150, 50, -200)}
    electrodes |= {f"V{k + 1}": (30 * k, -80, 60) for k in range(6)}
    leads, corners = (
        geasi.Leads.standard(electrodes),
        np.array([(-120, -80, -200), (280, 180, 300)]),
    )
    geasi.lead_fields(dolfinx.mesh.create_box(comm, corners, [6] * 3), leads, heart=solver)
    torso = dolfinx.mesh.create_box(comm, corners, [56] * 3)
    _timed("12 lead fields, 1,053,696 cells", lambda: geasi.lead_fields(torso, leads, heart=solver))
