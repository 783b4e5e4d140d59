"""What an ECG tells, with default options.

python -m benchmarks.ecgs [PART ...], of the parts that its last lines list.
"""

import logging
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import geasi_dolfinx as geasi
from benchmarks import hearts, labs
from benchmarks.commands import GEASI, run
from benchmarks.truths.wrong_ecgs import WrongECGs
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.directions import even_directions, unit_vectors
from geasi_dolfinx.geometry.topology import outer_facets
from geasi_dolfinx.io.meshes.fibres import cell_directions
from geasi_dolfinx.io.meshes.matching import centres
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.results.records import likely_set

type Beats = Iterable[tuple[Array, geasi.ECG]]
SEED = 7  # Nothing was tuned on it.
UNTURNED = np.eye(3)
wrong_ecgs = cache(WrongECGs)


def own(draw: Callable[[np.random.Generator], tuple[Array, geasi.ECG]], count: int) -> Beats:
    """Simulated beats of one kind."""
    return (draw(np.random.default_rng([SEED, case])) for case in range(count))


def timed_fit(solver: geasi.EikonalSolver, ecg: geasi.ECG) -> tuple[geasi.FitResult, float]:
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return geasi.fit(solver, ecg), time.perf_counter() - start


def heading(*names: str) -> None:
    """Begin a table."""
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def origin_row(name: str, solver: geasi.EikonalSolver, beats: Beats) -> None:
    """A beat with no origin counts as not held, and its error is that of its earliest site."""
    points = solver.function_space.tabulate_dof_coordinates()
    rows = []
    for origin, ecg in beats:
        result, seconds = timed_fit(solver, ecg)
        found = result.origin_probability
        likely = np.ones(len(points)) if found is None else likely_set(found.x.array)
        held = found is not None and likely[np.linalg.norm(points - origin, axis=1).argmin()]
        error = np.linalg.norm((result.alternative or result.sites).positions[0] - origin)
        focal = result.ecg.rhythm == "focal"
        rows.append([focal, found is not None, error, held, likely.mean(), seconds])
        said = result.ecg.rhythm_probability["focal"], result.velocity_factor
        print(np.round([*rows[-1], *said], 2), *result.warnings, file=sys.stderr)
    focal, has_origin, error, held, share, seconds = np.transpose(rows)
    missed = f"{error[held == 0].max():.0f}" if not held.all() else ""
    print(
        f"| {name} | {len(rows)} | {focal.sum():.0f} | {has_origin.sum():.0f} "
        f"| {np.median(error):.1f} | {error.max():.1f} | {held.sum():.0f} | {missed} "
        f"| {np.median(share):.0%} | {seconds.max():.0f} |",
        flush=True,
    )


def origin_heading() -> None:
    """Begin a table of such rows."""
    counts = "beats", "number", "taken for focal", "with an origin"
    sets = "95 % set holds", "worst that it misses (mm)", "its median size"
    heading(*counts, "median error (mm)", "worst (mm)", *sets, "longest (s)")


def measured() -> None:
    """The tank's paced beats."""
    origin_heading()
    twelve = (
        (labs.site(beat), labs.as_twelve_leads(beat, columns))
        for columns in (0, 4, 9, 13)
        for beat in labs.PACED
    )
    origin_row("tank, 12 leads, no torso", labs.heart(labs.TANK / "heart.vtu"), twelve)
    records = "paced1/ecg.csv", "paced2/ecg.csv", "paced1/record.csv"
    sites = [labs.site(record.partition("/")[0]) for record in records]
    for mesh in "heart.vtu", "heart_surface.vtu":
        solver = labs.heart(labs.TANK / mesh)
        beats = zip(sites, labs.in_torso(solver, labs.TANK, *records), strict=True)
        origin_row(f"tank, 192 leads, `{mesh}`", solver, beats)


def ectopic(electrodes: dict[str, Array], turn: Array = UNTURNED) -> Beats:
    """The shared ectopic beats, for a heart that is turned by a matrix."""
    turned = {name: turn @ place for name, place in electrodes.items()}
    for folder in sorted(hearts.CASES.glob("ectopic?")):
        yield (
            turn @ hearts.true_sites(folder).positions[0],
            geasi.read_ecg(folder / "ecg.csv", turned),
        )


