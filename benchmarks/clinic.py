"""Maps with lines of block, scar and re-entry, fitted with default options and the cycle length.

python -m benchmarks.clinic [NAME...]
"""

import json
import logging
import sys
import time
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.truths.tachycardias import REENTRANT, VENTRICULAR, Case, case_of
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.layout import input_cells, input_vertices

ATRIUM = hearts.SHARED / "atrium"
HUMAN = hearts.SHARED / "human-atria"
NAMES = "plain", "block", "one_way", "valve", "roof", "gap"
NEAR = 6.0  # mm, between a found line and a true one.
FOLDS = 5


class Found(NamedTuple):
    """One fit against its truth. ``blocked`` holds the middles of the cells that likely block."""

    result: geasi.FitResult
    is_right: bool
    error: float
    spline_error: float
    blocked: Array
    seconds: float


def spline(rows: Array, cycle: float, at: Array) -> Array:
    """A thin-plate spline, cross-validated for its smoothing and for being of time or of phase."""
    turn = 2 * np.pi / cycle
    times = rows[:, 3]
    ordered = np.sort(times % cycle)
    start = ordered[np.diff(ordered, prepend=ordered[-1] - cycle).argmax()]
    values = np.column_stack([(times - start) % cycle, np.cos(turn * times), np.sin(turn * times)])

    def predict(known: Array, smoothing: float, points: Array) -> Array:
        time, x, y = RBFInterpolator(rows[known, :3], values[known], smoothing=smoothing)(points).T
        return np.array([start + time, np.arctan2(y, x) / turn])

    fold = np.arange(len(rows)) % FOLDS
    smoothings = np.geomspace(0.1, 3000, 10)
    errors = [
        sum(
            np.abs(
                wrapped(predict(fold != k, s, rows[fold == k, :3]) - times[fold == k], cycle)
            ).sum(1)
            for k in range(FOLDS)
        )
        for s in smoothings
    ]
    best, kind = np.unravel_index(np.argmin(errors), np.shape(errors))
    return predict(fold >= 0, smoothings[best], at)[kind]


def mean_error(times: Array, truth: Array, cycle: float) -> float:
    """Over the vertices that conduct, modulo the cycle."""
    known = np.isfinite(truth)
    return float(np.abs(wrapped(times[known] - truth[known], cycle)).mean())


def fitted(case: Case, has_voltage: bool = False, patient: str | None = None) -> Found:
    """As the command fits a mesh with no fibres."""
    V = hearts.p1(create_mesh(MPI.COMM_WORLD, case.points, case.cells))
    voltage = case.rows[:, 4] if has_voltage else None
    data = geasi.ActivationMap(case.rows[:, :3], case.rows[:, 3], voltage=voltage)
    start = time.perf_counter()
    result = geasi.fit(geasi.EikonalSolver(V, 0.36), data, cycle_length=case.cycle, patient=patient)
    seconds = time.perf_counter() - start
    truth = case.activation[input_vertices(V)]
    rival = spline(case.rows, case.cycle, V.tabulate_dof_coordinates())
    cells = case.cells[input_cells(V.mesh)[result.block_probability.x.array > 0.5]]
    return Found(
        result,
        result.mechanism == ("reentry" if case.kind in REENTRANT else "focal"),
        mean_error(result.activation_corrected.x.array, truth, case.cycle),
        mean_error(rival, truth, case.cycle),
        case.points[cells].mean(axis=1),
        seconds,
    )


def laps(case: Case, loop: Array) -> int:
    """The cycles that the true times gain along a loop."""
    known = np.isfinite(case.activation)
    times = case.activation[known][KDTree(case.points[known]).query(loop)[1]]
    return round(wrapped(np.diff(times), case.cycle).sum() / case.cycle)


def line(name: str, case: Case, found: Found) -> str:
    """A row of a table: the mechanism, the source, the errors and the time."""
    result = found.result
    source = "laps " + ", ".join(str(laps(case, loop.points)) for loop in result.circuit)
    if len(result.sites):
        gaps = np.linalg.norm(
            result.sites.positions - (case.site if case.site is not None else np.nan), axis=1
        )
        source = f"{len(gaps)} site, {gaps.min():.1f} mm off"
    return (
        f"| {name} | {result.mechanism}{'' if found.is_right else ' (wrong)'}, "
        f"{result.mechanism_probability or np.nan:.0%} | {source} | {found.error:.2f} "
        f"| {found.spline_error:.2f} | {found.seconds:.0f} |"
    )


def shared_case(name: str, count: int) -> tuple[Case, Array]:
    """The first points of a shared map; and its true lines, with the jump across each point."""
    file = behind(geasi.read_mesh(ATRIUM / "atrium.vtu")).file
    truth = json.loads((ATRIUM / name / "truth.json").read_text())
    lines = np.empty((0, 4)) if name == "plain" else hearts.table(ATRIUM / name / "true_block.csv")
    rows = hearts.table(ATRIUM / name / "map.csv")[:count]
    times = np.load(ATRIUM / name / "true_activation.npy")
    cycle = truth["cycle_length"]
    return Case(name, file.points, file.cells, rows, cycle, times, truth.get("site"), lines), lines


def share_near(points: Array, others: Array) -> Array:
    """Whether each of some points lies near any of the others."""
    return KDTree(others).query(points)[0] < NEAR if len(others) else np.zeros(len(points), bool)


