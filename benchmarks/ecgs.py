"""What an ECG tells, with default options.

python -m benchmarks.ecgs [focal] [conducted] [clinical] [many_leads]
"""

import logging
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.commands import run_geasi
from benchmarks.truths.wrong_ecgs import WrongECGs
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.results.outcome import likely_set

type Beats = Iterable[tuple[Array, geasi.ECG]]
SEED = 7  # Nothing was tuned on it.
wrong_ecgs = cache(WrongECGs)


def own(draw: Callable[[np.random.Generator], tuple[Array, geasi.ECG]], count: int) -> Beats:
    """Simulated beats of one kind."""
    return (draw(np.random.default_rng([SEED, case])) for case in range(count))


def timed_fit(solver: geasi.EikonalSolver, ecg: geasi.ECG) -> tuple[geasi.FitResult, float]:
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return geasi.fit(solver, ecg), time.perf_counter() - start


def heading(*names: str) -> None:
    """Begin a table."""
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def origin_row(name: str, solver: geasi.EikonalSolver, beats: Beats) -> None:
    """A beat that is not taken for focal counts as not held."""
    points, rows = solver.function_space.tabulate_dof_coordinates(), []
    for origin, ecg in beats:
        result, seconds = timed_fit(solver, ecg)
        focal = result.origin_probability is not None
        likely = likely_set(result.origin_probability.x.array) if focal else np.ones(len(points))
        held = focal and likely[np.linalg.norm(points - origin, axis=1).argmin()]
        error = np.linalg.norm(result.sites.positions[0] - origin)
        rows.append([focal, error, held, likely.mean(), seconds])
        print(np.round(rows[-1], 2), result.ecg.reason, *result.warnings, file=sys.stderr)
    focal, error, held, share, seconds = np.transpose(rows)
    print(
        f"| {name} | {len(rows)} | {focal.sum():.0f} | {np.median(error):.1f} | {error.max():.1f} "
        f"| {held.sum():.0f} | {np.median(share):.0%} | {seconds.max():.0f} |",
        flush=True,
    )


def focal() -> None:
    """The paced beats, the shared ectopic ones, and some of our own."""
    heading(
        "beats",
        "number",
        "one site",
        "median error (mm)",
        "worst (mm)",
        "95 % set holds",
        "its median size",
        "longest (s)",
    )
    shell = geasi.EikonalSolver(hearts.p1(geasi.read_mesh(hearts.PACED / "shell.vtu").mesh), 0.36)
    electrodes = geasi.read_electrodes(hearts.PACED / "electrodes.csv")
    folders = sorted(hearts.PACED.glob("beat?"))
    origin_row(
        "paced",
        shell,
        (
            (hearts.table(f / "true_site.csv")[0], geasi.read_ecg(f / "ecg.csv", electrodes))
            for f in folders
        ),
    )
    wrong, chest, folders = (
        wrong_ecgs(False),
        wrong_ecgs(True),
        sorted(hearts.CASES.glob("ectopic?")),
    )
    origin_row(
        "ectopic",
        wrong.solver,
        (
            (hearts.true_sites(f).positions[0], geasi.read_ecg(f / "ecg.csv", wrong.electrodes))
            for f in folders
        ),
    )
    origin_row("our own", wrong.solver, own(wrong.ectopic, 40))
    origin_row("our own, in a chest", chest.solver, own(chest.ectopic, 20))


def prior_mean(wrong: WrongECGs) -> Array:
    """The mean map of normal beats, with no ECG."""
    solver = geasi.EikonalSolver(
        wrong.solver.function_space, hearts.tensor(wrong.heart, layer=True)
    )
    rng, endo = np.random.default_rng(0), hearts.surface_points(wrong.heart, "endo")
    sites = (
        geasi.Sites(rng.choice(endo, n), rng.uniform(0, 15, n)) for n in rng.integers(4, 13, 100)
    )
    return np.mean([solver.solve(drawn).x.array for drawn in sites], axis=0)


