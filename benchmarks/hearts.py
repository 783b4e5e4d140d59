"""The hearts and cases that the benchmarks use."""

import sys
from collections.abc import Callable, Collection
from pathlib import Path

from mpi4py import MPI  # noqa: F401  It must be loaded before DOLFINx.

import dolfinx
import numpy as np

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.api.meshes import MeshData
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.forms.fields import cell_function, cell_samples
from geasi_dolfinx.geometry.layout import input_cells, input_vertices
from geasi_dolfinx.io.meshes.heart import EXAMPLE

SHARED = Path(__file__).parents[2] / "shared" / "data"
COARSE = EXAMPLE / "ventricles.vtu"
FINE = SHARED / "rodero01" / "ventricles_fine.vtu"
OXFORD = SHARED / "oxford-dti004"
PACED = SHARED / "utah-paced"
CASES = SHARED / "rodero01" / "cases"
ELECTRODES = SHARED / "rodero01" / "electrodes.csv"
SOCK = SHARED / "utah-sock"


def table(path: Path) -> Array:
    """A clean CSV table of numbers."""
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def named_places(path: Path) -> dict[str, Array]:
    """A clean CSV table of a name and x, y, z."""
    rows = np.loadtxt(path, str, delimiter=",", skiprows=1, ndmin=2)
    return {str(row[0]): row[1:4].astype(float) for row in rows}


def six_sites() -> geasi.Sites:
    """The true sites of the example's map."""
    return true_sites(EXAMPLE)


def p1(mesh: dolfinx.mesh.Mesh) -> dolfinx.fem.FunctionSpace:
    """The scalar P1 space."""
    return dolfinx.fem.functionspace(mesh, ("Lagrange", 1))


def tensor(heart: MeshData, layer: bool = False) -> dolfinx.fem.Function:
    """The default velocities, with or without a fast layer under the endocardium."""
    regional = {2: 1.5} if layer else None
    return geasi.conduction_tensor(
        heart.f0, heart.s0, regions=heart.regions, region_velocity=regional
    )


def split_in_eight(mesh: dolfinx.mesh.Mesh) -> tuple[dolfinx.mesh.Mesh, Array]:
    """The refined mesh, and the cell that each of its cells came from."""
    mesh.topology.create_entities(1)
    fine, parents, _ = dolfinx.mesh.refine(mesh)
    return fine, parents[input_cells(fine)]  # They are listed in the order before renumbering.


def refined(tensors: list[dolfinx.fem.Function]) -> list[dolfinx.fem.Function]:
    """The same tensors on their mesh with each cell split in eight."""
    fine, parents = split_in_eight(tensors[0].function_space.mesh)
    return [cell_function(fine, cell_samples(D)[parents].reshape(-1, 3, 3), "D") for D in tensors]


def surface_points(heart: MeshData, name: str) -> Array:
    """The vertices of a named surface."""
    return behind(heart).file.points[behind(heart).file.surfaces[name]]


def verdict(found: geasi.Sites, true: geasi.Sites) -> str:
    """The number of sites, and their worst error."""
    worst = np.linalg.norm(true.positions[:, None] - found.positions, axis=2).min(axis=1).max()
    return f"{len(found)} of {len(true)} sites, within {worst:.2f} mm"


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def at_unknowns(solver: geasi.EikonalSolver, in_file_order: Array) -> Array:
    """Values for a file's vertices, in the order of the solver's unknowns."""
    return in_file_order[input_vertices(solver.function_space)]


def true_sites(folder: Path) -> geasi.Sites:
    """Those of a simulated case."""
    rows = table(folder / "true_sites.csv")
    return geasi.Sites(rows[:, :3], rows[:, 3])


def run_jobs(jobs: dict[str, Callable[[], None]], need_shared: Collection[object]) -> None:
    """Run the jobs that the command line names, or all."""
    for name in sys.argv[1:] or jobs:
        if jobs[name] in need_shared and not SHARED.is_dir():
            print(f"{name}: needs ../shared/data")
        else:
            jobs[name]()
