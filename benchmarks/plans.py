"""Plans, judged in the truth that their fit was simulated in.

python -m benchmarks.plans [PART ...], of the parts that its last lines list.
"""

import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401  It must be loaded before DOLFINx.

import numpy as np
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from benchmarks import clinic, hearts, labs, patients
from benchmarks.conduction import as_beat
from benchmarks.ecgs import heading, timed_fit
from benchmarks.truths import purkinje
from benchmarks.truths.patients import SimulatedPatient
from benchmarks.truths.tachycardias import REENTRANT, Case, case_of, kind_of
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.circuit import laps_in_cells
from geasi_dolfinx.geometry.spreading import middle_of, spread_over
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.planning.ablation import length_of, pieces_of
from geasi_dolfinx.planning.places import lead_places
from geasi_dolfinx.planning.winding import Winding

SEED = 9  # Nothing was tuned on it.
CIRCUITS, PATIENTS, BLOCKS = 20, 10, 10
PLACES = 40  # For each lead.
_SAMPLES = 4000


def as_patient(result: geasi.FitResult) -> geasi.Patient:
    """By way of its folder."""
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        return geasi.Patient(folder)


def timed(plan: Callable[[], geasi.FitResult]) -> tuple[geasi.FitResult, float]:
    """A plan, and its seconds."""
    start = time.perf_counter()
    return plan(), time.perf_counter() - start


class TrueCircuit:
    """The true times, on the mesh that they were simulated on if that is known.

    Where the fit was given only a wall's surface, that is judged: its lesions go through the wall.
    """

    def __init__(self, case: Case) -> None:
        self.points, cells, times = case.points, case.cells, case.activation
        if case.simulated and case.simulated[1].shape[1] == cells.shape[1]:
            self.points, cells, times = case.simulated
        self.phase = times / case.cycle % 1
        is_open = np.isfinite(times)[cells].all(axis=1) & ~laps_in_cells(cells, self.phase)[1]
        self.cells = np.sort(cells[is_open], axis=1)

    def survives(self, centres: Array, radius: float) -> bool:
        """Whether the phase, carried from neighbour to neighbour, still comes back a lap later."""
        is_burnt = KDTree(centres).query(self.points)[0] < radius
        cells = self.cells[~is_burnt[self.cells].any(axis=1)]
        first, second = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
        rises = (self.phase[second] - self.phase[first] + 0.5) % 1 - 0.5
        unwrapped = np.full(len(self.points), np.nan)
        while (unknown := np.isnan(unwrapped[first])).any():
            unwrapped[first[unknown.argmax()]] = 0
            while (front := ~np.isnan(unwrapped[first]) & np.isnan(unwrapped[second])).any():
                unwrapped[second[front]] = unwrapped[first[front]] + rises[front]
        return bool((np.abs(unwrapped[second] - unwrapped[first] - rises) > 0.5).any())

    def shortest(self) -> float:
        """The length in mm of the least cut between the true obstacles."""
        sizes = measures(self.points, self.cells)
        winding = Winding.of(self.points, self.cells, sizes, np.nan_to_num(self.phase))
        is_open = np.ones(len(self.cells), bool)
        cut = winding.least_cut(is_open, np.ones(len(winding.laps)))
        return sum(map(length_of, pieces_of(winding, cut, self.points)))


def ablation_row(name: str, cases: Iterator[Case]) -> None:
    """A fit that takes a circuit for a focus counts as a failure."""
    rows = []
    for case in cases:
        found, truth = clinic.fitted(case), TrueCircuit(case)
        plan, seconds = timed(as_patient(found.result).plan_ablation)
        line = plan.ablation_lines[0]
        ends, shortest = not truth.survives(line.centres, line.radius), truth.shortest()
        is_line = bool(found.result.circuit)
        rows.append(
            [is_line, ends, line.success, line.length, shortest * is_line, seconds / found.seconds]
        )
        print(case.kind, np.round(rows[-1], 2), line.course, file=sys.stderr, flush=True)
    is_line, ends, claimed, length, shortest, cost = np.transpose(rows)
    print(
        f"| {name} | {is_line.sum():.0f} of {len(rows)} | {ends.sum():.0f} | {claimed.sum():.1f} "
        f"| {length.sum() / shortest.sum():.2f} | {cost.max():.2f} |",
        flush=True,
    )


def own_circuits(seed: int) -> Iterator[Case]:
    """In random atria and ventricles."""
    return (case_of(seed, number) for number in count() if kind_of(number) in REENTRANT)


def ablation() -> None:
    """The first line of each plan."""
    lengths = "length over the shortest", "time over the fit's, at most"
    heading("circuits", "fitted as re-entry", "ended", "as the plans expect", *lengths)
    ablation_row("shared", (clinic.shared_case(name, 500)[0] for name in clinic.NAMES[3:]))
    ablation_row("our own", islice(own_circuits(SEED), CIRCUITS))


