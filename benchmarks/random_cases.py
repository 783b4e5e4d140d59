"""How often the search is right, on simulated maps whose truth comes from a refined mesh.

python -m benchmarks.random_cases [CASES [SEED [CASES FOR THE PAPER'S METHOD]]]
"""

import logging
import sys
import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import geasi_dolfinx as geasi
from benchmarks import hearts
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array

NOISE = 1.0  # ms
FEWEST_POINTS = 5  # A site that activates fewer measured points is not asked for.


class Score(NamedTuple):
    """One fit against its truth. The arrays have an entry for each true site."""

    right_count: bool
    errors: Array
    held: Array
    onset_held: Array
    seconds: float


def draw_case(
    rng: np.random.Generator,
    truth: geasi.EikonalSolver,
    endo: Array,
    epi: Array,
    counts: tuple[int, int] = (1, 8),
    sizes: tuple[int, int] = (100, 1000),
    noise: float = NOISE,
) -> tuple[geasi.Sites, geasi.ActivationMap]:
    """Sites 15 mm apart or more, on or just under the endocardium, and epicardial points."""
    count = int(rng.integers(counts[0], counts[1] + 1))
    size = int(np.exp(rng.uniform(*np.log(sizes))))
    while True:
        positions = (
            behind(truth).project(rng.choice(endo, count) + rng.normal(0, 1, (count, 3))).points
        )
        gaps = np.linalg.norm(positions[:, None] - positions, axis=2) + 99 * np.eye(count)
        if gaps.min() < 15:
            continue
        wave = geasi.Wave(truth, geasi.Sites(positions, rng.uniform(0, 10, count)))
        points = rng.choice(epi, size, replace=False)
        owners = wave.jacobian(points)[:, 3::4].toarray().argmax(axis=1)
        if np.bincount(owners, minlength=count).min() >= FEWEST_POINTS:
            noisy = wave.at(points) + rng.normal(0, noise, size)
            return wave.sites, geasi.ActivationMap(points, noisy)


def score(
    solver: geasi.EikonalSolver, data: geasi.ActivationMap, true: geasi.Sites, **options: object
) -> Score:
    """Fit, and match found sites to true ones. A true site left over gets the nearest."""
    start = time.perf_counter()
    result = geasi.fit(solver, data, **options)
    seconds, known = time.perf_counter() - start, result.uncertainty
    distance = np.linalg.norm(true.positions[:, None] - result.sites.positions, axis=2)
    match = distance.argmin(axis=1)
    rows, columns = linear_sum_assignment(distance)
    match[rows] = columns
    offset = true.positions - result.sites.positions[match]
    held = np.einsum("ni,nij,nj->n", offset, np.linalg.inv(known.region[match]), offset) <= 1
    low, high = known.time_interval[match].T
    in_time = (low <= true.times) & (true.times <= high)
    return Score(
        len(result.sites) == len(true), np.linalg.norm(offset, axis=1), held, in_time, seconds
    )


def summarise(name: str, scores: list[Score]) -> None:
    """Print one row."""
    if not scores:
        return
    errors, held, onset = (np.concatenate([s[k] for s in scores]) for k in (1, 2, 3))
    print(
        f"| {name} | {len(scores)} | {np.mean([s.right_count for s in scores]):.0%} "
        f"| {np.median(errors):.2f} | {errors.max():.1f} | {held.mean():.0%} | {onset.mean():.0%} "
        f"| {np.median([s.seconds for s in scores]):.1f} |"
    )


def main(cases: int = 40, seed: int = 2, paper_cases: int = 6) -> None:
    """Run the cases; every second one has the fast layer."""
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    heart = geasi.example_heart()
    tensors = [hearts.tensor(heart, layer) for layer in (False, True)]
    V, fine = hearts.p1(heart.mesh), hearts.refined(tensors)
    solvers = [geasi.EikonalSolver(V, D) for D in tensors]
    papers = [geasi.EikonalSolver(V, D, start="cell") for D in tensors]
    truths = [geasi.EikonalSolver(hearts.p1(D.function_space.mesh), D) for D in fine]
    endo, epi = (hearts.surface_points(heart, name) for name in ("endo", "epi"))
    ours, theirs = [], []
    for case in range(cases):
        true, data = draw_case(np.random.default_rng([seed, case]), truths[case % 2], endo, epi)
        ours.append(score(solvers[case % 2], data, true))
        if case < paper_cases:
            theirs.append(score(papers[case % 2], data, true, sites=len(true), method="paper"))
        print(
            f"case {case}: {len(true)} sites, {len(data)} points: {ours[-1].errors.round(1)}",
            file=sys.stderr,
        )
    print(
        "| method | cases | right number | median error (mm) | worst (mm) "
        "| regions hold | intervals hold | median time (s) |"
    )
    print("|---|---|---|---|---|---|---|---|")
    summarise("default", ours)
    summarise("default, no layer", ours[::2])
    summarise("default, with the layer", ours[1::2])
    summarise("default, on the paper's cases", ours[:paper_cases])
    summarise("paper, random start, told the number", theirs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
