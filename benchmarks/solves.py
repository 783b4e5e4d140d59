"""One solve beside its peers, and the costs that are stated in solves."""

import copy
import importlib
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import dolfinx
import numpy as np
import ufl
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import geasi_dolfinx as geasi
from benchmarks import hearts
from benchmarks.measure import against, best_times, row
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.geometry.directions import unit_vectors


def edge_graph(medium: Medium) -> sparse.csr_array:
    """The edges with their least travel times, in our spatial order, which helps SciPy too."""
    high, low = np.tril_indices(4, -1)
    a, b, times = (
        medium.mesh.cells[:, low].ravel(),
        medium.mesh.cells[:, high].ravel(),
        medium.edges.ravel(),
    )
    order, n = np.argsort(times), len(medium.mesh.points)
    least = order[np.unique((a.astype(np.int64) * n + b)[order], return_index=True)[1]]
    graph = sparse.coo_array((np.sqrt(times[least]).astype(float), (a[least], b[least])), (n, n))
    return (graph + graph.T).tocsr()


@cache
def _example() -> tuple[geasi.EikonalSolver, sparse.csr_array]:
    heart = geasi.example_heart()
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
    return solver, edge_graph(behind(solver).tissue.medium)


def dijkstra_time() -> float:
    """That of one solve on the example heart's edges, now."""
    graph = _example()[1]
    return best_times(lambda: dijkstra(graph, indices=range(0, 48_000, 8_000), min_only=True))[0]


def in_dijkstras(seconds: float, unit: float, target: float) -> str:
    """A time beside its target."""
    count = seconds / unit
    return against(f"{count:,.{2 * (count < 10)}f} Dk of {1000 * unit:.0f} ms", count, target)


def many_waves() -> None:
    """From random vertices, on one thread."""
    os.environ["GEASI_NUM_THREADS"] = "1"
    solver = _example()[0]
    points = np.random.default_rng(0).choice(
        behind(solver).tissue.layout.points, 256, replace=False
    )
    starts = list(map(geasi.Sites, points))
    rows = solver.solve_many(starts)
    gap = max(np.abs(rows[k] - solver.solve(starts[k]).x.array).max() for k in range(0, 256, 16))
    before = dijkstra_time()
    together, apart = best_times(
        lambda: solver.solve_many(starts), lambda: list(map(solver.solve, starts[:32])), repeats=2
    )
    unit = (before + dijkstra_time()) / 2
    row("a wave on the example heart, by `solve`", apart / 32, f"{apart / 32 / unit:.2f} Dk")
    ratio = in_dijkstras(together / 256, unit, 0.5)
    row("each of 256, by `solve_many`", together / 256, ratio, f"{gap:.1g} ms from `solve` at most")


def _fine(
    isotropic: bool = False, start: str = "cell"
) -> tuple[geasi.EikonalSolver, geasi.Sites, Array]:
    """The fine heart, and six sites on its vertices, where every peer can start."""
    heart = geasi.read_mesh(hearts.FINE)
    D = 0.36 if isotropic else hearts.tensor(heart)
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), D, start=start)
    points = behind(solver).tissue.layout.points
    vertices = np.linalg.norm(points - hearts.six_sites().positions[:, None], axis=2).argmin(axis=1)
    return solver, geasi.Sites(points[vertices]), vertices


def solve() -> None:
    """Dijkstra, sensitivities and set-up."""
    solver, sites, vertices = _fine(start="ball")
    graph, V = edge_graph(behind(solver).tissue.medium), solver.function_space
    ours, theirs = best_times(
        lambda: solver.solve(sites),
        lambda: dijkstra(graph, indices=vertices, min_only=True),
        repeats=15,
    )
    times = behind(geasi.Wave(solver, sites)).times
    excess = np.mean(dijkstra(graph, indices=vertices, min_only=True)) / times.mean() - 1
    row("SciPy's Dijkstra on the edges, fine heart", theirs, error=f"{excess:.0%} later than ours")
    row(
        "one solve, fine heart, anisotropic, 6 sites",
        ours,
        against(f"{ours / theirs:.2f} × Dijkstra", ours / theirs, 1),
    )
    many = geasi.Sites(np.random.default_rng(0).choice(behind(solver).tissue.layout.points, 80))
    for chosen in sites, many:
        plain, full = best_times(
            lambda s=chosen: solver.solve(s),
            lambda s=chosen: behind(geasi.Wave(solver, s)).site_derivatives,
        )
        row(
            f"solve and all sensitivities, {len(chosen)} sites",
            full,
            against(f"{full / plain:.2f} solves", full / plain, 1.5),
        )
    D = geasi.conduction_tensor(mesh=V.mesh)
    setup, ours = best_times(
        lambda: geasi.EikonalSolver(V, D), lambda: solver.solve(sites), repeats=4
    )
    row("the solver's set-up", setup, against(f"{setup / ours:.1f} solves", setup / ours, 10))


