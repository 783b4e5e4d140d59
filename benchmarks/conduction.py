"""Beats that come down the conduction system, with default options.

python -m benchmarks.conduction [PART ...], of the parts that its last lines list.
"""

import json
import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401  It must be loaded before DOLFINx.

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import geasi_dolfinx as geasi
from benchmarks import hearts, labs
from benchmarks.ecgs import heading, timed_fit
from benchmarks.truths import purkinje
from geasi_dolfinx.anatomy.segments import place_of
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array

SEED = 8  # Nothing was tuned on it.
OWN = 30
SETS, NEAR = 10, 15.0


class Beat(NamedTuple):
    """A record with its heart, and the true times in the order of the mesh's file."""

    solver: geasi.EikonalSolver
    ecg: geasi.ECG
    pattern: str
    activation: Array
    repolarisation: Array


def shared_twins() -> Iterator[Beat]:
    """Those of a separate program."""
    electrodes = geasi.read_electrodes(hearts.ELECTRODES)
    for folder in sorted(hearts.CASES.glob("twin?")):
        maps = (np.load(folder / f"true_{name}.npy") for name in ("activation", "repolarisation"))
        pattern = json.loads((folder / "truth.json").read_text())["pattern"]
        ecg = geasi.read_ecg(folder / "ecg.csv", electrodes)
        yield Beat(labs.heart(hearts.COARSE), ecg, pattern, *(m.astype(float) for m in maps))


def as_beat(twin: purkinje.Twin) -> Beat:
    """One of our own, as a user would give it."""
    signals = dict(zip(purkinje.LEADS, twin.table[:, 1:].T, strict=True))
    ecg = geasi.ECG(twin.table[:, 0], signals, geasi.Leads.standard(twin.electrodes, [*signals]))
    return Beat(labs.solver_of(purkinje.read(twin.mesh)), ecg, *twin[3:6])


def twin_row(name: str, beats: Iterable[Beat]) -> None:
    """Errors are RMS over the vertices, a common shift aside; and then the mean over the beats."""
    rows = []
    for solver, ecg, pattern, *maps in beats:
        result, seconds = timed_fit(solver, ecg)
        activation, recovery = (hearts.at_unknowns(solver, own) for own in maps)
        error = result.activation_mean.x.array - activation
        within = np.mean(np.abs(error - error.mean()) < 2 * result.activation_spread.x.array)
        found = result.repolarisation_time
        rank = 0 if found is None else spearmanr(found.x.array, recovery).statistic
        is_right, chance = result.pattern == pattern, result.pattern_probability[result.pattern]
        is_sure = chance > 0.95 and not is_right
        rows.append([is_right, is_sure, error.std(), activation.std(), within, rank, seconds])
        said = result.pattern, round(chance, 2), np.round(rows[-1][2:], 2), result.caveat or ""
        print(pattern, *said, file=sys.stderr, flush=True)
    right, sure, error, constant, within, rank, seconds = np.transpose(rows)
    print(
        f"| {name} | {right.sum():.0f} of {len(rows)} | {sure.sum():.0f} | {error.mean():.1f} "
        f"| {constant.mean():.1f} | {within.mean():.0%} | {rank.mean():.2f} "
        f"| {seconds.max():.0f} |",
        flush=True,
    )


def twins() -> None:
    """Simulated beats, with their patterns and both maps."""
    errors = "`activation_mean` (ms)", "a constant", "within two spreads"
    verdicts = "pattern right", "wrong at over 95 %"
    heading("beats", *verdicts, *errors, "repolarisation, rank correlation", "longest (s)")
    twin_row("twins", shared_twins())
    twin_row("our own", (as_beat(purkinje.twin(SEED, case)) for case in range(OWN)))


