"""Simulated patients: one wrong heart in one chest, paced from many places.

The tissue is that of ``wrong_tissue`` at another overall speed, with a faster lining. The fit's
electrodes are each about 10 mm off, and put the heart 10 mm and 12° from where it is.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.truths.chest import Chest
from benchmarks.truths.wrong_ecgs import LEADS, NOISE, SHIFT
from benchmarks.truths.wrong_tissue import WrongHearts
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.spreading import spread_out

_CATHETER = 1.2  # mm, in each coordinate: about 2 in all.
_LATENCY = 12.0  # ms at most.
_POOL = 40  # Random places, of which the paced ones are spread out.


class Beat(NamedTuple):
    """Where a beat started, as far as the user knows; and its ECG."""

    position: Array
    ecg: geasi.ECG


def moved_round(
    rng: np.random.Generator, electrodes: dict[str, Array], centre: Array, degrees: float
) -> dict[str, Array]:
    """All together: turned about a centre, and shifted by 10 mm."""
    axis, way = unit_vectors(rng.normal(size=(2, 3)))
    turn = Rotation.from_rotvec(degrees * axis, degrees=True)
    return {name: centre + turn.apply(x - centre) + 10 * way for name, x in electrodes.items()}


class Hospital:
    """What all patients share: the example heart, and a chest."""

    def __init__(self) -> None:
        heart = geasi.example_heart()
        self.solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
        self.tissues = WrongHearts(heart)
        electrodes = geasi.read_electrodes(hearts.ELECTRODES)
        self.chest = Chest(self.solver, electrodes)
        self.electrodes = self.chest.on_skin(electrodes)
        self.surfaces = {name: hearts.surface_points(heart, name) for name in ("lv", "rv")}


class SimulatedPatient:
    """Paced in one ventricle."""

    def __init__(self, hospital: Hospital, rng: np.random.Generator) -> None:
        self._rng = rng
        self.truth = hospital.tissues.draw(rng, layer=rng.uniform(0.55, 1.1))
        self.speed = rng.uniform(0.8, 1.25)
        self._own, self._other = (hospital.surfaces[name] for name in rng.permutation(["lv", "rv"]))
        true = {name: x + rng.normal(0, SHIFT, 3) for name, x in hospital.electrodes.items()}
        self._model = geasi.ECGModel(self.truth, hospital.chest.fields(true, LEADS))
        given = moved_round(rng, hospital.electrodes, self._own.mean(axis=0), 12.0)
        self._leads = geasi.Leads.standard(given, LEADS)

    def _ecg(self, origin: Array, onset: float) -> geasi.ECG:
        wave = geasi.Wave(self.truth, geasi.Sites(origin, onset), velocity_factor=self.speed)
        ecg = self._model.simulate(wave, np.arange(-10, wave.activation.x.array.max() + 5))
        values = np.array(list(ecg.signals.values()))
        values += self._rng.normal(0, NOISE * np.abs(values).max(), values.shape)
        return geasi.ECG(ecg.times, dict(zip(LEADS, values, strict=True)), self._leads)

    def paced_near(self, wanted: Array) -> Beat:
        """From the nearest place of the paced ventricle's lining."""
        origin = self._own[KDTree(self._own).query(wanted)[1]]
        ecg = self._ecg(origin, self._rng.uniform(0, _LATENCY))
        return Beat(origin + self._rng.normal(0, _CATHETER, 3), ecg)

    def paced(self, count: int) -> list[Beat]:
        """From all over that lining."""
        pool = self._rng.choice(self._own, _POOL)
        return [self.paced_near(place) for place in pool[spread_out(pool, count)]]

    def target(self, in_other_ventricle: bool = False) -> Beat:
        """With its true origin."""
        origin = self._rng.choice(self._other if in_other_ventricle else self._own)
        return Beat(origin, self._ecg(origin, self._rng.uniform(0, 20)))
