"""Work that is shared over ranks. The runner starts each on one rank and on two, a thread each."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.measure import row
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.geometry.frame import Frame
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.draws import BeatDraws
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case
from geasi_dolfinx.inference.ecg.hypotheses.lining import NORMAL_BEAT
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import plan
from geasi_dolfinx.io.meshes.torso import read_torso
from geasi_dolfinx.priors.beats import BeatPrior

comm = MPI.COMM_WORLD


def _timed(what: str, work: Callable[[], object]) -> None:
    comm.barrier()
    start = time.perf_counter()
    work()
    seconds = comm.allreduce(time.perf_counter() - start, MPI.MAX)
    peak = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if comm.rank == 0:
        row(what, seconds, peak=peak)


def _read_torso() -> None:
    """What reading adds to the largest rank's peak memory. It must come first."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(comm.bcast(name)) / "torso.xdmf"
        if comm.rank == 0:  # Another process writes it, or its peak would be ours.
            program = f"from benchmarks.ranks import write_torso; write_torso('{path}')"
            alone = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "HYDRA"))}
            subprocess.run([sys.executable, "-c", program], check=True, env=alone)
        heart = HeartModel.of(
            Layout(comm, 50 * np.eye(4, 3), np.arange(4)[None]), np.ones(1), "ball"
        ).tissue
        comm.barrier()
        before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
        read_torso([path], heart, Frame(*[np.empty(0)] * 3, "mm", 1.0), None, [], None)
        grown = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before, MPI.MAX)
    if comm.rank == 0:
        row("reading a torso of 1,053,696 cells", time.perf_counter() - start, "memory", peak=grown)


def write_torso(path: str) -> None:
    """A box as XDMF."""
    with dolfinx.io.XDMFFile(comm, path, "w") as file:
        file.write_mesh(dolfinx.mesh.create_box(comm, [[-200] * 3, [200] * 3], [56] * 3))


def _ecg_parts(solver: geasi.EikonalSolver) -> None:
    folder, run = hearts.EXAMPLE / "ectopic", Run(np.random.default_rng(0))
    ecg = geasi.read_ecg(folder / "ecg.csv", geasi.read_electrodes(folder / "electrodes.csv"))
    case = Case(plan(behind(solver), [ecg], ["auto"], Options()), run)
    prior = BeatPrior(*case.conduction, NORMAL_BEAT.counts, NORMAL_BEAT.onsets)
    draws = BeatDraws(prior, case.heart, case.matcher, True, 0)
    case.scan.glance(), draws.draw(run, NORMAL_BEAT.draws_for_length)
    _timed("the templates of an origin", case.scan.scan)
    _timed("the draws of a normal beat", lambda: draws.draw(run, NORMAL_BEAT.draws_for_map))


def shared_work() -> None:
    """A torso from a file, geodesics, an ensemble, templates, draws, and lead fields."""
    _read_torso()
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
    _ecg_parts(solver)

    electrodes = {"RA": (-120, 50, 250), "LA": (280, 50, 250), "LL": (150, 50, -200)}
    electrodes |= {f"V{k + 1}": (30 * k, -80, 60) for k in range(6)}
    leads, corners = (
        geasi.Leads.standard(electrodes),
        np.array([(-120, -80, -200), (280, 180, 300)]),
    )
    geasi.lead_fields(dolfinx.mesh.create_box(comm, corners, [6] * 3), leads, heart=solver)
    torso = dolfinx.mesh.create_box(comm, corners, [56] * 3)
    _timed("12 lead fields, 1,053,696 cells", lambda: geasi.lead_fields(torso, leads, heart=solver))
