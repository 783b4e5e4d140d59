"""How well an ECG fixes the origin of a focal beat, with default options.

python -m benchmarks.origins [CASES OF OUR OWN]
"""

import logging
import sys
import time
from collections.abc import Iterable

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.wrong_ecgs import WrongECGs
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.results.outcome import likely_set


def summarise(
    name: str, solver: geasi.EikonalSolver, beats: Iterable[tuple[Array, geasi.ECG]]
) -> None:
    """Fit each beat, and print one row. A beat that is not taken for focal counts as not held."""
    points, rows = solver.function_space.tabulate_dof_coordinates(), []
    for origin, ecg in beats:
        start, result = time.perf_counter(), geasi.fit(solver, ecg)
        focal = result.origin_probability is not None
        likely = likely_set(result.origin_probability.x.array) if focal else np.ones(len(points))
        held = focal and likely[np.linalg.norm(points - origin, axis=1).argmin()]
        error = np.linalg.norm(result.sites.positions[0] - origin)
        rows.append([focal, error, held, likely.mean(), time.perf_counter() - start])
        print(np.round(rows[-1], 2), result.ecg.reason, *result.warnings, file=sys.stderr)
    focal, error, held, share, seconds = np.transpose(rows)
    print(
        f"| {name} | {len(rows)} | {focal.sum():.0f} | {np.median(error):.1f} | {error.max():.1f} "
        f"| {held.sum():.0f} | {np.median(share):.0%} | {seconds.max():.0f} |",
        flush=True,
    )


def main(own: int = 40, seed: int = 6) -> None:
    """The paced beats, the shared ectopic ones, and some of our own."""
    print(
        "| beats | number | one site | median error (mm) | worst (mm) | 95 % set holds | its "
        "median size | longest (s) |"
    )
    print("|---" * 8 + "|")
    shell = geasi.EikonalSolver(hearts.p1(geasi.read_mesh(hearts.PACED / "shell.vtu").mesh), 0.36)
    electrodes, folders = (
        geasi.read_electrodes(hearts.PACED / "electrodes.csv"),
        sorted(hearts.PACED.glob("beat?")),
    )
    summarise(
        "paced",
        shell,
        (
            (hearts.table(f / "true_site.csv")[0], geasi.read_ecg(f / "ecg.csv", electrodes))
            for f in folders
        ),
    )
    wrong, folders = WrongECGs(), sorted(hearts.CASES.glob("ectopic?"))
    solver = geasi.EikonalSolver(hearts.p1(wrong.heart.mesh), hearts.tensor(wrong.heart))
    summarise(
        "ectopic",
        solver,
        (
            (hearts.true_sites(f).positions[0], geasi.read_ecg(f / "ecg.csv", wrong.electrodes))
            for f in folders
        ),
    )
    if own:
        summarise(
            "our own",
            solver,
            (wrong.ectopic(np.random.default_rng([seed, case])) for case in range(own)),
        )


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    main(*map(int, sys.argv[1:]))
