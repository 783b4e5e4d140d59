"""What an ECG cannot tell.

python -m benchmarks.accuracy
"""

import logging

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.hearts import rms
from geasi_dolfinx.io.tables.points import read_electrodes


def simulated_ecg(members: int = 4) -> None:
    """A simulated 12-lead ECG from six sites: the map's true error, and the spread."""
    heart = geasi.read_mesh(hearts.OXFORD / "ventricles.vtu")
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
    leads = geasi.Leads.standard(read_electrodes(hearts.OXFORD / "electrodes.csv", 3, 1.0))
    rng = np.random.default_rng(0)
    wave = geasi.Wave(
        solver,
        geasi.Sites(rng.choice(hearts.surface_points(heart, "endo"), 6), rng.uniform(2, 12, 6)),
    )
    truth = wave.activation.x.array
    ecg = geasi.ECGModel(solver, leads).simulate(wave, np.arange(truth.max() + 5))
    result = geasi.fit(solver, ecg, ensemble=members)
    correlation = np.mean(list(result.ecg.correlation.values()))
    best, mean = (rms(f.x.array - truth) for f in (result.activation, result.activation_mean))
    print(
        f"Simulated ECG, {members} fits: correlation {correlation:.3f}, {len(result.sites)} sites; "
        f"true error {best:.1f} ms RMS, of the mean {mean:.1f}; "
        f"spread {rms(result.activation_spread.x.array):.1f}; the truth varies by {truth.std():.1f}"
    )


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    simulated_ecg()