def gradient() -> None:
    """The derivative of a misfit over the muscle in a P1 speed, and over the skin in a constant."""
    heart, sites = geasi.example_heart(), hearts.six_sites()
    V = hearts.p1(heart.mesh)
    speed, across = dolfinx.fem.Function(V), dolfinx.fem.Constant(heart.mesh, 0.3)
    speed.x.array[:] = 0.6
    fibre = heart.f0 / ufl.sqrt(ufl.dot(heart.f0, heart.f0))
    solver = geasi.EikonalSolver(V, speed**2 * (across * ufl.Identity(3) + ufl.outer(fibre, fibre)))
    measured = solver.solve(sites[:3])

    def differentiate(coefficient: object, measure: ufl.Measure) -> None:
        wave = geasi.Wave(solver, sites)
        wave.gradient((wave.activation - measured) ** 2 * measure, coefficient)

    for name, *arguments in ("P1 speed", speed, ufl.dx), ("`Constant`", across, ufl.ds):
        differentiate(*arguments)  # Compiles the forms.
        one, both = best_times(lambda: solver.solve(sites), lambda a=arguments: differentiate(*a))
        ratio = against(f"{both / one:.1f} solves", both / one, 10)
        row(f"a solve and its gradient in a {name}, example heart", both, ratio)
    one, update = best_times(lambda: solver.solve(sites), solver.update)
    row("`update`, example heart", update, f"{update / one:.1f} solves")


def geodesics() -> None:
    """Both sensitivity back ends at 1,000 epicardial points."""
    heart, sites = geasi.example_heart(), hearts.six_sites()
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), hearts.tensor(heart))
    tracer = geasi.GeodesicTracer(solver, device="cpu")
    swept, traced = geasi.Wave(solver, sites), geasi.Wave(solver, sites, tracer=tracer)
    probes = Probes(
        behind(solver).tissue,
        behind(solver).tissue.project(hearts.table(hearts.EXAMPLE / "map.csv")[:, :3]),
    )
    a, b = (
        behind(w).site_rows(probes).toarray().reshape(-1, 6, 4).sum(axis=1)[:, :3]
        for w in (swept, traced)
    )
    angle = np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1)))
    one, sweep, trace = best_times(
        lambda: solver.solve(sites),
        lambda: behind(swept).site_rows(copy.copy(probes)),  # A copy, as the last sweep is kept.
        lambda: behind(traced).site_rows(probes),
    )
    row("upwind sweep to 1,000 points, example heart", sweep, f"{sweep / one:.2f} solves")
    error = f"{1 - tracer.lost / tracer.traced:.1%} arrive; {np.median(angle):.0f}° from the sweep"
    row(
        "1,000 geodesics, with the projection",
        trace,
        against(f"{trace / one:.1f} solves", trace / one, 5),
        error + " (median)",
    )


def _peer(module: str, name: str) -> object:
    try:
        return importlib.import_module(module)
    except ImportError:
        row(f"{name}: missing", None)
        return None


def fim_python() -> None:
    """The same scheme in another program. It is AGPL, so it is only run."""
    if not (fimpy := _peer("fimpy", "fim-python")):
        return
    solver, sites, vertices = _fine()
    medium, wave = behind(solver).tissue.medium, geasi.Wave(solver, sites)
    tensors = medium.tensors(np.arange(len(medium.mesh.cells)))
    peer = fimpy.create_fim_solver(
        medium.mesh.points, medium.mesh.cells, tensors, np.float64, "cpu"
    )
    (before,), start = best_times(lambda: solver.solve(sites)), time.perf_counter()
    times = peer.comp_fim(vertices, np.zeros(6))
    theirs, (after,) = time.perf_counter() - start, best_times(lambda: solver.solve(sites))
    error = f"{np.abs(times - behind(wave).times).max():.1g} ms from ours at most"
    row(
        "fim-python, same vertices",
        theirs,
        f"ours is {2 * theirs / (before + after):.0f} × faster (≥ 500)",
        error,
    )


def ttcrpy() -> None:
    """Isotropic, by fast sweeping and by shortest paths with the fewest extra nodes."""
    if not (tmesh := _peer("ttcrpy.tmesh", "ttcrpy")):
        return
    solver, sites, _ = _fine(isotropic=True)
    mesh, wave = behind(solver).tissue.medium.mesh, geasi.Wave(solver, sites)
    for method in "FSM", "SPM":
        peer = tmesh.Mesh3d(
            mesh.points, mesh.cells.astype(np.int64), method=method, tt_from_rp=False, n_secondary=1
        )
        peer.set_slowness(np.full(len(mesh.cells), 1 / 0.6))
        start = time.perf_counter()
        peer.raytrace(sites.positions.copy(), sites.positions.copy(), aggregate_src=True)
        theirs, (ours,) = time.perf_counter() - start, best_times(lambda: solver.solve(sites))
        gap = np.abs(peer.get_grid_traveltimes() - behind(wave).times).mean()
        error = f"{gap:.2g} ms from ours, mean"
        row(
            f"ttcrpy {method}, isotropic",
            theirs,
            f"ours is {theirs / ours:.0f} × faster (≥ 15)",
            error,
        )