def focal() -> None:
    """The shared beats that are computed from socks, or simulated."""
    origin_heading()
    electrodes = geasi.read_electrodes(hearts.PACED / "electrodes.csv")
    paced = (
        (hearts.table(folder / "true_site.csv")[0], geasi.read_ecg(folder / "ecg.csv", electrodes))
        for folder in sorted(hearts.PACED.glob("beat?"))
    )
    origin_row("paced", labs.heart(hearts.PACED / "shell.vtu"), paced)
    solver = labs.heart(hearts.COARSE)
    electrodes = geasi.read_electrodes(hearts.ELECTRODES)
    origin_row("ectopic", solver, ectopic(electrodes))
    targets = (
        (origin, geasi.read_ecg(folder / f"target{k}.csv", electrodes))
        for folder in sorted(hearts.CASES.glob("patient?"))
        for k, origin in enumerate(hearts.table(folder / "true_targets.csv"), 1)
    )
    origin_row("three patients", solver, targets)


def own_focal() -> None:
    """Our own, in an unbounded conductor and in a chest."""
    origin_heading()
    wrong = wrong_ecgs(False)
    origin_row("our own", wrong.solver, own(wrong.ectopic, 40))
    chest = wrong_ecgs(True)
    origin_row("our own, in a chest", chest.solver, own(chest.ectopic, 20))


def prior_mean(wrong: WrongECGs) -> Array:
    """The mean map of normal beats, with no ECG."""
    solver = geasi.EikonalSolver(
        wrong.solver.function_space, hearts.tensor(wrong.heart, layer=True)
    )
    rng, endo = np.random.default_rng(0), hearts.surface_points(wrong.heart, "endo")
    sites = (
        geasi.Sites(rng.choice(endo, n), rng.uniform(0, 15, n)) for n in rng.integers(4, 13, 100)
    )
    return np.mean([solver.solve(drawn).x.array for drawn in sites], axis=0)


def map_row(name: str, wrong: WrongECGs, beats: Beats) -> None:
    """Errors are RMS over the vertices, a common shift aside; and then the mean over the beats."""
    prior, rows, rhythms = prior_mean(wrong), [], Counter[str]()
    for true, ecg in beats:
        result, seconds = timed_fit(wrong.solver, ecg)
        maps = result.activation_mean.x.array, prior, result.activation.x.array, 0
        rows.append(
            [
                *(np.std(true - m) for m in maps),
                hearts.rms(result.activation_spread.x.array),
                seconds,
            ]
        )
        rhythms[result.ecg.rhythm] += 1
        print(np.round(rows[-1], 1), result.ecg.reason, file=sys.stderr)
    means = np.mean(rows, axis=0)
    print(
        f"| {name} | {', '.join(f'{n} {rhythm}' for rhythm, n in rhythms.most_common())} | "
        + " | ".join(f"{value:.1f}" for value in means[:4])
        + f" | {means[4] / means[0]:.2f} | {np.max(rows, axis=0)[5]:.0f} |",
        flush=True,
    )


def conducted() -> None:
    """Normal beats, and ones with a bundle branch block."""
    heading(
        "beats",
        "taken for",
        "`activation_mean` (ms)",
        "the prior's mean",
        "`activation_time`",
        "a constant",
        "spread over error",
        "longest (s)",
    )
    wrong, chest, folders = wrong_ecgs(False), wrong_ecgs(True), sorted(hearts.CASES.glob("sinus?"))
    maps = (hearts.at_unknowns(wrong.solver, np.load(f / "true_activation.npy")) for f in folders)
    map_row(
        "sinus",
        wrong,
        zip(maps, (geasi.read_ecg(f / "ecg.csv", wrong.electrodes) for f in folders), strict=True),
    )
    map_row("our own", wrong, own(wrong.sinus, 10))
    map_row("our own, in a chest", chest, own(chest.sinus, 6))
    map_row("a block, in a chest", chest, own(chest.block, 4))


