"""From a mesh file to DOLFINx objects in mm."""

import logging
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.geometry.fields import cell_function
from geasi_dolfinx.geometry.layout import create_mesh, input_cells, vertex_inputs
from geasi_dolfinx.geometry.ordering import inverse_permutation, morton_order
from geasi_dolfinx.io.mesh_file import MeshFile
from geasi_dolfinx.io.meshes import cell_directions, cell_regions, read_mesh_file
from geasi_dolfinx.io.repair import Repaired, repair
from geasi_dolfinx.io.units import LENGTH, infer_unit, length_unit
from geasi_dolfinx.tissue import unit_vectors

logger = logging.getLogger(__name__)

EXAMPLE = Path(__file__).parents[1] / "data"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeshData:
    """A mesh that was read from a file, converted to mm.

    Attributes:
        mesh: The distributed mesh.
        f0: The fibre of each cell, if the file has fibres.
        s0: The sheet of each cell, if it has sheets.
        regions: The tag of each cell, if it has tags.
        unit: The file's own unit.
    """

    mesh: dolfinx.mesh.Mesh
    f0: dolfinx.fem.Function | None
    s0: dolfinx.fem.Function | None
    regions: dolfinx.mesh.MeshTags | None
    unit: str
    _file: MeshFile
    _repaired: Repaired

    @cached_property
    def surfaces(self) -> dict[str, dolfinx.mesh.MeshTags]:
        """The vertices of each named surface, as tags for ``fit(on=...)``."""
        return {name: self._tag_rows(rows) for name, rows in self._file.surfaces.items()}

    def _tag_rows(self, rows: Array) -> dolfinx.mesh.MeshTags:
        marked = np.isin(vertex_inputs(self.mesh), self._repaired.row_vertex[rows])
        return dolfinx.mesh.meshtags(self.mesh, 0, np.flatnonzero(marked).astype(np.int32), 1)

    def __repr__(self) -> str:
        return (
            f"MeshData({self._file.path.name}: {len(self._repaired.cells)} cells, in {self.unit})"
        )


def read_mesh(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    fibers: str | os.PathLike[str] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> MeshData:
    """Read any mesh that ``geasi`` reads, mend it, and convert it to mm. Collective.

    Args:
        path: The mesh.
        unit: ``"mm"``, ``"cm"``, ``"m"`` or ``"um"``; inferred only where the size settles it.
        fibers: Another file that has the fibres.
        comm: The ranks to distribute it over.
    """
    file = read_mesh_file(Path(path))
    return build(file, cell_directions(file, Path(fibers) if fibers else None), unit, comm)


def example_heart(*, comm: MPI.Comm = MPI.COMM_WORLD) -> MeshData:
    """Two human ventricles from Rodero et al. (2021), CC BY 4.0, with rule-based fibres.

    The surfaces are ``endo``, ``lv``, ``rv`` and ``epi``. Region 2 lines the endocardium.
    """
    return read_mesh(EXAMPLE / "ventricles.vtu", comm=comm)


def build(
    file: MeshFile,
    directions: list[Array],
    unit: str | None,
    comm: MPI.Comm,
    chosen: Array | None = None,
) -> MeshData:
    """The DOLFINx objects for a file, or for its ``chosen`` cells. Collective."""
    mended = repair(file, chosen)
    unit = length_unit(unit) if unit else file.unit or infer_unit(mended.points, file.path)
    # DOLFINx builds a mesh faster from cells that come in a spatial order.
    place = inverse_permutation(morton_order(in_3d(mended.points), mended.vertex_rows))
    order = np.argsort(place[mended.cells[:, 0]], kind="stable")
    mesh = create_mesh(comm, mended.points * LENGTH[unit], mended.cells[order])
    rows = mended.cell_rows[order[input_cells(mesh)]]
    if directions and mended.cells.shape[1] == 3:
        _note_tilt(file, directions[0])
    fields = [cell_function(mesh, values[rows], "direction") for values in directions]
    f0, s0, *_ = (*fields, None, None)
    tags, regions = cell_regions(file), None
    if tags is not None:
        everyone = np.arange(len(rows), dtype=np.int32)
        regions = dolfinx.mesh.meshtags(
            mesh, mesh.topology.dim, everyone, tags[rows].astype(np.int32)
        )
    return MeshData(
        mesh=mesh, f0=f0, s0=s0, regions=regions, unit=unit, _file=file, _repaired=mended
    )


def _note_tilt(file: MeshFile, fibres: Array) -> None:
    if file.points.shape[1] == 2:
        return
    a, b, c = (file.points[corner] for corner in file.cells.T)
    tilt = np.abs(np.einsum("ij,ij->i", unit_vectors(np.cross(b - a, c - a)), unit_vectors(fibres)))
    if (share := np.mean(tilt > 0.5)) > 0.05:
        logger.warning(
            "%s: in %.0f%% of the cells the fibre points more than 30 degrees out of the surface. "
            "If the fibres are placeholders, give one --velocity for isotropic tissue.",
            *(file.path.name, 100 * share),
        )
