"""Run the speed benchmarks, each in a process of its own, and print one table.

python -m benchmarks [NAME...]
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import against

# The module of each benchmark, and whether it needs ../shared/data.
JOBS = {
    "solve": ("solves", True),
    "many_waves": ("solves", False),
    "gradient": ("solves", False),
    "geodesics": ("solves", False),
    "map_fit": ("commands", False),
    "tissue_fits": ("commands", True),
    "ecg_fits": ("commands", True),
    "circuits": ("commands", True),
    "patients": ("commands", True),
    "beside_release": ("jobs", True),
    "large_inputs": ("jobs", True),
    "shared_work": ("ranks", False),
    "ttcrpy": ("solves", True),
    "torchcor": ("solves", False),
    "fim_python": ("solves", True),
    "ten_times": ("solves", True),
}
ROOT = Path(__file__).parents[1]


def _rows(name: str, ranks: int = 0) -> list[list]:
    program = f"from mpi4py import MPI; from benchmarks.{JOBS[name][0]} import {name}; {name}()"
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    environment = (
        os.environ | {"OMP_NUM_THREADS": "1"} | ({"GEASI_NUM_THREADS": "1"} if ranks else {})
    )
    done = subprocess.run(
        [*launcher, sys.executable, "-c", program],
        cwd=ROOT,
        env=environment,
        capture_output=True,
        text=True,
    )
    rows = [json.loads(line[4:]) for line in done.stdout.splitlines() if line.startswith("ROW ")]
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        rows.append([f"{name}: failed", None, 0, "", ""])
    return rows


def _job(name: str) -> list[list]:
    if JOBS[name][1] and not (ROOT.parent / "shared" / "data").is_dir():
        return [[f"{name}: needs ../shared/data", None, 0, "", ""]]
    if JOBS[name][0] != "ranks":
        return _rows(name)
    rows = []
    for one, two in zip(_rows(name, 1), _rows(name, 2), strict=False):
        ratio = one[1] / two[1] if one[1] and two[1] else 0
        gain = against(f"{ratio:.2f} × faster", ratio, 1.6, at_least=True) if ratio else ""
        if one[4]:  # A row of memory.
            gain = f"{two[2] / one[2]:.2f} of the memory on each"
        rows += [[f"{one[0]}, one rank", *one[1:4], ""], [f"{two[0]}, two ranks", *two[1:4], gain]]
    return rows


if __name__ == "__main__":
    print("| what | time | peak memory | error | ratio (target) |\n|---|---|---|---|---|")
    for job in sys.argv[1:] or JOBS:
        for what, seconds, peak, error, ratio in _job(job):
            memory = f"{peak / 1024:,.0f} MB" if peak > 0 else ""
            measured = f"{seconds:.3g} s | {memory}" if seconds else " | "
            print(f"| {what} | {measured} | {error} | {ratio} |", flush=True)
