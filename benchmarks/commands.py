"""Whole processes, as a user starts them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.measure import against, row
from benchmarks.solves import dijkstra_time, in_dijkstras

# A child's peak memory counts its parent's too, so a small process stands between.
_LAUNCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
GEASI = (sys.executable, "-m", "geasi_dolfinx")
_MOST_MEMORY = 1.5 * 2**20  # kB
_ATRIUM = hearts.SHARED / "atrium"
_PATIENT = hearts.CASES / "patient1"
_PACED = "--electrodes", hearts.ELECTRODES, "--paced", _PATIENT / "paced.csv"

type Verdict = Callable[[geasi.FitResult], str]


class Cost(NamedTuple):
    """Of one run: its time, its peak memory in kB, and the time of a Dijkstra beside it."""

    seconds: float
    peak: int
    unit: float

    @property
    def dijkstras(self) -> float:
        """Its time in those."""
        return self.seconds / self.unit


def run(*words: object, **environment: str) -> Cost:
    """One command."""
    # An installed package has its bytecode.
    environment = os.environ | environment | {"PYTHONDONTWRITEBYTECODE": ""}
    line = [sys.executable, "-c", _LAUNCH, *map(str, words)]
    before = dijkstra_time()
    done = subprocess.run(line, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = done.stdout.split()
    return Cost(float(seconds), int(peak), (before + dijkstra_time()) / 2)


def _job(what: str, target: int, verdict: Verdict, out: Path, words: Sequence[object]) -> Cost:
    """One row: the better of two runs."""
    cost = min(run(*GEASI, *words, "--out", out, "--overwrite") for _ in range(2))
    _report(what, target, verdict(geasi.load_result(out)), cost)
    return cost


def _report(what: str, target: int, verdict: str, cost: Cost) -> None:
    ratio = in_dijkstras(cost.seconds, cost.unit, target)
    ratio += "; over 1.5 GB, missed" * (cost.peak > _MOST_MEMORY)
    row(what, cost.seconds, ratio, verdict, cost.peak)


def _fit(what: str, target: int, verdict: Verdict, *inputs: object) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        return _job(what, target, verdict, Path(out), ["fit", *inputs])


def _beside(true: geasi.Sites) -> Verdict:
    return lambda result: hearts.verdict(result.sites, true)


def _of_map(result: geasi.FitResult) -> str:
    return f"{result.mechanism}; left out, {result.cross_validated_median:.2f} ms median"


def map_fit() -> None:
    """The six-site map, and its first runs; and the help."""
    seconds = min(run(*GEASI, "--help").seconds for _ in range(3))
    row("`geasi --help`", seconds, against(f"{seconds:.2f} s", seconds, 0.3), peak=-1)
    inputs = "--mesh", hearts.COARSE, "--lat", hearts.EXAMPLE / "map.csv"
    warm = _fit("six sites from a map", 170, _beside(hearts.six_sites()), *inputs)
    for way, target in ("make", 2), ("pip", 12):
        with tempfile.TemporaryDirectory() as out:
            cache = {"NUMBA_CACHE_DIR": f"{out}/cache"}
            if way == "make":
                run(sys.executable, "-m", "geasi_dolfinx.cli.warm_up", **cache)
            cost = run(*GEASI, "fit", *inputs, "--out", out, **cache)
        more = cost.seconds - warm.seconds
        ratio = against(f"{more:.1f} s more", more, target)
        row(f"its first run after `{way} install`", cost.seconds, ratio, peak=cost.peak)


def tissue_fits() -> None:
    """A measured paced map, the hardest of the simulated ones, and a dense clinical one."""
    beat, case = hearts.PACED / "beat1", hearts.CASES / "rough4"
    true = geasi.Sites(hearts.table(beat / "true_site.csv"))
    inputs = "--mesh", hearts.PACED / "sock.vtu", "--lat", beat / "map.csv"
    _fit("a measured paced map", 200, _beside(true), *inputs)
    inputs = "--mesh", hearts.COARSE, "--lat", case / "map.csv"
    _fit("`rough4`", 700, _beside(hearts.true_sites(case)), *inputs)
    inputs = "--mesh", hearts.SHARED / "human-atria" / "dense.vtk", "--lat", "LAT"
    _fit("`human-atria/dense.vtk`, whole", 600, _of_map, *inputs)


def ecg_fits() -> None:
    """An ectopic beat, and the clinical QRS."""
    case, data = hearts.CASES / "ectopic1", hearts.OXFORD
    inputs = "--mesh", hearts.COARSE, "--ecg", case / "ecg.csv", "--electrodes", hearts.ELECTRODES
    _fit("a 12-lead ectopic beat", 400, _beside(hearts.true_sites(case)), *inputs)

    def matched(result: geasi.FitResult) -> str:
        correlation = np.mean(list(result.ecg.correlation.values()))
        return f"{result.ecg.rhythm}; correlation {correlation:.3f}"

    inputs = "--ecg", data / "qrs.csv", "--electrodes", data / "electrodes.csv"
    _fit("the clinical QRS", 500, matched, "--mesh", data / "ventricles.vtu", *inputs)


def circuits() -> None:
    """Re-entry over the roof, also on a finer atrium."""
    mesh, table = _ATRIUM / "atrium.vtu", _ATRIUM / "roof" / "map.csv"
    cycle = json.loads((table.parent / "truth.json").read_text())["cycle_length"]
    fit = "fit", "--cycle-length", cycle
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = folder / "out"
        usual = _job("`atrium/roof`", 500, _of_map, out, [*fit, "--mesh", mesh, "--lat", table])
        _split_in_nine(mesh, finer := folder / "finer.vtu")
        cost = run(*GEASI, *fit, "--mesh", finer, "--lat", table, "--out", out, "--overwrite")
        _for_each_cell("the same, on nine times the triangles", cost, usual, 9, _of_map, out)


def _split_in_nine(source: Path, target: Path) -> None:
    mesh = meshio.read(source)
    corners = mesh.points[mesh.cells_dict["triangle"]].astype(float)
    up = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(3) for j in range(3 - i)]
    down = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(2) for j in range(2 - i)]
    weights = np.array([(3 - i - j, i, j) for part in up + down for i, j in part]) / 3
    points, cells = np.unique(
        (weights @ corners).reshape(-1, 3).round(8), axis=0, return_inverse=True
    )
    meshio.write(target, meshio.Mesh(points, [("triangle", cells.reshape(-1, 3))]))


def _for_each_cell(
    what: str, cost: Cost, usual: Cost, cells: float, verdict: Verdict, out: Path
) -> None:
    ratio = cost.dijkstras / usual.dijkstras / cells
    text = against(f"{ratio:.2f} × the time a cell", ratio, 1.5)
    row(what, cost.seconds, text, verdict(geasi.load_result(out)), cost.peak)


def _of_patient(folder: Path) -> str:
    errors = [beat.error for beat in geasi.Patient(folder).paced]
    return f"left out, {np.median(errors):.1f} mm median"


def patients() -> None:
    """A calibration, also on the fine heart and on two ranks; and further beats."""
    true = [geasi.Sites(place) for place in hearts.table(_PATIENT / "true_targets.csv")]
    with tempfile.TemporaryDirectory() as name:
        patient, fine = Path(name) / "patient", Path(name) / "fine"
        usual = run(*GEASI, "calibrate", "--mesh", hearts.COARSE, *_PACED, "--out", patient)
        _report("calibration on ten beats", 2000, _of_patient(patient), usual)
        inputs = "--patient", patient, "--ecg", _PATIENT / "target1.csv"
        _fit("a further beat with `--patient`", 120, _beside(true[0]), *inputs)
        _in_one_process(patient, true)
        cost = run(*GEASI, "calibrate", "--mesh", hearts.FINE, *_PACED, "--out", fine)
        what = "calibration on the fine heart"
        _for_each_cell(what, cost, usual, 598_990 / 250_620, lambda _: _of_patient(fine), fine)
        launcher = Path(sys.executable).with_name("mpiexec")
        words = *GEASI, "calibrate", "--mesh", hearts.COARSE, *_PACED, "--out"
        one, two = (
            run(launcher, "-n", ranks, *words, Path(name) / ranks, GEASI_NUM_THREADS="1")
            for ranks in "12"
        )
    gain = one.dijkstras / two.dijkstras
    row("calibration, one rank", one.seconds, peak=one.peak)
    ratio = against(f"{gain:.2f} × faster", gain, 1.6, at_least=True)
    row("calibration, two ranks", two.seconds, ratio, peak=2 * two.peak)


def _in_one_process(folder: Path, true: list[geasi.Sites]) -> None:
    """The median over the targets after the first, each from its record to its result."""
    patient = geasi.Patient(folder)
    solver = patient.solver(hearts.p1(geasi.read_mesh(hearts.COARSE).mesh))
    electrodes = geasi.read_electrodes(hearts.ELECTRODES)
    times, errors = [], []
    for number, origin in enumerate(true, 1):
        start = time.perf_counter()
        ecg = geasi.read_ecg(_PATIENT / f"target{number}.csv", electrodes)
        found = geasi.fit(solver, ecg, patient=patient).sites
        times.append((time.perf_counter() - start, dijkstra_time()))
        errors.append(np.linalg.norm(found.positions - origin.positions))
    seconds, unit = np.median(times[1:], axis=0)
    error = f"{np.median(errors):.1f} mm, the median of six"
    row("the same, in a running process", seconds, in_dijkstras(seconds, unit, 15), error)
