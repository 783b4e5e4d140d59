"""What the demos share: their options, their table of results, and their pictures."""

import argparse
import time
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import geasi_dolfinx as geasi

_parser = argparse.ArgumentParser()
_parser.add_argument("--small", action="store_true", help="a quick run, as in the tests")
_parser.add_argument("--out", type=Path, default=Path("demo-output"), help="where pictures go")
_parser.add_argument(
    "--mesh", type=Path, help="for the 3D demos, another mesh of the example heart"
)
options = _parser.parse_args()
comm = MPI.COMM_WORLD


def say(text: str) -> None:
    """Print once, on any number of ranks."""
    if comm.rank == 0:
        print(text, flush=True)


def site_errors(found: geasi.Sites, true: geasi.Sites) -> np.ndarray:
    """The distance from each true site to the nearest one found."""
    return np.linalg.norm(true.positions[:, None] - found.positions, axis=2).min(axis=1)


def compare(
    title: str, solver: geasi.EikonalSolver, data: object, true: geasi.Sites, **settings: object
) -> geasi.FitResult:
    """Fit, and print a row: sites found, their worst error, the whole map's error, and the time."""
    start = time.perf_counter()
    result = geasi.fit(solver, data, **settings)
    report(title, solver, result.sites, true, time.perf_counter() - start)
    return result


def report(
    title: str, solver: geasi.EikonalSolver, found: geasi.Sites, true: geasi.Sites, seconds: float
) -> None:
    """Print the row for sites that were found in any way."""
    error = gather(solver.solve(found))[1] - gather(solver.solve(true))[1]
    say(
        f"| {title} | {len(found)} of {len(true)} | {site_errors(found, true).max():.2f} mm "
        f"| {np.sqrt(np.mean(error**2)):.2f} ms | {seconds:.1f} s |"
    )


def gather(function: dolfinx.fem.Function) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A P1 function's points, values and cells, from all ranks."""
    V = function.function_space
    index_map, tdim = V.dofmap.index_map, V.mesh.topology.dim
    owned, cells = index_map.size_local, V.dofmap.list[: V.mesh.topology.index_map(tdim).size_local]
    cells = index_map.local_to_global(cells.ravel()).reshape(cells.shape)
    parts = V.tabulate_dof_coordinates()[:owned], function.x.array[:owned], cells
    points, values, cells = (np.concatenate(comm.allgather(part)) for part in parts)
    return points, values, cells


def panels(count: int, rows: int = 1) -> list[Axes]:
    """The axes of a new picture."""
    columns = -(-count // rows)
    figure = Figure(figsize=(3.7 * columns, 3.4 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_field(axes: Axes, title: str, function: dolfinx.fem.Function, unit: str = "ms") -> None:
    """A function on a plane mesh, or in 3D its lowest value along each line of sight."""
    points, values, cells = gather(function)
    if cells.shape[1] == 3:
        shown = axes.tricontourf(*points.T[:2], cells, values, 14)
    else:
        shown = axes.hexbin(*points.T[:2], values, gridsize=45, reduce_C_function=np.min)
    axes.figure.colorbar(shown, ax=axes, label=unit, shrink=0.8)
    axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    axes.set_title(title, fontsize=10)


def draw_fit(axes: Axes, title: str, result: geasi.FitResult, true: geasi.Sites) -> None:
    """The activation, the sites at each step (white), the last (orange), and the true (+)."""
    draw_field(axes, title, result.activation)
    steps = np.vstack([step.sites.positions for step in result.history])
    axes.plot(*steps.T[:2], ".", color="white", markersize=2)
    axes.plot(*result.sites.positions.T[:2], "o", color="#e69f00", markersize=8)
    axes.plot(*true.positions.T[:2], "+", color="black", markersize=8)


def draw_ecg(axes: Axes, title: str, result: geasi.FitResult) -> None:
    """The target leads, and the fitted ones dashed."""
    for name, measured in result.ecg.measured.items():
        axes.plot(result.ecg.times, measured, label=name)
        axes.plot(result.ecg.times, result.ecg.fitted[name], "k--", linewidth=1)
    axes.set(xlabel="ms", ylabel="mV")
    axes.set_title(title, fontsize=10)
    axes.legend()


def save(axes: list[Axes], name: str) -> None:
    """Write the picture."""
    if comm.rank == 0:
        options.out.mkdir(parents=True, exist_ok=True)
        axes[0].figure.savefig(options.out / f"{name}.png", dpi=80)
    say(f"Wrote {options.out / name}.png")


def heart_and_surface(name: str, count: int, rng: np.random.Generator) -> tuple[object, np.ndarray]:
    """The example heart, and random vertices of one of its surfaces, the same on every rank."""
    heart = geasi.read_mesh(options.mesh) if options.mesh else geasi.example_heart()
    heart.mesh.topology.create_connectivity(0, 3)
    points = dolfinx.mesh.compute_midpoints(heart.mesh, 0, heart.surfaces[name].indices)
    return heart, rng.choice(
        np.unique(np.vstack(comm.allgather(points)), axis=0), count, replace=False
    )
