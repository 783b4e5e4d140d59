"""``python -m benchmarks.truths.strip`` writes the simulated record of ``geasi demo record``."""

import edfio
import numpy as np

import geasi_dolfinx as geasi
from benchmarks.truths import purkinje
from geasi_dolfinx.io.meshes.standard import FOLDER, RECORD

RATE, LENGTH = 500, 10_000  # Hz and ms.
ONSETS = [420, 1260, 2110, 2630, 3800, 4640, 5490, 6330, 6860, 8020, 8860]
PREMATURE = (3, 8)


def write() -> None:
    """Left bundle branch block, with two beats from the right outflow tract. It has no P waves."""
    subject = purkinje.Subject(rng := np.random.default_rng(5), 0)
    premature = geasi.Wave(subject.truth, subject.from_outflow("rv").sites, velocity_factor=1.6)
    waves = subject.conducted("LBBB"), premature
    beats = [subject.table(wave, subject.recovery(wave), noise=0.0) for wave in waves]
    times = np.arange(0, LENGTH, 1000 / RATE)
    signals = []
    for column, name in enumerate(purkinje.LEADS, 1):
        values = rng.normal(0, 0.01, len(times)) + 0.08 * np.sin(times / 700 + rng.uniform(0, 6))
        for k, onset in enumerate(ONSETS):
            values += np.interp(times - onset, *beats[k in PREMATURE][:, [0, column]].T, 0, 0)
        signals.append(edfio.EdfSignal(values, RATE, label=name, physical_dimension="mV"))
    edfio.Edf(signals).write(FOLDER / RECORD)


if __name__ == "__main__":
    write()
