"""How right a map's fit is with default options, on measured hearts and on simulated ones.

python -m benchmarks.maps [NAME...]
"""

import logging
import time

import numpy as np
from scipy.interpolate import RBFInterpolator

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.hearts import rms
from benchmarks.random_cases import Score, draw_case, score, simulated
from geasi_dolfinx.arrays import Array

BEATS = [hearts.PACED / f"beat{number}" for number in range(1, 9)]
DRAWS = 3  # Of 100 points, from each beat.


def _sock(folder: str) -> geasi.EikonalSolver:
    """As the command makes it: isotropic at 0.6 mm/ms."""
    return geasi.EikonalSolver(
        hearts.p1(geasi.read_mesh(hearts.SHARED / folder / "sock.vtu").mesh), 0.36
    )


def _left_out(
    solver: geasi.EikonalSolver, rows: Array, out: Array
) -> tuple[geasi.FitResult, Array]:
    """A fit without some rows; and there, the errors of its two maps and of a thin-plate spline."""
    points, times = rows[:, :3], rows[:, 3]
    result = geasi.fit(solver, geasi.ActivationMap(points, times, weights=~out))
    spline = RBFInterpolator(points[~out], times[~out])(points[out])
    return result, np.array([result.map.corrected[out], result.map.predicted[out], spline]) - times[
        out
    ]


def _errors(errors: list[Array]) -> str:
    pairs = zip(("corrected", "uncorrected", "thin-plate spline"), np.hstack(errors), strict=True)
    return "; ".join(
        f"{name} {rms(e):.2f} ms RMS, {np.abs(e).mean():.2f} mean" for name, e in pairs
    )


def paced() -> None:
    """Measured beats, raw and smoothed; and the raw ones from 100 points."""
    solver, rows = _sock("utah-paced"), []
    for folder in BEATS:
        for name in "map.csv", "map_smoothed.csv":
            start, result = time.perf_counter(), geasi.fit(solver, geasi.read_map(folder / name))
            error = np.linalg.norm(
                result.sites.positions[0] - hearts.table(folder / "true_site.csv")
            )
            rows.append(
                [
                    len(result.sites),
                    error,
                    result.uncertainty.radius[0],
                    time.perf_counter() - start,
                    len(result.warnings),
                ]
            )
    count, error, radius, seconds, warnings = np.transpose(rows)
    print(
        f"Paced, 16 maps: one site in {sum(count == 1)}; median error {np.median(error):.1f} mm, "
        f"worst {error.max():.1f}; within radius95 in {sum(error <= radius)}, median radius "
        f"{np.median(radius):.1f} mm; a warning on {sum(warnings > 0)}; at most "
        f"{seconds.max():.1f} s"
    )
    misses, errors, single = [], [], 0
    for draw, folder in enumerate(BEATS * DRAWS):
        table = hearts.table(folder / "map.csv")
        result, left = _left_out(
            solver, table, np.random.default_rng(draw).permutation(len(table)) >= 100
        )
        misses.append(
            np.linalg.norm(result.sites.positions[0] - hearts.table(folder / "true_site.csv"))
        )
        errors.append(left)
        single += len(result.sites) == 1
    print(
        f"Paced, {len(misses)} draws of 100 points: one site in {single}; median error "
        f"{np.median(misses):.1f} mm; {_errors(errors)}"
    )


def sock() -> None:
    """A measured map: leave out every fifth row in turn, and predict it."""
    solver, rows = _sock("utah-sock"), hearts.table(hearts.SOCK / "map.csv")
    errors = [_left_out(solver, rows, np.arange(len(rows)) % 5 == fold)[1] for fold in range(5)]
    print(f"Sock, five-fold: {_errors(errors)}")


def _shared_case(solver: geasi.EikonalSolver, name: str) -> Score:
    folder = hearts.CASES / name
    truth = hearts.at_unknowns(solver, np.load(folder / "true_activation.npy"))
    return _shown(
        name, score(solver, geasi.read_map(folder / "map.csv"), hearts.true_sites(folder), truth)
    )


def _shown(name: str, found: Score) -> Score:
    print(
        f"{name}: {'right' if found.right_count else 'wrong'} count; errors "
        f"{found.errors.round(1)} mm, {found.held.sum()} held; map {found.map_error:.2f} ms RMS; "
        f"{found.map_held:.0%} within two deviations; {found.seconds:.1f} s",
        flush=True,
    )
    return found


def rough() -> None:
    """The shared maps from a wrong tissue."""
    heart = geasi.example_heart()
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
    errors = np.concatenate([_shared_case(solver, f"rough{count}").errors for count in (1, 2, 4)])
    print(f"Rough: median error {np.median(errors):.1f} mm")


def layer(seed: int = 4) -> None:
    """Six sites in a fast layer: the shared map, and five more like it."""
    heart = geasi.example_heart()
    D = hearts.tensor(heart, layer=True)
    solver, (fine,) = geasi.EikonalSolver(hearts.p1(heart.mesh), D), hearts.refined([D])
    truth, x = (
        geasi.EikonalSolver(hearts.p1(fine.function_space.mesh), fine),
        solver.function_space.tabulate_dof_coordinates(),
    )
    endo, epi = (hearts.surface_points(heart, name) for name in ("endo", "epi"))
    scores = [_shared_case(solver, "six_layer")]
    for case in range(5):
        true, data = draw_case(
            np.random.default_rng([seed, case]), truth, endo, epi, (6, 6), (1000, 1000)
        )
        scores.append(
            _shown(f"layer {case}", score(solver, data, true, geasi.Wave(truth, true).at(x)))
        )
    print(f"Layer: mean error {np.mean([found.errors for found in scores]):.2f} mm")


NEED_SHARED = paced, sock, rough, layer
JOBS = {job.__name__: job for job in (*NEED_SHARED, simulated)}

if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    hearts.run_jobs(JOBS, NEED_SHARED)
