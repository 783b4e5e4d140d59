"""Whole processes, as a user starts them."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import dijkstra

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.measure import best_times, row
from benchmarks.solves import edge_graph
from geasi_dolfinx.api.face import behind

# A child's peak memory counts its parent's too, so a small process stands between.
_LAUNCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_geasi(*words: object, **environment: str) -> tuple[float, int]:
    """The time and the peak memory in kB of one run."""
    line = [sys.executable, "-c", _LAUNCH, sys.executable, "-m", "geasi_dolfinx", *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = done.stdout.split()
    return float(seconds), int(peak)


def map_fit() -> None:
    """The six-site map, with kernels cached and not; and the help."""
    # A child's peak memory counts this process's too, which would swamp that of the help.
    row("`geasi --help`", min(run_geasi("--help") for _ in range(3))[0], "target ≤ 0.3 s", peak=-1)
    with tempfile.TemporaryDirectory() as out:
        fit = (
            "fit",
            "--mesh",
            hearts.COARSE,
            "--lat",
            hearts.EXAMPLE / "map.csv",
            "--out",
            out,
            "--overwrite",
        )
        first, *later = (run_geasi(*fit, NUMBA_CACHE_DIR=f"{out}/cache") for _ in range(4))
        seconds, peak = min(later)
        verdict = hearts.verdict(geasi.load_result(out).sites, hearts.six_sites())
    heart = geasi.example_heart()
    graph = edge_graph(
        behind(geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))).medium
    )
    (unit,) = best_times(lambda: dijkstra(graph, indices=range(0, 48_000, 8_000), min_only=True))
    row(
        "`geasi fit`, six sites, whole process",
        seconds,
        f"{seconds / unit:.0f} Dijkstra solves (≤ 10 s)",
        verdict,
        peak,
    )
    row("the same, first run", first[0], f"{first[0] - seconds:.0f} s more (≤ 60)", peak=first[1])


def ecg_fit() -> None:
    """The clinical QRS."""
    data = hearts.OXFORD
    with tempfile.TemporaryDirectory() as out:
        inputs = "--mesh", data / "ventricles.vtu", "--electrodes", data / "electrodes.csv"
        seconds, peak = run_geasi("fit", *inputs, "--ecg", data / "qrs.csv", "--out", Path(out))
        result = geasi.load_result(out)
    found = list(result.ecg.correlation.values())
    error = f"correlation {np.mean(found):.3f}, lowest {min(found):.3f}; {len(result.sites)} sites"
    row("`geasi fit`, clinical QRS, whole process", seconds, "target ≤ 45 s", error, peak)
