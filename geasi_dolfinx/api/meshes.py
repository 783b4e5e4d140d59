"""Meshes from files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import dolfinx
from numpy.typing import ArrayLike

from geasi_dolfinx.api.face import Face
from geasi_dolfinx.io.meshes.fibres import bath_cells, cell_directions
from geasi_dolfinx.io.meshes.heart import EXAMPLE, DistributedMesh, build
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.meshes.prepared import prepare
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.meshes.regions import with_regions_from
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parallel import errors_shared
from geasi_dolfinx.report.saving import save_prepared


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeshData(Face[DistributedMesh]):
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
    _inner: DistributedMesh

    @cached_property
    def surfaces(self) -> dict[str, dolfinx.mesh.MeshTags]:
        """The vertices of each named surface, as tags for ``fit(on=...)``."""
        return {
            name: self._inner.tag_rows(rows) for name, rows in self._inner.file.surfaces.items()
        }

    def __repr__(self) -> str:
        heart = self._inner
        return f"MeshData({heart.file.path.name}: {heart.cell_count} cells, in {self.unit})"


def read_mesh(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    fibers: str | os.PathLike[str] | None = None,
    regions: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> MeshData:
    """Read any mesh that ``geasi`` reads, mend it, and convert it to mm. Collective.

    Args:
        path: The mesh; ``FILE.xdmf:NAME``, for one of several; or a folder of cardiac-geometries.
        unit: ``"mm"``, ``"cm"``, ``"m"`` or ``"um"``; inferred only where the size settles it.
        fibers: Another file that has the fibres; or their array, as ``NAME`` or ``FILE:NAME``.
        regions: The cell data that gives the regions, where several could.
        comm: The ranks to distribute it over.
    """
    file = with_regions_from(read_mesh_file(Path(path)), regions)
    if file.groups:
        warn("%s has cells in several groups; each has the tag of its smallest.", file.path.name)
    return _mesh_data(file, Path(fibers) if fibers else None, unit, comm)


def prepare_heart(
    mesh: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str] | None = None,
    *,
    size: float | None = None,
    unit: str | None = None,
    apex: ArrayLike | None = None,
    base: ArrayLike | None = None,
    rv: ArrayLike | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> MeshData:
    """Make ventricles ready to fit, as ``geasi prepare`` does. Collective.

    The result has fibres, sheets, and the surfaces ``endo``, ``lv``, ``rv``, ``epi`` and ``base``.
    Marks and fibres that the file has are kept.

    Args:
        mesh: A closed surface, several that close or lie in each other, or a volume.
        out: A folder for ``heart.vtu``, and for ``heart.png``, which shows what was found.
        size: Of the new edges, in mm. A volume is remeshed only if this is given.
        unit: As for ``read_mesh``.
        apex: The left ventricle's apex in the file's unit, in place of the guess.
        base: The middle of its base, likewise.
        rv: A point in the right ventricle, or on its side, likewise.
        overwrite: Replace earlier files in ``out``.
        comm: The ranks to distribute it over.
    """
    paths = [Path(mesh)] if isinstance(mesh, str | os.PathLike) else list(map(Path, mesh))
    file = None
    with errors_shared(comm):
        if comm.rank == 0:
            prepared = prepare(paths, size, unit, apex, base, rv)
            if out is not None:
                save_prepared(prepared, Path(out), overwrite)
            file = prepared.file
    return _mesh_data(comm.bcast(file), None, None, comm)


def _mesh_data(file: MeshFile, fibers: Path | None, unit: str | None, comm: MPI.Comm) -> MeshData:
    directions = cell_directions(file, fibers)
    heart = build(file, directions, unit, comm)
    if bath_cells(file, directions) is not None:
        vars(heart.f0)["geasi_zero_is_bath"] = True
    return MeshData(
        mesh=heart.mesh,
        f0=heart.f0,
        s0=heart.s0,
        regions=heart.regions,
        unit=heart.frame.unit,
        _inner=heart,
    )


def example_heart(*, comm: MPI.Comm = MPI.COMM_WORLD) -> MeshData:
    """Two human ventricles from Rodero et al. (2021), CC BY 4.0, with rule-based fibres.

    The surfaces are ``endo``, ``lv``, ``rv`` and ``epi``. Region 2 lines the endocardium.
    """
    return read_mesh(EXAMPLE / "ventricles.vtu", comm=comm)
