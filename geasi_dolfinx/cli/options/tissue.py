"""From the tissue's options to a solver. Inside the commands everything is in mm."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.anatomy.sheets import across_wall, describe_sheets
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError, about
from geasi_dolfinx.forward.conduction import BATH, cell_speeds, cell_tensors
from geasi_dolfinx.forward.tissue import WaveStart
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.tags import Marked
from geasi_dolfinx.heart.grid import tensor_matrices
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.io.meshes import standard
from geasi_dolfinx.io.meshes.fibres import bath_cells, cell_directions
from geasi_dolfinx.io.meshes.heart import mend
from geasi_dolfinx.io.meshes.reading import read_mesh_file, stored_tensors, surface_rows
from geasi_dolfinx.io.meshes.regions import (
    cell_regions,
    region_cells,
    region_tag,
    with_regions_from,
    with_regions_on_top,
)
from geasi_dolfinx.io.meshes.repair import Repaired
from geasi_dolfinx.io.results.folder import caveat_of, read_with_mesh
from geasi_dolfinx.io.tables.points import read_sites
from geasi_dolfinx.notes import collect_warnings, warn
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.sites import Sites

_DEFAULT_VELOCITY = [0.6, 0.4, 0.2]
_OF_THE_TISSUE = ("unit", "fibers", "regions", "velocity", "region_velocity")
OF_THE_BODY = ("electrodes", "torso", "conductivity", "ecg_parameter")
_OF_A_MESH = ("lat", *_OF_THE_TISSUE, *OF_THE_BODY, "heart_region", "torso_regions")


def heart_is_in_torso_file(options: Namespace) -> bool:
    """Whether ``--mesh`` is the whole torso, with the heart as one of its regions."""
    if options.heart_region is None or options.mesh is None:
        return False
    return options.torso is None or Path(str(options.torso)).resolve() == options.mesh.resolve()


def refuse_beside_patient(options: Namespace, names: tuple[str, ...]) -> None:
    """Refuse options that the patient stands in for."""
    if given := [name for name in names if getattr(options, name)]:
        raise InputError(f"--patient stands in for --{given[0].replace('_', '-')}. Leave that out.")


class TissueSetup:
    """The heart that the options describe.

    Attributes:
        file: The mesh as its file has it.
        frame: The way back to that file.
        heart: What waves spread in.
        scale: The length of the mesh's unit in mm.
        space: The frame that the mesh states, if any.
        sheets: How they lie to the wall, in words.
        earlier: The result that ``--patient`` names.
    """

    heart: HeartModel

    def __init__(
        self, options: Namespace, terminal: Terminal, comm: MPI.Comm = MPI.COMM_WORLD
    ) -> None:
        self._comm = comm
        self.sheets: str | None = None
        self.earlier: Outcome | None = None
        self.velocity: list[float] = []
        terminal.doing(f"Reading {options.mesh or options.patient or 'the standard heart'}")
        if options.patient:
            self._from_patient(options, terminal)
        elif options.mesh:
            self._from_mesh(options, terminal)
        else:
            self._as_standard(options, terminal)

    def _as_standard(self, options: Namespace, terminal: Terminal) -> None:
        if given := [name for name in _OF_A_MESH if vars(options).get(name)]:
            flag = given[0].replace("_", "-")
            raise InputError(f"--{flag} needs a heart of your own. Give --mesh or --patient.")
        own = {"mesh": standard.FOLDER / standard.MESH, "velocity": list(standard.VELOCITY)}
        self._from_mesh(Namespace(**vars(options) | own | {"unit": "mm"}), terminal)
        self.heart = standard.in_standard_chest(self.heart)

    def _laid_out(self, mended: Repaired, is_unit_known: bool, terminal: Terminal) -> Layout:
        self.scale = self.frame.scale
        self.gdim = mended.points.shape[1]
        self.space = self.file.space
        kind = "tetrahedra" if mended.cells.shape[1] == 4 else "triangles"
        terminal.say(
            f"Mesh: {len(self.file.points):,} vertices, {len(mended.cells):,} {kind}, in "
            f"{self.frame.unit}{'' if is_unit_known else ' (inferred from its size)'}"
        )
        terminal.doing("Setting up the solver")
        return Layout(self._comm, mended.points * self.scale, mended.cells, frame=self.frame)

    def _from_patient(self, options: Namespace, terminal: Terminal) -> None:
        refuse_beside_patient(options, _OF_THE_TISSUE)
        outcome, self.file = read_with_mesh(options.patient)
        self.file.space = outcome.settings.get("space")
        with collect_warnings(quiet=True, passing_on=False):  # The mesh's faults have been told.
            mended, self.frame = mend(self.file, [], outcome.unit or "mm")
        layout = self._laid_out(mended, True, terminal)
        with about(options.patient):
            self.heart = outcome.heart_on(layout)
        self.earlier = outcome

    def _from_mesh(self, options: Namespace, terminal: Terminal) -> None:
        file = with_regions_from(read_mesh_file(options.mesh), options.regions)
        chosen = None
        if heart_is_in_torso_file(options):
            chosen = region_cells(file, region_tag(file, options.heart_region))
        regional = {region_tag(file, name): v for name, v in options.region_velocity or []}
        directions = cell_directions(file, options.fibers)
        self.file = file = with_regions_on_top(file, regional)
        # A group that smaller ones cover wholly has no cells of its own left.
        regional = {
            tag: v
            for tag, v in regional.items()
            if not file.groups or tag in file.cell_data["region"]
        }
        if chosen is None and (bath := bath_cells(file, directions)) is not None:
            bath &= ~np.isin(np.asarray(cell_regions(file) if regional else 0), [*regional])
            chosen = ~bath
            if bath.any():
                warn(BATH, bath.sum(), topic="Bath")
        mended, self.frame = mend(file, directions, options.unit, chosen)
        layout = self._laid_out(mended, bool(options.unit or file.unit), terminal)
        rows = mended.cell_rows
        is_solid = mended.cells.shape[1] == 4
        stored = stored_tensors(file)
        axes = [unit_vectors(d[rows]) for d in directions[: self.gdim - 1]]
        if stored is not None and (options.velocity or options.fibers or regional):
            warn(
                "The mesh holds the tissue of a fit, but the options describe another, which is "
                "used."
            )
            stored = None
        if stored is None:
            self.velocity = options.velocity or _DEFAULT_VELOCITY
            self._note_missing(len(axes), is_solid)
            tags = np.asarray(cell_regions(file))[rows] if regional else None
            D = cell_tensors(cell_speeds(len(rows), self.velocity, tags, regional), axes)
        else:
            terminal.say("Tissue: as stored in the mesh")
            D = tensor_matrices(stored[rows], 3)
        start: WaveStart = "cell" if options.method == "paper" else "ball"
        self.heart = HeartModel.of(layout, D[:, : self.gdim, : self.gdim], start)
        medium = self.heart.tissue.medium
        if stored is not None:
            self.heart = replace(self.heart, caveat=caveat_of(options.mesh, file))
        elif is_solid and len(axes) > 1:
            in_order = (layout.gather_cells(axis)[medium.conducts] for axis in axes)
            self.sheets = describe_sheets(across_wall(medium.mesh, *in_order), self.velocity)
            terminal.say(f"Sheets: they {self.sheets}")

    def _note_missing(self, axes: int, is_solid: bool) -> None:
        if not axes:
            warn(
                "The mesh has no fibres, so it is isotropic at %g mm/ms.",
                self.velocity[0],
                topic="Fibres",
            )
        elif axes == 1 and is_solid and len(set(self.velocity[1:])) > 1:
            warn(
                "The mesh has no sheets, so %g mm/ms holds all round the fibre.",
                self.velocity[1],
                topic="Sheets",
            )

    def surface(self, name: str) -> Marked:
        """The vertices of a named surface."""
        return Marked(self.frame.row_vertex[surface_rows(self.file, name)])

    def read_sites(self, path: Path) -> Sites:
        """Sites from a table, checked against the tissue."""
        sites = read_sites(path, self.gdim, self.scale, self.space)
        with about(path):
            self.heart.tissue.locate_sites(sites)
        return sites
