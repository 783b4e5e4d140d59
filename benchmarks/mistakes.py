"""Honest mistakes, each made on ten simulated cases, with default options.

python -m benchmarks.mistakes [PART ...], of the parts that its last lines list. The heart is the
standard one's mesh, as a user's own. Each truth has a wrong tissue, pose and electrodes.
"""

import logging
import re
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from mpi4py import MPI  # noqa: F401  It must be loaded before DOLFINx.

import meshio
import numpy as np
from scipy.ndimage import gaussian_filter1d

import geasi_dolfinx as geasi
from benchmarks import clinic, labs
from benchmarks.ecgs import heading
from benchmarks.truths import purkinje
from benchmarks.truths.patients import moved_round
from benchmarks.truths.wrong_ecgs import LEADS, NOISE, SHIFT
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.io.meshes.standard import FOLDER, MESH, standard_electrodes

SEED, CASES = 11, 10  # Nothing was tuned on that seed.
FAR = 15.0  # mm
PACED_BEATS = 8
# The words that name each mistake.
NAMES = {
    "times that count backwards": "count backwards",
    "a map 10 mm out of its frame": "frame",
    "a cycle length twice too long": "cycle length looks",
    "a cycle length a quarter too long": "cycle length looks",
    "electrodes mirrored head to foot": "mirrored",
    "a window on the T wave": "no QRS",
    "noise for an ECG": "No QRS|No single origin|matched poorly|only noise|no heartbeat",
    "one chest lead inverted": "looks inverted",
    "the left arm and leg swapped, with a patient": "left arm and leg",
    "one chest lead inverted, with a patient": "looks inverted",
    "another patient's ECG": "another patient",
    "paced rows off by one": "rows look|order of the table",
    "all paced places 15 mm off": "frame",
}
ACCUSING = "|".join(NAMES.values()) + "|swapped|inverted"


def judged(
    what: str, fit: Callable[[], geasi.FitResult], is_wrong: Callable
) -> tuple[bool, bool, str]:
    """Whether a mistake is named; whether the result is reliable and wrong; and what was said."""
    try:
        result = fit()
        said, is_sure = " ".join(result.warnings), result.reliable and is_wrong(result)
    except geasi.InputError as error:
        said, is_sure = str(error), False
    return bool(re.search(NAMES.get(what, ACCUSING), said)), bool(is_sure), said


class Tally:
    """For each mistake, and for the clean cases of each part: what was said."""

    def __init__(self) -> None:
        self._rows: dict[str, list[tuple[bool, bool]]] = defaultdict(list)

    def add(self, what: str, fit: Callable[[], geasi.FitResult], is_wrong: Callable) -> None:
        """One case."""
        is_named, is_sure, said = judged(what, fit, is_wrong)
        self._rows[what].append((is_named, is_sure))
        print(what, *self._rows[what][-1], said[:170], file=sys.stderr, flush=True)

    def show(self) -> None:
        """A clean case that is named is accused."""
        heading("case", "number", "a mistake is named", "sure and wrong")
        for what, rows in self._rows.items():
            print(
                f"| {what} | {len(rows)} | {' | '.join(map(str, np.sum(rows, axis=0)))} |",
                flush=True,
            )


class Patient:
    """One true heart."""

    def __init__(self, seed: int, case: int) -> None:
        self.rng = rng = np.random.default_rng([seed, case])
        self.solver = labs.heart(FOLDER / MESH)
        self.truth = purkinje.wrong_solver(rng, purkinje.read(meshio.read(FOLDER / MESH)))
        heart = behind(self.solver)
        self.skin = {name: heart.layout.points[rows] for name, rows in heart.marks.items()}
        posed = moved_round(rng, standard_electrodes(), heart.layout.points.mean(axis=0), 12.0)
        self.electrodes = {name: x + rng.normal(0, SHIFT, 3) for name, x in posed.items()}

    def ecg(self, origin: Array, swap: dict[str, str] | None = None) -> geasi.ECG:
        """A focal beat with its T wave, from electrodes of which some may have changed places."""
        wired = {name: self.electrodes[(swap or {}).get(name, name)] for name in self.electrodes}
        wave = geasi.Wave(self.truth, geasi.Sites(origin))
        recovery = wave.activation.copy()
        recovery.x.array[:] = 330 + 0.6 * recovery.x.array
        model = geasi.ECGModel(self.truth, geasi.Leads.standard(wired, LEADS))
        ecg = model.simulate(wave, np.arange(-100, 640.0, 2), repolarisation=recovery)
        values = np.array([*ecg.signals.values()])
        values += self.rng.normal(0, NOISE * np.abs(values).max(), values.shape)
        return geasi.ECG(ecg.times, dict(zip(LEADS, values, strict=True)), standard_leads())

    def way(self, length: float) -> Array:
        """In any direction."""
        return length * unit_vectors(self.rng.normal(size=(1, 3)))[0]


def standard_leads(mirror: Array | float = 1.0) -> geasi.Leads:
    """As the fit is given them."""
    return geasi.Leads.standard({k: x * mirror for k, x in standard_electrodes().items()}, LEADS)