class TruePacing:
    """The time that activates 95 % of a true heart. ``wave`` paces it from one place."""

    def __init__(self, given: geasi.EikonalSolver, wave: Callable[[Array], geasi.Wave]) -> None:
        self.heart, self._wave = behind(given), wave
        layout = self.heart.layout
        sizes = measures(layout.points, layout.cells)
        drawn = np.random.default_rng(0).choice(layout.cells, _SAMPLES, p=sizes / sizes.sum())
        self._samples = layout.points[drawn].mean(axis=1)
        self.allowed = [layout.points[own] for own in lead_places(self.heart)]

    def durations(self, lefts: Array, rights: Array) -> Array:
        """Shaped (lefts, rights), in ms."""
        left, right = (
            np.array([self._wave(place).at(self._samples) for place in own])
            for own in (lefts, rights)
        )
        return np.array([np.percentile(np.minimum(own, right), 95, axis=1) for own in left])

    def of_grid(self) -> Array:
        """For 1,600 pairs."""
        return self.durations(*(own[spread_over(own, PLACES)] for own in self.allowed))

    def of_plan(self, plan: geasi.FitResult) -> float:
        """For its pair."""
        return self.durations(*plan.sites.positions[:, None]).item()


class Judged(NamedTuple):
    """Times in ms: in the truth, and then as the plan has them; and its cost over its fit's."""

    chosen: float
    best: float
    typical: float
    predicted: float
    spread: float
    cost: float


def judged(plan: geasi.FitResult, truth: TruePacing, table: Array, cost: float) -> Judged:
    """Beside the true durations of other pairs."""
    claim = plan.paced_duration, plan.paced_duration_spread
    found = Judged(truth.of_plan(plan), table.min(), np.median(table), *claim, cost)
    print(np.round(found, 2), plan.segments, *plan.warnings, file=sys.stderr, flush=True)
    return found


def pacing_row(name: str, rows: list[Judged]) -> None:
    """Means over the hearts, in ms."""
    chosen, best, typical, predicted, spread, cost = np.transpose(rows)
    behind_best = "chosen pair, behind the best", "a typical pair"
    heading(
        "hearts", *behind_best, "error of the time", "within two spreads", "time over the fit's"
    )
    print(
        f"| {name} | {np.mean(chosen - best):.1f} | {np.mean(typical - best):.1f} "
        f"| {np.abs(predicted - chosen).mean():.1f} "
        f"| {np.sum(np.abs(predicted - chosen) < 2 * spread)} of {len(rows)} | {cost.max():.2f} |",
        flush=True,
    )


def calibrated(seed: int = SEED, cases: int = PATIENTS) -> None:
    """After ten paced beats."""
    hospital, rows = patients.hospital(), []
    for case in range(cases):
        own = SimulatedPatient(hospital, np.random.default_rng([seed, case]))
        tally = patients.Tally(hospital.solver)
        plan, seconds = timed(tally.calibrated(own.paced(10)).plan_pacing)
        truth = TruePacing(
            hospital.solver,
            lambda x, own=own: geasi.Wave(own.truth, geasi.Sites(x), velocity_factor=own.speed),
        )
        rows.append(judged(plan, truth, truth.of_grid(), seconds / tally.seconds[0]))
    pacing_row(f"{cases} calibrated", rows)


def blocked(seed: int = SEED, cases: int = BLOCKS) -> None:
    """A left bundle branch block, from its ECG alone. The true paced wave enters the tree."""
    rows, by_segments = [], []
    for case in range(cases):
        twin = purkinje.twin(seed, case, "LBBB")
        solver, ecg, *_ = as_beat(twin)
        result, fit_seconds = timed_fit(solver, ecg)
        plan, seconds = timed(as_patient(result).plan_pacing)
        truth = TruePacing(solver, twin.subject.tree.paced)
        middles = []
        for own in truth.allowed:
            segments = truth.heart.atlas(own)
            middles.append({k: middle_of(own[segments == k]) for k in np.unique(segments).tolist()})
        table = truth.durations(*(np.array([*own.values()]) for own in middles))
        pairs = ((left, right) for left in middles[0] for right in middles[1])
        by_segments.append(dict(zip(pairs, table.ravel() - table.min(), strict=True)))
        rows.append(judged(plan, truth, table, seconds / fit_seconds))
    pacing_row(f"{cases} with LBBB, beside the middles of their segments", rows)
    common = set.intersection(*map(set, by_segments))
    losses = {pair: np.mean([own[pair] for own in by_segments]) for pair in common}
    best = min(losses, key=losses.get)
    print(f"\nThe best fixed segments, {best}, are {losses[best]:.1f} ms behind.", flush=True)


def shared() -> None:
    """The shared patients' tissue is not given, so only their two known pairs can be judged."""
    solver, electrodes = labs.heart(hearts.COARSE), geasi.read_electrodes(hearts.ELECTRODES)
    heading("patient", "planned pair (ms)", "its two known pairs: predicted", "true")
    for folder in sorted(hearts.CASES.glob("patient?")):
        rows = patients.read_paced(folder / "paced.csv", 3, 1.0, None)
        ecgs = [geasi.read_ecg(row.path, electrodes) for row in rows]
        patient = geasi.calibrate(solver, ecgs, np.array([row.position for row in rows]))
        plan, known = patient.plan_pacing(), []
        for stem in folder / "two_leads1", folder / "two_leads2":
            sites = patients.read_sites(stem.with_name(f"{stem.name}_sites.csv"), 3, 1.0)
            ours = patient.simulate(solver.function_space, sites).activation.x.array
            known.append(np.percentile([ours, np.load(f"{stem}_activation.npy")], 95, axis=1))
        predicted, true = (", ".join(f"{ms:.0f}" for ms in own) for own in np.transpose(known))
        print(
            f"| {folder.name} | {plan.paced_duration:.0f} ± {plan.paced_duration_spread:.0f} "
            f"| {predicted} | {true} |",
            flush=True,
        )


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    for part in ablation, calibrated, blocked, shared:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