def atria() -> None:
    """The six shared atria, from all of their points and from the first 150."""
    for count in 500, 150:
        print(f"| {count} points | mechanism | source | error (ms) | spline | time (s) | lines |")
        scores, hits, rightly = [], [], []
        for name in NAMES:
            case, lines = shared_case(name, count)
            scores.append(found := fitted(case))
            hits.append(share_near(lines[lines[:, 3] > 30, :3], found.blocked))
            rightly.append(share_near(found.blocked, lines[:, :3]))
            shares = (
                f"{hits[-1].sum()} of {len(hits[-1])}; {rightly[-1].sum()} of {len(rightly[-1])}"
            )
            print(f"{line(name, case, found)} {shares} |", flush=True)
        print(
            f"{_totals(scores)}; {np.concatenate(hits).mean():.0%} of the true lines found, and "
            f"{np.concatenate(rightly).mean():.0%} of the found ones true"
        )


def _totals(scores: list[Found]) -> str:
    right = sum(found.is_right for found in scores)
    unclear = sum(found.result.mechanism == "unclear" for found in scores)
    sure = sum(not f.is_right and (f.result.mechanism_probability or 0) > 0.95 for f in scores)
    ours, theirs = np.mean([(found.error, found.spline_error) for found in scores], axis=0)
    return (
        f"Mechanism right in {right} of {len(scores)}, unclear in {unclear}, and wrong at over "
        f"95 % in {sure}; error {ours:.2f} ms, {ours / theirs:.2f} of the spline's; at most "
        f"{max(found.seconds for found in scores):.0f} s"
    )


def own(seed: int = 2, count: int = 40) -> None:
    """Reaction and diffusion in random chambers. Every third map comes with its voltages."""
    scores: dict[bool, list[Found]] = {False: [], True: []}
    for number in range(count):
        case = case_of(seed, number)
        found = fitted(case, has_voltage=number % 3 == 0)
        scores[case.kind in VENTRICULAR].append(found)
        print(line(f"{number}, {case.kind}", case, found), file=sys.stderr)
    print(f"Atria: {_totals(scores[False])}\nVentricles: {_totals(scores[True])}")


def _human(name: str) -> tuple[geasi.EikonalSolver, geasi.ActivationMap]:
    heart = geasi.read_mesh(HUMAN / name)
    return geasi.EikonalSolver(hearts.p1(heart.mesh), 0.36), geasi.read_map("LAT", heart)


def wrapping(cycle: float = 225.0) -> None:
    """A CARTO map whose early meets its late, from 150 of its times and none of its flags."""
    solver, whole = _human("wrapping.mesh")
    mesh_points = solver.function_space.tabulate_dof_coordinates()
    gaps, vertices = KDTree(mesh_points).query(whole.points)
    rows = np.column_stack([whole.points, whole.times])[gaps < 1e-6]
    table = []
    verdicts = []
    focal = 0
    for draw in range(10):
        known, out = np.split(np.random.default_rng(draw).permutation(len(rows)), [150])
        data = geasi.ActivationMap(rows[known, :3], rows[known, 3])
        times = [time.perf_counter()]
        without = geasi.fit(solver, data).mechanism
        times.append(time.perf_counter())
        result = geasi.fit(solver, data, cycle_length=cycle)
        times.append(time.perf_counter())
        ours = result.activation_corrected.x.array[vertices[gaps < 1e-6][out]]
        errors = wrapped(
            np.array([ours, spline(rows[known], cycle, rows[out, :3])]) - rows[out, 3], cycle
        )
        claimed = result.cross_validated_rmse, result.cross_validated_median
        true = hearts.rms(errors[0]), np.median(np.abs(errors[0]))
        table.append([*np.abs(errors).mean(axis=1), *claimed, *true, np.diff(times).max()])
        chance = result.mechanism_probability
        verdicts.append(f"{result.mechanism} {chance:.0%}" if chance else result.mechanism)
        focal += without == "focal"
        print(draw, without, verdicts[-1], np.round(table[-1], 1), file=sys.stderr)
    means = np.mean(table, axis=0)
    print(
        f"Wrapping, ten draws: focal without the cycle length in {focal}; with it "
        f"{', '.join(sorted(verdicts))}; left-out error {means[0]:.1f} ms, the spline's "
        f"{means[1]:.1f}; claimed RMS {means[2]:.1f} and median {means[3]:.1f}, true "
        f"{means[4]:.1f} and {means[5]:.1f}; at most {np.max(table, axis=0)[-1]:.0f} s"
    )


def dense() -> None:
    """A system's time at every vertex: whole, and three draws of 800 of them."""
    solver, whole = _human("dense.vtk")
    first = None
    for draw in range(4):
        rows = np.random.default_rng(draw).permutation(len(whole))[: 800 if draw else None]
        start = time.perf_counter()
        result = geasi.fit(
            solver, geasi.ActivationMap(whole.points[rows], whole.times[rows]) if draw else whole
        )
        first = result.sites.positions[0] if first is None else first
        gap = np.linalg.norm(result.sites.positions[0] - first)
        print(
            f"Dense, {np.sum(result.map.status != 'thinned')} of {len(rows)} points: "
            f"{result.mechanism}, {len(result.sites)} sites, the first {gap:.1f} mm from the whole "
            f"map's; {time.perf_counter() - start:.0f} s",
            flush=True,
        )


NEED_SHARED = atria, wrapping, dense
JOBS = {job.__name__: job for job in (*NEED_SHARED, own)}

if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    hearts.run_jobs(JOBS, NEED_SHARED)
