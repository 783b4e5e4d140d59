"""From the tissue's options to a solver. Inside the commands everything is in mm."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

import dolfinx

from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import about
from geasi_dolfinx.forward.conduction import conduction_tensor
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.fields import cell_function
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.wall import across_wall, describe_sheets
from geasi_dolfinx.io.meshes.fibres import cell_directions
from geasi_dolfinx.io.meshes.heart import build
from geasi_dolfinx.io.meshes.reading import (
    cell_tensors,
    read_mesh_file,
    region_cells,
    region_tag,
    with_regions_on_top,
)
from geasi_dolfinx.io.tables.points import read_sites
from geasi_dolfinx.notes import warn
from geasi_dolfinx.results.outcome import tensor_matrices
from geasi_dolfinx.sites import Sites

_DEFAULT_VELOCITY = [0.6, 0.4, 0.2]


def heart_is_in_torso_file(options: Namespace) -> bool:
    """Whether ``--mesh`` is the whole torso, with the heart as one of its regions."""
    same = options.torso is None or Path(options.torso).resolve() == options.mesh.resolve()
    return options.heart_region is not None and same


class TissueSetup:
    """The heart that the options describe.

    Attributes:
        tissue: What waves spread in.
        scale: The length of the mesh's unit in mm.
        space: The frame that the mesh states, if any.
        sheets: How they lie to the wall, in words.
    """

    def __init__(self, options: Namespace, terminal: Terminal) -> None:
        terminal.doing(f"Reading {options.mesh}")
        file, chosen = read_mesh_file(options.mesh), None
        if heart_is_in_torso_file(options):
            chosen = region_cells(file, region_tag(file, options.heart_region))
        regional = {region_tag(file, name): v for name, v in options.region_velocity or []}
        directions = cell_directions(file, options.fibers)
        file = with_regions_on_top(file, regional)
        # A group that smaller ones cover wholly has no cells of its own left.
        regional = {
            tag: v
            for tag, v in regional.items()
            if not file.groups or tag in file.cell_data["region"]
        }
        self.heart = build(file, directions, options.unit, MPI.COMM_WORLD, chosen)
        heart, self.velocity = self.heart, options.velocity or _DEFAULT_VELOCITY
        self.scale, self.gdim = heart.frame.scale, heart.mesh.geometry.dim
        self.space = file.space
        kind = "tetrahedra" if file.cells.shape[1] == 4 else "triangles"
        origin = "" if options.unit or file.unit else " (inferred from its size)"
        terminal.say(
            f"Mesh: {len(file.points):,} vertices, {heart.cell_count:,} {kind}, "
            f"in {heart.frame.unit}{origin}"
        )
        terminal.doing("Setting up the solver")
        stored = cell_tensors(file)
        if stored is not None and (options.velocity or options.fibers or regional):
            warn(
                "The mesh holds the tissue of a fit, but the options describe another, which is "
                "used."
            )
            stored = None
        if stored is None:
            D = self._from_fibres(regional)
        else:
            terminal.say("Tissue: as stored in the mesh")
            D = cell_function(heart.mesh, tensor_matrices(stored[heart.cell_rows], self.gdim), "D")
        self.velocity = self.velocity if stored is None else []
        layout = Layout(dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1)))
        self.tissue = Tissue.of(layout, D, "cell" if options.method == "paper" else "ball")
        self.sheets = self._sheets() if stored is None else None
        if self.sheets:
            terminal.say(f"Sheets: they {self.sheets}")

    def _sheets(self) -> str | None:
        heart, tissue = self.heart, self.tissue
        if heart.f0 is None or heart.s0 is None or heart.mesh.topology.dim < 3:
            return None
        axes = (
            tissue.layout.gather_cells(f.x.array.reshape(-1, 3))[tissue.medium.conducts]
            for f in (heart.f0, heart.s0)
        )
        return describe_sheets(across_wall(tissue.medium.mesh, *axes), self.velocity)

    def _from_fibres(self, regional: dict[int, list[float]]) -> dolfinx.fem.Function:
        heart = self.heart
        if heart.f0 is None:
            warn("The mesh has no fibres, so it is isotropic at %g mm/ms.", self.velocity[0])
        elif heart.s0 is None and heart.mesh.topology.dim == 3 and len(set(self.velocity[1:])) > 1:
            warn("The mesh has no sheets, so %g mm/ms holds all round the fibre.", self.velocity[1])
        return conduction_tensor(
            heart.f0,
            heart.s0,
            velocity=self.velocity,
            regions=heart.regions,
            region_velocity=regional,
            mesh=heart.mesh,
        )

    def read_sites(self, path: Path) -> Sites:
        """Sites from a table, checked against the tissue."""
        sites = read_sites(path, self.gdim, self.scale, self.space)
        with about(path):
            self.tissue.locate_sites(sites)
        return sites