def measured() -> None:
    """Two measured normal beats, each on its subject's own heart."""
    match = "map beside the mean", "leads", "T wave"
    heading("beat", "pattern", "sites from the endocardium (mm)", *match, "time (s)")
    for name, folder, mesh, record, electrodes in (
        ("DTI004", hearts.OXFORD, "ventricles.vtu", "beat.csv", "electrodes.csv"),
        ("ECGSIM", labs.ECGSIM, "heart_surface.vtu", "reference_ecg.csv", "electrodes_12lead.csv"),
    ):
        solver = labs.heart(folder / mesh)
        ecg = geasi.read_ecg(folder / record, geasi.read_electrodes(folder / electrodes))
        result, seconds = timed_fit(solver, ecg)
        heart = behind(solver)
        gap = KDTree(heart.layout.points[heart.endocardium]).query(result.sites.positions)[0].max()
        alike = np.corrcoef(result.activation.x.array, result.activation_mean.x.array)[0, 1]
        leads, t_wave = (
            np.mean([*fit.correlation.values()]) for fit in (result.ecg, result.t_wave)
        )
        print(result.pattern_probability, *result.warnings, file=sys.stderr)
        print(
            f"| {name} | {result.pattern}, {result.pattern_probability[result.pattern]:.0%} "
            f"| {gap:.1f} | {alike:.2f} | {leads:.3f} | {t_wave:.2f} | {seconds:.0f} |",
            flush=True,
        )


def usual() -> None:
    """The default normal beat of the example heart."""
    solver = labs.heart(hearts.COARSE)
    heart, wave = behind(solver), geasi.Wave(solver, geasi.conduction_system(solver))
    points = heart.layout.points
    outer, times = heart.marks["epi"], wave.at(points) - wave.sites.times.min()
    first, last = outer[times[outer].argmin()], times.argmax()
    start, end = map(place_of, heart.atlas(points[[first, last]]))
    print(
        f"\nThe default normal beat breaks through at {times[first]:.0f} ms in the {start}, and "
        f"ends at {times[last]:.0f} ms in the {end}.",
        flush=True,
    )


def found_within(found: Array, true: Array) -> int:
    """How many true sites have one of their own among those found, within 15 mm."""
    is_far = cdist(true, found) > NEAR
    return int(np.sum(~is_far[linear_sum_assignment(is_far)]))


def setup_4() -> None:
    """Six random sites on the endocardium, over the fast layer, with no noise."""
    heart = geasi.example_heart()
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart, layer=True))
    torso, endo = geasi.box_torso(solver), hearts.surface_points(heart, "endo")
    box = geasi.lead_fields(torso, geasi.Leads.axes(torso), heart=solver)
    twelve = geasi.Leads.standard(geasi.read_electrodes(hearts.ELECTRODES))
    heading("leads", "sites within 15 mm", "mean", "random sites", "longest (s)")
    for name, leads in ("the box's three", box), ("twelve", twelve):
        rows = []
        for case in range(SETS):
            rng = np.random.default_rng([SEED, case])
            true = geasi.Sites(rng.choice(endo, 6), rng.uniform(0, 10, 6))
            wave = geasi.Wave(solver, true)
            ecg = geasi.ECGModel(solver, leads).simulate(wave, np.arange(-2.0, 130.0))
            start = time.perf_counter()
            result = geasi.fit(solver, ecg, 6, on="endo")
            seconds = time.perf_counter() - start
            by_luck = [found_within(rng.choice(endo, 6), true.positions) for _ in range(200)]
            right = found_within(result.sites.positions, true.positions)
            rows.append([right, np.mean(by_luck), seconds])
            worst = min(result.ecg.correlation.values())
            print(np.round(rows[-1], 1), f"{worst:.5f}", wave.active.sum(), file=sys.stderr)
        right, by_luck, seconds = np.transpose(rows)
        print(
            f"| {name} | {', '.join(f'{n:.0f}' for n in right)} | {right.mean():.1f} "
            f"| {by_luck.mean():.1f} | {seconds.max():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    for part in twins, measured, usual, setup_4:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