def map_row(name: str, wrong: WrongECGs, beats: Beats) -> None:
    """Errors are RMS over the vertices, a common shift aside; and then the mean over the beats."""
    prior, rows, rhythms = prior_mean(wrong), [], Counter[str]()
    for true, ecg in beats:
        result, seconds = timed_fit(wrong.solver, ecg)
        maps = result.activation_mean.x.array, prior, result.activation.x.array, 0
        rows.append(
            [
                *(np.std(true - m) for m in maps),
                hearts.rms(result.activation_spread.x.array),
                seconds,
            ]
        )
        rhythms[result.ecg.rhythm] += 1
        print(np.round(rows[-1], 1), result.ecg.reason, file=sys.stderr)
    means = np.mean(rows, axis=0)
    print(
        f"| {name} | {', '.join(f'{n} {rhythm}' for rhythm, n in rhythms.most_common())} | "
        + " | ".join(f"{value:.1f}" for value in means[:4])
        + f" | {means[4] / means[0]:.2f} | {np.max(rows, axis=0)[5]:.0f} |",
        flush=True,
    )


def conducted() -> None:
    """Normal beats, and ones with a bundle branch block."""
    heading(
        "beats",
        "taken for",
        "`activation_mean` (ms)",
        "the prior's mean",
        "`activation_time`",
        "a constant",
        "spread over error",
        "longest (s)",
    )
    wrong, chest, folders = wrong_ecgs(False), wrong_ecgs(True), sorted(hearts.CASES.glob("sinus?"))
    maps = (hearts.at_unknowns(wrong.solver, np.load(f / "true_activation.npy")) for f in folders)
    map_row(
        "sinus",
        wrong,
        zip(maps, (geasi.read_ecg(f / "ecg.csv", wrong.electrodes) for f in folders), strict=True),
    )
    map_row("our own", wrong, own(wrong.sinus, 10))
    map_row("our own, in a chest", chest, own(chest.sinus, 6))
    map_row("a block, in a chest", chest, own(chest.block, 4))


def clinical() -> None:
    """A measured normal QRS, with the subject's heart."""
    heart = geasi.read_mesh(hearts.OXFORD / "ventricles.vtu")
    ecg = geasi.read_ecg(
        hearts.OXFORD / "qrs.csv", geasi.read_electrodes(hearts.OXFORD / "electrodes.csv")
    )
    result, seconds = timed_fit(
        geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart)), ecg
    )
    found = list(result.ecg.correlation.values())
    print(
        f"\nThe clinical QRS: {result.ecg.rhythm}, {len(result.sites)} sites, mean correlation "
        f"{np.mean(found):.3f}, lowest {min(found):.3f}, {seconds:.0f} s",
        flush=True,
    )


def many_leads(count: int = 250) -> None:
    """The command's memory for a body-surface map on the fine heart."""
    wrong = wrong_ecgs(False)
    points = hearts.surface_points(wrong.heart, "epi")
    places = points.mean(axis=0) + 160 * even_directions(3, count)
    electrodes = {f"E{k}": place for k, place in enumerate(places)}
    leads = geasi.Leads(list(electrodes), electrodes, np.eye(count) - 1 / count)
    wave = geasi.Wave(wrong.solver, geasi.Sites(points[0]))
    ecg = geasi.ECGModel(wrong.solver, leads).simulate(
        wave, np.arange(-5, wave.activation.x.array.max(), 2)
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(
            folder / "ecg.csv",
            np.c_[ecg.times, *ecg.signals.values()],
            delimiter=",",
            header=",".join(["t", *electrodes]),
            comments="",
        )
        rows = [",".join([label, *map(str, place)]) for label, place in electrodes.items()]
        (folder / "electrodes.csv").write_text("\n".join(["name,x,y,z", *rows]))
        inputs = "--ecg", folder / "ecg.csv", "--electrodes", folder / "electrodes.csv"
        seconds, peak = run_geasi("fit", "--mesh", hearts.FINE, *inputs, "--out", folder / "fit")
    print(f"\n{count} leads on the fine heart: {peak / 1024:,.0f} MB, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    for part in focal, conducted, clinical, many_leads:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
