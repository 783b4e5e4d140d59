"""What paced beats teach, with default options, beside three simpler ways.

python -m benchmarks.patients [PART ...], of the parts that its last lines list.
"""

import logging
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts, labs
from benchmarks.ecgs import heading
from benchmarks.truths.patients import Beat, Hospital, SimulatedPatient
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.io.tables.paced import read_paced
from geasi_dolfinx.io.tables.points import read_sites
from geasi_dolfinx.results.records import likely_set

SEED = 23  # Nothing was tuned on it.
OWN_PATIENTS = 10
OWN_TARGETS = 4
ADVISED = 5
ADVISED_PATIENTS = 4
_INTEGRAL = 120  # ms from the start of the complex, as is usual for this regression.
_RIDGE = 0.01
hospital = cache(Hospital)


def complex_of(ecg: geasi.ECG) -> Array:
    """The leads from the start of the QRS, at unit size."""
    values = np.column_stack(list(ecg.signals.values()))
    energy = np.cumsum((values**2).sum(axis=1))
    values = values[np.searchsorted(energy, 0.005 * energy[-1]) :]
    return np.pad(values, ((0, 400), (0, 0)))[:400] / np.linalg.norm(values)


def simple_ways(paced: Sequence[Beat], ecg: geasi.ECG) -> tuple[Array, Array]:
    """The best-matching paced site, and a ridge regression on the leads' integrals."""
    places = np.array([beat.position for beat in paced])
    known = np.array([complex_of(beat.ecg) for beat in paced])
    wanted = complex_of(ecg)
    integrals = known[:, :_INTEGRAL].sum(axis=1)
    centred = integrals - integrals.mean(axis=0)
    gram = centred @ centred.T
    weights = np.linalg.solve(gram + _RIDGE * gram.diagonal().mean() * np.eye(len(gram)), centred)
    offset = wanted[:_INTEGRAL].sum(axis=0) - integrals.mean(axis=0)
    regressed = places.mean(axis=0) + weights @ offset @ (places - places.mean(axis=0))
    return places[np.einsum("ktl,tl->k", known, wanted).argmax()], regressed


def origin_of(result: geasi.FitResult) -> Array:
    """Also where another rhythm is likelier."""
    return (result.alternative or result.sites).positions[0]


class Tally:
    """The targets of each row of the table."""

    def __init__(self, solver: geasi.EikonalSolver) -> None:
        self.solver = solver
        self.seconds: list[float] = []
        self._rows: dict[str, list[list[float]]] = defaultdict(list)
        self._plain: dict[geasi.ECG, geasi.FitResult] = {}

    def calibrated(
        self, paced: Sequence[Beat], earlier: geasi.Patient | None = None
    ) -> geasi.Patient:
        """The patient. All these beats are good, so none should be set aside."""
        start = time.perf_counter()
        places, ecgs = zip(*paced, strict=True)
        patient = geasi.calibrate(self.solver, ecgs, np.array(places), patient=earlier)
        self.seconds.append(time.perf_counter() - start)
        print(patient, f"{self.seconds[-1]:.0f} s", file=sys.stderr)
        return patient

    def uncalibrated(self, ecg: geasi.ECG) -> geasi.FitResult:
        """Made once."""
        if ecg not in self._plain:
            self._plain[ecg] = geasi.fit(self.solver, ecg)
        return self._plain[ecg]

    def add(self, row: str, patient: geasi.Patient, paced: Sequence[Beat], target: Beat) -> None:
        """One target."""
        result = geasi.fit(self.solver, target.ecg, patient=patient)
        points = self.solver.function_space.tabulate_dof_coordinates()
        found = result.origin_probability
        likely = np.zeros(len(points)) if found is None else likely_set(found.x.array)
        held = likely[np.linalg.norm(points - target.position, axis=1).argmin()]
        fits = map(origin_of, (result, self.uncalibrated(target.ecg)))
        errors = np.linalg.norm([*fits, *simple_ways(paced, target.ecg)] - target.position, axis=1)
        self._rows[row].append([found is not None, held, likely.mean(), *errors])
        print(row, np.round(self._rows[row][-1], 3), *result.warnings, file=sys.stderr)

    def show(self) -> None:
        """Errors are medians, in mm."""
        ours = "targets", "number", "with an origin", "95 % set holds", "its median size", "error"
        heading(*ours, "worst", "no calibration", "best-matching site", "regression")
        for name, rows in self._rows.items():
            has_origin, held, share, error, *others = np.transpose(rows)
            print(
                f"| {name} | {len(rows)} | {has_origin.sum():.0f} | {held.sum():.0f} "
                f"| {np.median(share):.1%} | {np.median(error):.1f} | {error.max():.1f} | "
                + " | ".join(f"{np.median(other):.1f}" for other in others)
                + " |"
            )
        print(f"\nThe longest calibration took {max(self.seconds):.0f} s.", flush=True)


