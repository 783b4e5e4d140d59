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
from benchmarks.truths.wrong_tissue import WrongHearts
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
    radii: Array
    kept_tissue: bool
    map_error: float
    count_chance: float
    map_held: float  # The share of vertices whose corrected time is within two deviations.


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
            behind(truth)
            .tissue.project(rng.choice(endo, count) + rng.normal(0, 1, (count, 3)))
            .points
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
    solver: geasi.EikonalSolver,
    data: geasi.ActivationMap,
    true: geasi.Sites,
    truth: Array | None = None,
    **options: object,
) -> Score:
    """Fit, and match found sites to true ones. A true site left over gets the nearest.

    ``truth`` is the true time at each of the solver's unknowns.
    """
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
    map_error = np.nan if truth is None else hearts.rms(result.activation.x.array - truth)
    right, kept = len(result.sites) == len(true), result.tissue_change is None
    errors = np.linalg.norm(offset, axis=1)
    chance = result.count_probability.get(len(result.sites), np.nan)
    off = np.nan if truth is None else np.abs(result.activation_corrected.x.array - truth)
    within = float(np.mean(off < 2 * result.activation_corrected_sd.x.array))
    return Score(
        right, errors, held, in_time, seconds, known.radius[match], kept, map_error, chance, within
    )


HEADER = (
    "| cases | number | right count | tissue kept | median error (mm) | worst (mm) | regions hold "
    "| median radius (mm) | intervals hold | median time (s) |\n" + "|---" * 10 + "|"
)


def summarise(name: str, scores: list[Score]) -> None:
    """Print one row."""
    if not scores:
        return
    by_case = Score(*zip(*scores, strict=True))
    errors, held = np.concatenate(by_case.errors), np.concatenate(by_case.held)
    print(
        f"| {name} | {len(scores)} | {np.mean(by_case.right_count):.0%} "
        f"| {np.mean(by_case.kept_tissue):.0%} | {np.median(errors):.2f} | {errors.max():.1f} "
        f"| {held.mean():.0%} | {np.median(np.concatenate(by_case.radii)):.1f} "
        f"| {np.concatenate(by_case.onset_held).mean():.0%} | {np.median(by_case.seconds):.1f} |",
        flush=True,
    )


def calibration(scores: list[Score]) -> None:
    """Print how often the count is right, by the probability that it was given."""
    chances, right = np.transpose([(found.count_chance, found.right_count) for found in scores])
    print("| probability given | maps | its mean | right count |\n" + "|---" * 4 + "|")
    for name, inside in ("95 % or more", chances >= 0.95), ("less", chances < 0.95):
        if inside.any():
            mean = chances[inside].mean()
            print(f"| {name} | {inside.sum()} | {mean:.0%} | {right[inside].sum():.0f} |")


def log(case: str, found: Score) -> Score:
    """Show progress."""
    verdict = "" if found.right_count else ", wrong count"
    print(f"{case}: {found.errors.round(1)} mm{verdict}, {found.seconds:.0f} s", file=sys.stderr)
    return found


def right_tissue(cases: int = 40, seed: int = 2, paper_cases: int = 0) -> list[Score]:
    """The tissue is the file's; every second case has the fast layer."""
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
        ours.append(log(f"right tissue {case}", score(solvers[case % 2], data, true)))
        if case < paper_cases:
            theirs.append(score(papers[case % 2], data, true, sites=len(true), method="paper"))
    print(HEADER)
    summarise("right tissue", ours)
    summarise("right tissue, no layer", ours[::2])
    summarise("right tissue, with the layer", ours[1::2])
    summarise("the first of them", ours[:paper_cases])
    summarise("those by the paper's method, from a random start, told the number", theirs)
    return ours


def wrong_tissue(cases: int = 40, seed: int = 5) -> list[Score]:
    """1 to 6 sites in a tissue of their own, and 200 to 1,000 points with 1 to 2 ms of noise."""
    heart = geasi.example_heart()
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
    endo, epi = (hearts.surface_points(heart, name) for name in ("endo", "epi"))
    wrong, scores = WrongHearts(heart), []
    for case in range(cases):
        rng = np.random.default_rng([seed, case])
        true, data = draw_case(
            rng, wrong.draw(rng), endo, epi, (1, 6), (200, 1000), rng.uniform(1, 2)
        )
        scores.append(log(f"wrong tissue {case}", score(solver, data, true)))
    print(HEADER)
    summarise("wrong tissue", scores)
    return scores


def simulated() -> None:
    """Both kinds, and how well the probabilities of their counts hold."""
    calibration(wrong_tissue() + right_tissue())


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    right_tissue(*map(int, sys.argv[1:] or (40, 2, 6)))
