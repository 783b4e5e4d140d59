"""Simulated ECGs whose tissue and lead fields both differ from those of the fit.

Each electrode is moved by about 10 mm, each lead gets a gain of its own and a little of the others,
and the tissue is that of ``wrong_tissue``, on the refined mesh.
"""

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.wrong_tissue import WrongHearts
from geasi_dolfinx.arrays import Array

LEADS = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
SHIFT = 10 / 3**0.5  # mm, in each coordinate.
NOISE = 0.01  # Of the largest sample.


class WrongECGs:
    """Draws beats of the example heart."""

    def __init__(self) -> None:
        self.heart = geasi.example_heart()
        self.electrodes = geasi.read_electrodes(hearts.CASES.parent / "electrodes.csv")
        self._tissues = WrongHearts(self.heart)
        self._endo, self._epi = (hearts.surface_points(self.heart, n) for n in ("endo", "epi"))

    def _record(
        self, rng: np.random.Generator, truth: geasi.EikonalSolver, wave: geasi.Wave
    ) -> geasi.ECG:
        moved = {name: x + rng.normal(0, SHIFT, 3) for name, x in self.electrodes.items()}
        model = geasi.ECGModel(truth, geasi.Leads.standard(moved, LEADS))
        ecg = model.simulate(
            wave, np.arange(-rng.uniform(5, 20), wave.activation.x.array.max() + 5)
        )
        # Lungs, blood and the skin make each lead stronger or weaker, and mix it with the others.
        values = np.column_stack(list(ecg.signals.values()))
        size = values.std(axis=0)
        values = (
            values
            / size
            @ (np.diag(rng.lognormal(0, 0.15, 8)) + rng.normal(0, 0.03, (8, 8)))
            * size
        )
        values += rng.normal(0, NOISE * np.abs(values).max(), values.shape)
        return geasi.ECG(
            ecg.times,
            dict(zip(LEADS, values.T, strict=True)),
            geasi.Leads.standard(self.electrodes, LEADS),
        )

    def ectopic(self, rng: np.random.Generator) -> tuple[Array, geasi.ECG]:
        """An origin on either surface, and its ECG."""
        origin, truth = (
            rng.choice(self._endo if rng.random() < 0.5 else self._epi),
            self._tissues.draw(rng),
        )
        return origin, self._record(rng, truth, geasi.Wave(truth, geasi.Sites(origin)))