def normal() -> None:
    """Normal beats that were not made by our model. Errors are ms RMS, a common shift aside."""
    heading("beat", "taken for", "error", "a constant's", "spread", "within two spreads")
    for name, mesh, lab, folder in (
        ("tank, `heart.vtu`", "heart.vtu", labs.TANK, "normal/"),
        ("tank, its own sock", "normal/sock.vtu", labs.TANK, "normal/"),
        ("ECGSIM", "heart_surface.vtu", labs.ECGSIM, ""),
    ):
        solver = labs.heart(lab / mesh)
        result = geasi.fit(solver, *labs.in_torso(solver, lab, f"{folder}ecg.csv"))
        true = hearts.table(lab / f"{folder}map.csv")
        nearest = KDTree(solver.function_space.tabulate_dof_coordinates()).query(true[:, :3])[1]
        error = result.activation_mean.x.array[nearest] - true[:, 3]
        spread = result.activation_spread.x.array[nearest]
        within = np.mean(np.abs(error - error.mean()) < 2 * spread)
        print(result.ecg.rhythm_probability, *result.warnings, file=sys.stderr)
        print(
            f"| {name} | {result.ecg.rhythm} | {error.std():.1f} | {true[:, 3].std():.1f} "
            f"| {hearts.rms(spread):.1f} | {within:.0%} |",
            flush=True,
        )
    ecg = geasi.read_ecg(
        hearts.OXFORD / "qrs.csv", geasi.read_electrodes(hearts.OXFORD / "electrodes.csv")
    )
    result, seconds = timed_fit(labs.heart(hearts.OXFORD / "ventricles.vtu"), ecg)
    found = list(result.ecg.correlation.values())
    print(result.ecg.rhythm_probability, *result.warnings, file=sys.stderr)
    print(
        f"\nThe clinical QRS: {result.ecg.rhythm}, {len(result.sites)} sites, mean correlation "
        f"{np.mean(found):.3f}, lowest {min(found):.3f}, {seconds:.0f} s",
        flush=True,
    )


def prepared() -> None:
    """Hearts from their bare surfaces, turned. A mark is found if the nearest new vertex has it."""
    turn = Rotation.random(random_state=SEED).as_matrix()
    heading("heart", "time (s)", "`lv` found", "`rv`", "`epi`", "fibres off, median (°)")
    with tempfile.TemporaryDirectory() as name:
        for label, path in ("DTI004", hearts.OXFORD / "ventricles.vtu"), ("example", hearts.COARSE):
            given = read_mesh_file(path)
            skin = outer_facets(given.cells)
            points = given.points @ turn.T
            meshio.write_points_cells(stl := f"{name}/{label}.stl", points, [("triangle", skin)])
            seconds = run(*GEASI, "prepare", "--mesh", stl, "--out", folder := Path(name, label))[0]
            found = read_mesh_file(folder / "heart.vtu")
            new_skin = np.unique(outer_facets(found.cells))
            nearest = new_skin[KDTree(found.points[new_skin]).query(points)[1]]
            marks = {"epi": np.setdiff1d(skin, given.surfaces["endo"])} | given.surfaces
            shares = (found.point_data[m][nearest[marks[m]]].mean() for m in ("lv", "rv", "epi"))
            cells = KDTree(centres(given) @ turn.T).query(centres(found))[1]
            fibres = unit_vectors(cell_directions(given)[0][cells] @ turn.T)
            cosine = np.median(np.abs(np.sum(fibres * found.cell_data["fiber"], axis=1)))
            print(
                f"| {label} | {seconds:.0f} | {' | '.join(f'{share:.0%}' for share in shares)} "
                f"| {np.degrees(np.arccos(cosine)):.0f} |",
                flush=True,
            )
        origin_heading()
        beats = ectopic(geasi.read_electrodes(hearts.ELECTRODES), turn)
        origin_row("ectopic, on the prepared heart", labs.heart(folder / "heart.vtu"), beats)


def many_leads(count: int = 250) -> None:
    """The command's memory for a body-surface map on the fine heart."""
    wrong = wrong_ecgs(False)
    points = hearts.surface_points(wrong.heart, "epi")
    places = points.mean(axis=0) + 160 * even_directions(3, count)
    electrodes = {f"E{k}": place for k, place in enumerate(places)}
    leads = geasi.Leads(list(electrodes), electrodes, np.eye(count) - 1 / count)
    wave = geasi.Wave(wrong.solver, geasi.Sites(points[0]))
    ecg = geasi.ECGModel(wrong.solver, leads).simulate(
        wave, np.arange(-5, wave.activation.x.array.max(), 2)
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(
            folder / "ecg.csv",
            np.c_[ecg.times, *ecg.signals.values()],
            delimiter=",",
            header=",".join(["t", *electrodes]),
            comments="",
        )
        rows = [",".join([label, *map(str, place)]) for label, place in electrodes.items()]
        (folder / "electrodes.csv").write_text("\n".join(["name,x,y,z", *rows]))
        inputs = "--ecg", folder / "ecg.csv", "--electrodes", folder / "electrodes.csv"
        seconds, peak, _ = run(
            *GEASI, "fit", "--mesh", hearts.FINE, *inputs, "--out", folder / "fit"
        )
    print(f"\n{count} leads on the fine heart: {peak / 1024:,.0f} MB, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    logging.getLogger("geasi_dolfinx").setLevel(logging.ERROR)
    for part in measured, focal, own_focal, conducted, normal, prepared, many_leads:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
