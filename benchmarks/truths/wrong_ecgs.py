"""Simulated ECGs whose tissue and lead fields both differ from those of the fit.

The tissue is that of ``wrong_tissue``, on the refined mesh, and each electrode is moved by about
10 mm. The conductor is either the fit's unbounded one, or a bounded chest with lungs and blood.
"""

import numpy as np
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.truths.chest import Chest
from benchmarks.truths.wrong_tissue import WrongHearts
from geasi_dolfinx.arrays import Array

LEADS = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
SHIFT = 6.5  # mm, in each coordinate: about 10 in all, or 8 along the skin.
NOISE = 0.01  # Of the largest sample.


class WrongECGs:
    """Draws beats of the example heart.

    Attributes:
        solver: The heart as its file has it.
    """

    def __init__(self, in_chest: bool) -> None:
        self.heart = geasi.example_heart()
        self.solver = geasi.EikonalSolver(hearts.p1(self.heart.mesh), hearts.tensor(self.heart))
        self.electrodes = geasi.read_electrodes(hearts.ELECTRODES)
        self._tissues = WrongHearts(self.heart)
        self._chest = Chest(self.solver, self.electrodes) if in_chest else None
        if self._chest:
            self.electrodes = self._chest.on_skin(self.electrodes)
        self._surfaces = {
            name: hearts.surface_points(self.heart, name) for name in ("endo", "epi", "lv", "rv")
        }

    def ectopic(self, rng: np.random.Generator) -> tuple[Array, geasi.ECG]:
        """An origin on either surface, and its ECG."""
        origin = rng.choice(self._surfaces[rng.choice(["endo", "epi"])])
        return origin, self._beat(rng, self._tissues.draw(rng), geasi.Sites(origin))[1]

    def sinus(self, rng: np.random.Generator) -> tuple[Array, geasi.ECG]:
        """The map and the ECG of 3 to 6 left and 2 or 3 right sites, over a fast layer."""
        left, right = (
            rng.choice(self._surfaces[name], rng.integers(*count))
            for name, count in (("lv", (3, 7)), ("rv", (2, 4)))
        )
        return self._conducted(rng, np.vstack([left, right]))

    def block(self, rng: np.random.Generator) -> tuple[Array, geasi.ECG]:
        """The same with sites in the free wall of one ventricle: a bundle branch block."""
        mine, other = (self._surfaces[name] for name in rng.permutation(["lv", "rv"]))
        free = mine[KDTree(other).query(mine)[0] > 15]
        return self._conducted(rng, rng.choice(free, rng.integers(3, 6)))

    def _conducted(self, rng: np.random.Generator, positions: Array) -> tuple[Array, geasi.ECG]:
        truth = self._tissues.draw(rng, layer=rng.uniform(1.1, 2.1))
        return self._beat(rng, truth, geasi.Sites(positions, rng.exponential(6, len(positions))))

    def _beat(
        self, rng: np.random.Generator, truth: geasi.EikonalSolver, sites: geasi.Sites
    ) -> tuple[Array, geasi.ECG]:
        wave = geasi.Wave(truth, sites)
        moved = {name: x + rng.normal(0, SHIFT, 3) for name, x in self.electrodes.items()}
        chest = self._chest
        model = geasi.ECGModel(
            truth, chest.fields(moved, LEADS) if chest else geasi.Leads.standard(moved, LEADS)
        )
        ecg = model.simulate(
            wave, np.arange(-rng.uniform(5, 20), wave.activation.x.array.max() + 5)
        )
        values = np.column_stack(list(ecg.signals.values()))
        values += rng.normal(0, NOISE * np.abs(values).max(), values.shape)
        leads = geasi.Leads.standard(self.electrodes, LEADS)
        times = wave.at(self.solver.function_space.tabulate_dof_coordinates())
        return times, geasi.ECG(ecg.times, dict(zip(LEADS, values.T, strict=True)), leads)
