"""From the tissue's options to a solver. Inside the commands everything is in mm."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.eikonal.solver import EikonalSolver
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.heart import MeshData, build
from geasi_dolfinx.io.meshes import cell_directions, cell_regions, read_mesh_file, region_tag
from geasi_dolfinx.io.points import read_sites
from geasi_dolfinx.io.units import LENGTH
from geasi_dolfinx.sites import Sites
from geasi_dolfinx.tissue import conduction_tensor

logger = logging.getLogger(__name__)

_DEFAULT_VELOCITY = [0.6, 0.4, 0.2]


@contextmanager
def about(source: object) -> Iterator[None]:
    """Name the file or option in errors from the library, which does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def heart_is_in_torso_file(options: Namespace) -> bool:
    """Whether ``--mesh`` is the whole torso, with the heart as one of its regions."""
    same = options.torso is None or Path(options.torso).resolve() == options.mesh.resolve()
    return options.heart_region is not None and same


class Tissue:
    """The heart that the options describe.

    Attributes:
        scale: The length of the mesh's unit in mm.
    """

    def __init__(self, options: Namespace, terminal: Terminal) -> None:
        terminal.doing(f"Reading {options.mesh}")
        file, chosen = read_mesh_file(options.mesh), None
        if heart_is_in_torso_file(options):
            chosen = np.asarray(cell_regions(file)) == region_tag(file, options.heart_region)
        regional = {region_tag(file, name): v for name, v in options.region_velocity or []}
        directions = cell_directions(file, options.fibers)
        self.heart: MeshData = build(file, directions, options.unit, MPI.COMM_WORLD, chosen)
        heart, self.velocity = self.heart, options.velocity or _DEFAULT_VELOCITY
        self.scale, self.gdim = LENGTH[heart.unit], heart.mesh.geometry.dim
        kind = "tetrahedra" if file.cells.shape[1] == 4 else "triangles"
        origin = "" if options.unit or file.unit else " (inferred from its size)"
        terminal.say(
            f"Mesh: {len(file.points):,} vertices, {len(heart._repaired.cells):,} {kind}, "
            f"in {heart.unit}{origin}"
        )
        if heart.f0 is None:
            logger.warning(
                "The mesh has no fibres, so it is isotropic at %g mm/ms.", self.velocity[0]
            )
        elif heart.s0 is None and file.cells.shape[1] == 4 and len(set(self.velocity[1:])) > 1:
            logger.warning(
                "The mesh has no sheets, so %g mm/ms holds all round the fibre.", self.velocity[1]
            )
        terminal.doing("Setting up the solver")
        D = conduction_tensor(
            heart.f0,
            heart.s0,
            velocity=self.velocity,
            regions=heart.regions,
            region_velocity=regional,
            mesh=heart.mesh,
        )
        V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
        self.solver = EikonalSolver(V, D, start="cell" if options.method == "paper" else "ball")

    def read_sites(self, path: Path) -> Sites:
        """Sites from a table, checked against the tissue."""
        sites = read_sites(path, self.gdim, self.scale)
        with about(path):
            self.solver._locate_sites(sites)
        return sites
