"""Measured beats from a known pacing electrode, each located by the command with one site.

python -m benchmarks.paced
"""

import subprocess
import sys
import tempfile

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts

KINDS = ("map.csv", "map_smoothed.csv")


def errors(beat: int, kind: str) -> tuple[float, float]:
    """How far our site, and the earliest electrode, lie from the pacing electrode."""
    folder = hearts.PACED / f"beat{beat}"
    true, rows = hearts.table(folder / "true_site.csv")[0], hearts.table(folder / kind)
    with tempfile.TemporaryDirectory() as out:
        words = "--mesh", hearts.PACED / "sock.vtu", "--lat", folder / kind, "--out", out
        line = [
            sys.executable,
            "-m",
            "geasi_dolfinx",
            "fit",
            *words,
            "--tissue",
            "fitted",
            "--sites",
            "1",
        ]
        subprocess.run(line, check=True, capture_output=True)
        found = geasi.load_result(out).sites.positions[0]
    return float(np.linalg.norm(found - true)), float(
        np.linalg.norm(rows[rows[:, 3].argmin(), :3] - true)
    )


if __name__ == "__main__":
    print("| error in mm | " + " | ".join(f"beat {b}" for b in range(1, 9)) + " | median | worst |")
    print("|---" * 11 + "|")
    for kind in KINDS:
        table = np.transpose([errors(beat, kind) for beat in range(1, 9)])
        for name, row in zip(("ours", "earliest electrode"), table, strict=True):
            print(
                f"| `{kind}`, {name} | "
                + " | ".join(f"{e:.1f}" for e in (*row, np.median(row), row.max()))
                + " |"
            )