def torchcor() -> None:
    """With two velocities, as it has no sheets. ``TORCHCOR_PYTHON`` may name its environment's."""
    heart = geasi.example_heart()
    file = behind(heart).file
    velocity = 0.6, 0.3
    D = geasi.conduction_tensor(heart.f0, velocity=velocity)
    solver = geasi.EikonalSolver(hearts.p1(heart.mesh), D, start="cell")
    vertices = np.linalg.norm(file.points - hearts.six_sites().positions[:, None], axis=2).argmin(1)
    sites = geasi.Sites(file.points[vertices])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file_name, header, rows, layout in (
            ("heart.pts", len(file.points), file.points, "%.9g"),
            ("heart.elem", len(file.cells), file.cells, "Tt %d %d %d %d 1"),
            ("heart.lon", 1, unit_vectors(file.cell_data["fiber"]), "%.9g"),
            ("sites.vtx", "6\nintra", vertices, "%d"),
        ):
            np.savetxt(folder / file_name, rows, layout, header=str(header), comments="")
        python = os.environ.get("TORCHCOR_PYTHON", sys.executable)
        line = [python, "-P", Path(__file__).with_name("torchcor_solve.py"), folder, *velocity]
        on_all_cores = {k: v for k, v in os.environ.items() if k != "OMP_NUM_THREADS"}
        done = subprocess.run(
            list(map(str, line)), capture_output=True, text=True, env=on_all_cores
        )
        if "ModuleNotFoundError" in done.stderr:
            row("torchcor: missing", None)
            return
        if done.returncode:
            raise RuntimeError(done.stderr)
        times = hearts.at_unknowns(solver, np.load(folder / "times.npy"))
    theirs = float(done.stdout.split()[-1])
    V = solver.function_space
    (ours,) = best_times(lambda: geasi.EikonalSolver(V, D, start="cell").solve(sites), repeats=3)
    row(
        "torchcor with its set-up, example heart. **It is built for a GPU**, and ran on two cores",
        theirs,
        f"{theirs / dijkstra_time():,.0f} Dk; ours with its set-up is {theirs / ours:.0f} × faster",
        f"{np.abs(times - solver.solve(sites).x.array).mean():.1g} ms from ours, mean",
        peak=-1,
    )


def ten_times() -> None:
    """The fine heart with each cell split in eight, and a fitted tissue on both."""
    heart, sites = geasi.read_mesh(hearts.FINE), hearts.six_sites()
    D = hearts.tensor(heart)
    small, large = (
        geasi.EikonalSolver(hearts.p1(T.function_space.mesh), T) for T in (D, *hearts.refined([D]))
    )
    a, b = best_times(lambda: small.solve(sites), lambda: large.solve(sites), repeats=5)
    medium, cells = behind(large).tissue.medium, len(behind(large).tissue.medium.mesh.cells)
    held = [
        *medium.mesh,
        *medium.metric,
        *vars(medium).values(),
        *vars(medium.locator).values(),
        *vars(behind(large).tissue.layout).values(),
    ]
    size = sum({id(x): x.nbytes for x in held if isinstance(x, np.ndarray)}.values()) / cells
    row(
        f"one solve, {cells:,} cells",
        b,
        f"{b / a / 8:.2f} × the time a cell (≤ 1.5); {size:.0f} bytes a cell (≤ 200)",
    )
    rng, true, x = np.random.default_rng(0), sites[:2], ufl.SpatialCoordinate(heart.mesh)
    wrong = ufl.exp(0.4 * ufl.sin(x[0] / 20) * ufl.cos(x[2] / 25)) * D
    points = rng.choice(hearts.surface_points(heart, "epi"), 10_000, replace=False)
    times = geasi.Wave(geasi.EikonalSolver(small.function_space, wrong), true).at(points)
    data, seconds = geasi.ActivationMap(points, times + rng.normal(0, 1.5, 10_000)), []
    for solver, name in (small, "the fine heart"), (large, f"{cells:,} cells"):
        start, found = time.perf_counter(), geasi.fit(solver, data, tissue="fitted").sites
        seconds.append(time.perf_counter() - start)
        ratio = f"{seconds[-1] / seconds[0] / 8:.2f} × the time a cell (≤ 1.5), 8 GB" * (
            solver is large
        )
        row(
            f"a fitted tissue from 10,000 points, {name}",
            seconds[-1],
            ratio,
            hearts.verdict(found, true),
        )