def two_leads(solver: geasi.EikonalSolver, patient: geasi.Patient, stem: Path) -> list[float]:
    """The map's RMS error, that in the given tissue, its spread, and the leads' correlation."""
    sites = read_sites(Path(f"{stem}_sites.csv"), 3, 1.0)
    true = hearts.at_unknowns(solver, np.load(f"{stem}_activation.npy"))
    result = patient.simulate(solver.function_space, sites)
    measured = hearts.table(Path(f"{stem}.csv"))
    leads = [np.interp(measured[:, 0], result.ecg.times, v) for v in result.ecg.fitted.values()]
    errors = (hearts.rms(wave.x.array - true) for wave in (result.activation, solver.solve(sites)))
    correlation = np.corrcoef(np.ravel(leads), measured[:, 1:].T.ravel())[0, 1]
    missed = (
        result.qrs_duration - np.percentile(true, 99.5) + true.min(),
        result.qrs_duration_spread,
    )
    return [*errors, hearts.rms(result.activation_spread.x.array), correlation, *np.abs(missed)]


def shared() -> None:
    """The three shared patients: their targets, and their beats from two leads."""
    tally = Tally(labs.heart(hearts.COARSE))
    electrodes = geasi.read_electrodes(hearts.ELECTRODES)
    predictions = []
    for folder in sorted(hearts.CASES.glob("patient?")):
        rows = read_paced(folder / "paced.csv", 3, 1.0, None)
        paced = [Beat(row.position, geasi.read_ecg(row.path, electrodes)) for row in rows]
        targets = [
            Beat(origin, geasi.read_ecg(folder / f"target{k}.csv", electrodes))
            for k, origin in enumerate(hearts.table(folder / "true_targets.csv"), 1)
        ]
        for count in 5, 10:
            patient = tally.calibrated(paced[:count])
            for target in targets:
                tally.add(f"three patients, {count} beats", patient, paced[:count], target)
        predictions += [two_leads(tally.solver, patient, folder / f"two_leads{k}") for k in (1, 2)]
    tally.show()
    print(
        "\nFrom two leads, on average: the map is {:.1f} ms RMS off ({:.1f} in the given tissue), "
        "with a spread of {:.1f}; the leads correlate at {:.3f}; the QRS duration is {:.1f} ms "
        "off, with a spread of {:.1f}.".format(*np.mean(predictions, axis=0)),
        flush=True,
    )


def own() -> None:
    """Our own patients, in a chest."""
    tally = Tally(hospital().solver)
    for case in range(OWN_PATIENTS):
        truth = SimulatedPatient(hospital(), np.random.default_rng([SEED, case]))
        paced = truth.paced(10)
        targets = [truth.target() for _ in range(OWN_TARGETS)]
        for count in 5, 10:
            patient = tally.calibrated(paced[:count])
            for target in targets:
                tally.add(f"our own, {count} beats", patient, paced[:count], target)
        tally.add("in the other ventricle, 10 beats", patient, paced, truth.target(True))
    tally.show()


def advised() -> None:
    """Some of those, each paced only where the last fit of one target advises."""
    tally = Tally(hospital().solver)
    for case in range(ADVISED_PATIENTS):
        truth = SimulatedPatient(hospital(), np.random.default_rng([SEED, case]))
        target = truth.target()
        result = tally.uncalibrated(target.ecg)
        paced: list[Beat] = []
        patient = None
        while len(paced) < ADVISED:
            result = geasi.fit(tally.solver, target.ecg, patient=patient) if patient else result
            paced.append(truth.paced_near(result.next_pacing_site))
            patient = tally.calibrated(paced, patient)
        tally.add(f"our own, {ADVISED} advised beats", patient, paced, target)
    tally.show()


def dog() -> None:
    """Each of one dog's beats from its six others."""
    tally = Tally(labs.heart(hearts.PACED / "shell.vtu"))
    electrodes = geasi.read_electrodes(hearts.PACED / "electrodes.csv")
    beats = [
        Beat(hearts.table(f / "true_site.csv")[0], geasi.read_ecg(f / "ecg.csv", electrodes))
        for f in sorted(hearts.PACED.glob("beat[2-8]"))
    ]
    for target in beats:
        paced = [beat for beat in beats if beat is not target]
        tally.add("one dog, 6 beats", tally.calibrated(paced), paced, target)
    tally.show()


def again() -> None:
    """A focal fit and a normal beat's, each simulated from its own folder."""
    solver = labs.heart(hearts.COARSE)
    electrodes = geasi.read_electrodes(hearts.ELECTRODES)
    for case in "ectopic1", "sinus1":
        result = geasi.fit(solver, geasi.read_ecg(hearts.CASES / case / "ecg.csv", electrodes))
        with tempfile.TemporaryDirectory() as folder:
            result.save(folder)
            other = geasi.Patient(folder).simulate(solver.function_space, result.sites)
        pairs = zip(result.ecg.fitted.values(), other.ecg.fitted.values(), strict=True)
        worst = min(np.corrcoef(*pair)[0, 1] for pair in pairs)
        gap = np.abs(other.activation.x.array - result.activation.x.array).max()
        print(f"\n{case} again: each lead at {worst:.5f} or more, the map within {gap:.2g} ms")


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    for part in shared, own, advised, dog, again:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