def misses(origin: Array) -> Callable[[geasi.FitResult], bool]:
    """Whether the nearest site is far from a true one, and has it outside its region."""

    def judge(result: geasi.FitResult) -> bool:
        gaps = np.linalg.norm(result.sites.positions - origin, axis=1)
        return not result.uncertainty or gaps.min() > max(
            FAR, result.uncertainty.radius[gaps.argmin()]
        )

    return judge


def with_inverted(ecg: geasi.ECG, name: str) -> geasi.ECG:
    """With the sign of one lead turned."""
    return geasi.ECG(ecg.times, ecg.signals | {name: -ecg.signals[name]}, ecg.leads)


def maps(tally: Tally, seed: int, cases: int) -> None:
    """One to three sites, and 300 epicardial points with 1.5 ms of noise."""
    for case in range(cases):
        own = Patient(seed, case)
        sites = geasi.Sites(
            own.rng.choice(own.skin["endo"], 1 + case % 3), np.arange(1 + case % 3) * 8
        )
        points = own.rng.choice(own.skin["epi"], 300, replace=False)
        times = geasi.Wave(own.truth, sites).at(points) + own.rng.normal(0, 1.5, 300)
        points = points + own.rng.normal(0, 0.8, points.shape)
        for what, data in (
            ("a clean map", (points, times)),
            ("times that count backwards", (points, 100 - times)),
            ("a map 10 mm out of its frame", (points + own.way(10), times)),
        ):
            fit = partial(geasi.fit, own.solver, geasi.ActivationMap(*data))
            tally.add(what, fit, misses(sites.positions[0]))


def cycles(tally: Tally, seed: int, cases: int) -> None:
    """Draws of 250 points from the shared atria. The clean ones include the foci."""
    for case in range(cases):
        for what, name, factor in (
            ("a clean tachycardia", clinic.NAMES[1 + case % 5], 1),
            ("a cycle length twice too long", clinic.NAMES[3 + case % 3], 2),
            ("a cycle length a quarter too long", clinic.NAMES[3 + case % 3], 1.25),
        ):
            true = clinic.shared_case(name, 500)[0]
            rows = np.random.default_rng([seed, case]).permutation(true.rows)[:250]
            given = true._replace(rows=rows, cycle=factor * true.cycle)
            right = "reentry" if name in clinic.NAMES[3:] else "focal"
            tally.add(
                what, lambda c=given: clinic.fitted(c).result, lambda r, m=right: r.mechanism != m
            )


def ecgs(tally: Tally, seed: int, cases: int) -> None:
    """A focal beat, with no calibration."""
    for case in range(cases):
        own = Patient(seed, case)
        ecg = own.ecg(origin := own.rng.choice(own.skin["endo"]))
        noise = gaussian_filter1d(own.rng.normal(size=(len(LEADS), 120)), 0.5 + case)
        for what, record in (
            ("a clean ECG", ecg),
            (
                "electrodes mirrored head to foot",
                geasi.ECG(ecg.times, ecg.signals, standard_leads([1, 1, -1])),
            ),
            (
                "a window on the T wave",
                geasi.ECG(ecg.times, ecg.signals, ecg.leads, window=(280, 500)),
            ),
            (
                "noise for an ECG",
                geasi.ECG(ecg.times[:120], dict(zip(LEADS, noise, strict=True)), ecg.leads),
            ),
            ("one chest lead inverted", with_inverted(ecg, LEADS[2 + case % 6])),
        ):
            tally.add(what, partial(geasi.fit, own.solver, record), misses(origin))


def patients(tally: Tally, seed: int, cases: int) -> None:
    """A calibration, and then a further beat."""
    for case in range(cases):
        own, other = Patient(seed, case), Patient(seed, CASES + case)
        *places, origin = own.rng.choice(own.skin[("lv", "rv")[case % 2]], PACED_BEATS + 1)
        beats, ecg = [own.ecg(place) for place in places], own.ecg(origin)
        places = places + own.rng.normal(0, 1.2, (PACED_BEATS, 3))
        patient = geasi.calibrate(own.solver, beats, places)
        for what, record in (
            ("a clean beat of a patient", ecg),
            (
                "the left arm and leg swapped, with a patient",
                own.ecg(origin, {"LA": "LL", "LL": "LA"}),
            ),
            ("one chest lead inverted, with a patient", with_inverted(ecg, LEADS[2 + case % 6])),
            ("another patient's ECG", other.ecg(origin)),
        ):
            tally.add(what, partial(geasi.fit, own.solver, record, patient=patient), misses(origin))

        def fitted(
            given: Array, own: Patient = own, beats: list = beats, ecg: geasi.ECG = ecg
        ) -> geasi.FitResult:
            return geasi.fit(own.solver, ecg, patient=geasi.calibrate(own.solver, beats, given))

        tally.add("paced rows off by one", partial(fitted, np.roll(places, 1, 0)), misses(origin))
        tally.add(
            "all paced places 15 mm off", partial(fitted, places + own.way(15)), misses(origin)
        )


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    found = Tally()
    for part in maps, ecgs, patients, cycles:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part(found, SEED, CASES)
    found.show()
