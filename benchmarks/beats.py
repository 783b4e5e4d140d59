"""What maps of one heart gain from being fitted together. All are simulated, in wrong tissues.

python -m benchmarks.beats [HEARTS [SEED]]
"""

import logging
import sys
import time

import numpy as np

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.random_cases import draw_case
from benchmarks.truths.wrong_tissue import WrongHearts

BEATS = 3
POINTS = 100


def main(count: int = 10, seed: int = 7) -> None:
    """Each beat starts from one site, and has its own epicardial points, noise and clock."""
    heart = geasi.example_heart()
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
    x = solver.function_space.tabulate_dof_coordinates()
    endo, epi = (hearts.surface_points(heart, name) for name in ("endo", "epi"))
    wrong = WrongHearts(heart)
    fits = {
        "each alone": lambda maps: [geasi.fit(solver, data) for data in maps],
        "together": lambda maps: geasi.fit_beats(solver, maps),
    }
    rows = {name: [] for name in fits}
    seconds = dict.fromkeys(fits, 0.0)
    for case in range(count):
        rng = np.random.default_rng([seed, case])
        truth = wrong.draw(rng)
        maps, waves = [], []
        for _ in range(BEATS):
            sites, data = draw_case(
                rng, truth, endo, epi, (1, 1), (POINTS + 0.5,) * 2, rng.uniform(1, 2)
            )
            clock = rng.uniform(-100, 100)
            maps.append(geasi.ActivationMap(data.points, data.times + clock))
            waves.append(geasi.Wave(truth, geasi.Sites(sites.positions, sites.times + clock)))
        for name, fit in fits.items():
            start = time.perf_counter()
            results = fit(maps)
            seconds[name] += time.perf_counter() - start
            for result, wave in zip(results, waves, strict=True):
                offsets = wave.sites.positions - result.sites.positions
                nearest = np.linalg.norm(offsets, axis=1).argmin()
                offset, region = offsets[nearest], result.uncertainty.region[nearest]
                error = hearts.rms(result.activation.x.array - wave.at(x))
                held = offset @ np.linalg.solve(region, offset) <= 1
                rows[name].append([error, len(result.sites) == 1, np.linalg.norm(offset), held])
            latest = np.round([row[0] for row in rows[name][-BEATS:]], 1)
            print(f"heart {case}, {name}: {latest} ms, {seconds[name]:.0f} s", file=sys.stderr)
    print(
        "| fitted | whole map, mean RMS error (ms) | one site | median error (mm) | regions hold "
        "| time (s) |\n" + "|---" * 6 + "|"
    )
    for name, table in rows.items():
        error, single, distance, held = np.transpose(table)
        print(
            f"| {name} | {error.mean():.2f} | {single.sum():.0f} of {len(single)} "
            f"| {np.median(distance):.1f} | {held.sum():.0f} | {seconds[name]:.0f} |"
        )


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    main(*map(int, sys.argv[1:]))
