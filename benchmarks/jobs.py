"""Whole jobs beside the release, in turns; and large inputs beside small ones."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.commands import GEASI, run
from benchmarks.measure import against, row
from benchmarks.truths.scar_circuit import write_map
from geasi_dolfinx.arrays import wrapped

RELEASE = "d8dbcb0"
ROOT = Path(__file__).parents[1]
type Words = tuple[object, ...]


def _jobs(out: Path) -> dict[str, tuple[float, int, list[Words]]]:
    """Each job's target, its turns, and its commands. Some read the results in ``out``."""
    cases, roof = hearts.CASES, hearts.SHARED / "atrium" / "roof"
    cycle = json.loads((roof / "truth.json").read_text())["cycle_length"]
    heart, leads = ("--mesh", hearts.COARSE), ("--electrodes", hearts.ELECTRODES)
    atrium = "--mesh", roof.parent / "atrium.vtu", "--cycle-length", cycle
    rough = [("--lat", cases / f"rough{count}" / "map.csv") for count in (1, 2, 4)]
    first, second = (("--ecg", cases / f"ectopic{k}" / "ecg.csv") for k in (1, 2))
    further = "--ecg", cases / "patient1" / "target1.csv"
    run_in(out, "fit", *heart, *leads, *first, "--out", out / "ectopic")
    paced = "--paced", cases / "patient1" / "paced.csv"
    run_in(out, "calibrate", *heart, *leads, *paced, "--out", out / "calibrated")
    return {
        "six sites from a map": (1.5, 3, [(*heart, "--lat", hearts.EXAMPLE / "map.csv")]),
        "`rough1`, `rough2` and `rough4`": (2.5, 1, [(*heart, *own) for own in rough]),
        "`atrium/roof`": (1.5, 2, [(*atrium, "--lat", roof / "map.csv")]),
        "a 12-lead ectopic beat": (2, 3, [(*heart, *leads, *first)]),
        "another, with the first as `--patient`": (3, 3, [("--patient", out / "ectopic", *second)]),
        "a further beat of a calibrated heart": (
            1.7,
            3,
            [("--patient", out / "calibrated", *further)],
        ),
        "`rough2` on the fine heart": (4, 1, [("--mesh", hearts.FINE, *rough[1])]),
    }


def run_in(tree: Path, *words: object, module: str = "geasi_dolfinx") -> tuple[float, str]:
    """The seconds and the output of a command, with the package that lies in this folder."""
    line = ["env", "-u", "PYTHONDONTWRITEBYTECODE", sys.executable, "-m", module, *map(str, words)]
    start = time.perf_counter()
    done = subprocess.run(line, cwd=tree, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def beside_release() -> None:
    """The least time of some turns, from start to report. It needs the git history."""
    with tempfile.TemporaryDirectory() as name:
        old, new = trees = Path(name, "old"), Path(name, "new")
        old.mkdir(), new.mkdir()
        archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True)
        subprocess.run(["tar", "x", "-C", old], input=archive.stdout, check=True)
        run_in(old, module="geasi_dolfinx.cli.warm_up")
        jobs = {tree: _jobs(tree) for tree in trees}
        for what, (target, turns, commands) in jobs[new].items():
            out = "--out", Path(name, "out"), "--overwrite"
            seconds = [
                [
                    [run_in(t, "fit", *jobs[t][what][2][k], *out)[0] for t in trees]
                    for _ in range(turns)
                ]
                for k in range(len(commands))
            ]
            before, now = np.min(seconds, axis=1).sum(axis=0)
            said = (run_in(ROOT, "fit", *c, *out, module="benchmarks.counted")[1] for c in commands)
            counts = np.sum(
                [[*json.loads(text.splitlines()[-1]).values()] for text in said], axis=0
            )
            work = "{:,} solves, {:,} coarse ones, {:,} factorisations".format(*counts)
            gain = against(f"{before / now:.2f} × as fast", before / now, target, at_least=True)
            row(what, now, gain, work, peak=-1)


def large_inputs() -> None:
    """Many points, many maps, too many rows, and a circuit in a whole heart."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fit = *GEASI, "fit", "--out", folder / "out", "--overwrite", "--mesh"
        sock = hearts.SOCK / "sock.vtu"
        few, many = (run(*fit, sock, "--lat", _resampled(sock, n, folder)) for n in (500, 50_000))
        ratio = many.seconds / few.seconds
        row(
            "50,000 points on the sock",
            many.seconds,
            against(f"{ratio:.1f} × 500 points", ratio, 3),
            peak=many.peak,
        )

        sock, maps = hearts.PACED / "sock.vtu", sorted(hearts.PACED.glob("beat?/map.csv"))
        apart = sum(run(*fit, sock, "--lat", one).seconds for one in maps)
        together = run(*GEASI, "fit", "--out", folder / "all", "--mesh", sock, "--lat", *maps)
        ratio = together.seconds / apart
        text = against(f"{ratio:.2f} × their separate fits", ratio, 1.5)
        row("eight measured maps together", together.seconds, text, peak=together.peak)

        (table := folder / "map.csv").write_text("x,y,z,t\n" + "1,2,3,4\n" * 5_000_001)
        start = time.perf_counter()
        done = subprocess.run([*map(str, (*fit, sock, "--lat", table))], capture_output=True)
        seconds, said = time.perf_counter() - start, f"exit status {done.returncode}"
        row("refusing 5,000,001 rows", seconds, against(f"{seconds:.0f} s", seconds, 30), said, -1)

        cycle, true = write_map(table)
        cost = run(*fit, hearts.COARSE, "--lat", table, "--cycle-length", cycle)
        result, times = (
            geasi.load_result(folder / "out"),
            meshio.read(folder / "out/activation.vtu"),
        )
        errors = wrapped(
            (times.point_data["activation_corrected"] - true)[np.isfinite(true)], cycle
        )
        said = f"{result.mechanism}; {np.abs(errors[np.isfinite(errors)]).mean():.1f} ms off"
        text = against(f"{cost.seconds:.0f} s", cost.seconds, 60)
        row("a circuit between two scars of the example heart", cost.seconds, text, said, cost.peak)


def _resampled(sock: Path, count: int, folder: Path) -> Path:
    """The sock's measured map at random places, with 1 ms of further noise."""
    mesh, rows = meshio.read(sock), hearts.table(sock.with_name("map.csv"))
    at_vertices = np.c_[mesh.points, rows[KDTree(rows[:, :3]).query(mesh.points)[1], 3]]
    rng = np.random.default_rng(0)
    cells = rng.choice(mesh.cells_dict["triangle"], count)
    table = np.einsum("nc,nck->nk", rng.dirichlet(np.ones(3), count), at_vertices[cells])
    table[:, 3] += rng.normal(0, 1, count)
    np.savetxt(path := folder / f"{count}.csv", table, "%.4f", ",", header="x,y,z,t", comments="")
    return path
