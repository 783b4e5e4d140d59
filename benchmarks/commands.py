"""Whole processes, as a user starts them."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable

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
    # An installed package has its bytecode.
    environment = os.environ | environment | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(line, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = done.stdout.split()
    return float(seconds), int(peak)


def _fit(
    what: str, target: str, verdict: Callable[[geasi.FitResult], str], *inputs: object
) -> float:
    """One row: the better of two runs, over Dijkstra as it was timed just before and after."""
    heart = geasi.example_heart()
    graph = edge_graph(
        behind(geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))).medium
    )
    runs, units = [], []
    with tempfile.TemporaryDirectory() as out:
        for _ in range(2):
            runs.append(run_geasi("fit", *inputs, "--out", out, "--overwrite"))
            units += best_times(
                lambda: dijkstra(graph, indices=range(0, 48_000, 8_000), min_only=True)
            )
        found = verdict(geasi.load_result(out))
    seconds, peak = min(runs)
    row(
        what,
        seconds,
        f"{seconds / np.mean(units):.0f} Dk of {1000 * np.mean(units):.1f} ms ({target})",
        found,
        peak,
    )
    return seconds


def _against(true: geasi.Sites) -> Callable[[geasi.FitResult], str]:
    return lambda result: hearts.verdict(result.sites, true)


def map_fit() -> None:
    """The six-site map, with kernels cached and not; and the help."""
    row("`geasi --help`", min(run_geasi("--help") for _ in range(3))[0], "≤ 0.3 s", peak=-1)
    inputs = "--mesh", hearts.COARSE, "--lat", hearts.EXAMPLE / "map.csv"
    warm = _fit("six sites from a map", "≤ 200", _against(hearts.six_sites()), *inputs)
    with tempfile.TemporaryDirectory() as out:
        seconds, peak = run_geasi("fit", *inputs, "--out", out, NUMBA_CACHE_DIR=f"{out}/cache")
    row("the same, first run", seconds, f"{seconds - warm:.0f} s more (≤ 20)", peak=peak)


def tissue_fits() -> None:
    """A measured paced map, and the hardest of the simulated ones."""
    beat, case = hearts.PACED / "beat1", hearts.CASES / "rough4"
    true = geasi.Sites(hearts.table(beat / "true_site.csv"))
    _fit(
        "a measured paced map, tissue fitted",
        "≤ 230",
        _against(true),
        "--mesh",
        hearts.PACED / "sock.vtu",
        "--lat",
        beat / "map.csv",
    )
    _fit(
        "`rough4`, tissue fitted",
        "≤ 950, 1.5 GB",
        _against(hearts.true_sites(case)),
        "--mesh",
        hearts.COARSE,
        "--lat",
        case / "map.csv",
    )


def ecg_fits() -> None:
    """An ectopic beat, and the clinical QRS."""
    case, data = hearts.CASES / "ectopic1", hearts.OXFORD
    inputs = "--ecg", case / "ecg.csv", "--electrodes", hearts.CASES.parent / "electrodes.csv"
    _fit(
        "the origin of a 12-lead ectopic beat",
        "≤ 700",
        _against(hearts.true_sites(case)),
        "--mesh",
        hearts.COARSE,
        *inputs,
    )

    def matched(result: geasi.FitResult) -> str:
        return (
            f"{result.ecg.rhythm}; correlation {np.mean(list(result.ecg.correlation.values())):.3f}"
        )

    inputs = "--ecg", data / "qrs.csv", "--electrodes", data / "electrodes.csv"
    _fit("the clinical QRS", "≤ 700", matched, "--mesh", data / "ventricles.vtu", *inputs)
