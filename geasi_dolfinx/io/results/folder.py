"""The result folder. ``result.json`` and ``activation.vtu`` together hold the whole outcome."""

import hashlib
import html
import platform
from collections.abc import Collection, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx_version
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.topology import signed_measures
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.heart.grid import TENSOR, Grid
from geasi_dolfinx.heart.leads import LeadSystem
from geasi_dolfinx.heart.model import SavedHeart
from geasi_dolfinx.heart.waves import StoredWaves
from geasi_dolfinx.io.claims import claiming, will_replace
from geasi_dolfinx.io.meshes.formats import opencarp, vtk
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.results.archives import ARCHIVES, read_archive, write_archive
from geasi_dolfinx.io.results.csv_out import LESIONS, write_tables
from geasi_dolfinx.io.results.versioned import read_versioned, write_versioned
from geasi_dolfinx.io.results.xdmf_out import write_xdmf
from geasi_dolfinx.io.units import LENGTH
from geasi_dolfinx.notes import Note
from geasi_dolfinx.results.codec import Lengths, decoded, encoded
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part
from geasi_dolfinx.results.records import GivenTissue
from geasi_dolfinx.results.verdict import Verdict
from geasi_dolfinx.sites import Sites, no_sites
from geasi_dolfinx.version import VERSION

RESULT, REPORT, MESH = "result.json", "report.html", "activation.vtu"
_TABLES = ("sites", "predicted", "ecg", "alternative_sites", "circuit", "left_out", "ecg_spread")
OUTPUTS = (RESULT, REPORT, MESH, *(f"{name}.csv" for name in _TABLES), *LESIONS, *ARCHIVES.values())
_AS_SURFACE = " (surface)"  # After a surface's name, where other point data has that name.
_RELIABLE = "reliable"  # Point data of zeros, so that a doubt stays with a mesh that is copied.
_NEAR = 0.25  # Of the diagonal: even on a mesh of a few cells, a site is this near to a vertex.
_ROUNDING = 0.01  # ms.


def versions() -> dict[str, str]:
    """The releases that a result was made with."""
    found = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {"geasi-dolfinx": VERSION, "dolfinx": dolfinx_version(), **found} | {
        "python": platform.python_version()
    }


def write_outcome(folder: Path, outcome: Outcome, formats: Sequence[str]) -> None:
    """Write everything but the report."""
    if unknown := set(formats) - {"opencarp", "xdmf"}:
        raise InputError(f"Unknown format {unknown.pop()!r}. Choose from 'opencarp' and 'xdmf'.")
    grid = outcome.grid
    taken = {*grid.fields, _RELIABLE}
    named = {"".join(filter(str.isprintable, n)): on for n, on in grid.surfaces.items()}
    surfaces = {n + _AS_SURFACE if n in taken else n: on for n, on in named.items()}
    doubt = {} if outcome.verdict.reliable else {_RELIABLE: np.zeros(len(grid.points), np.uint8)}
    write_grid(folder / MESH, replace(grid, fields=grid.fields | doubt, surfaces=surfaces))
    write_tables(folder, outcome)
    heart = outcome.heart
    for record in filter(None, (heart.leads, heart.calibration, heart.waves, outcome.given)):
        write_archive(folder, record)
    if "opencarp" in formats:
        opencarp.write(folder, outcome)
    if "xdmf" in formats:
        write_xdmf(folder / "activation.xdmf", _oriented(outcome.grid))
    content = {
        "versions": outcome.versions or versions(),
        "files": sorted({REPORT, *(path.name for path in folder.iterdir())}),
        "parts": [part.name for part in outcome.parts],
        "unit": outcome.unit,
        "dimension": grid.points.shape[1],
        "surfaces": list(surfaces),
        "wave_hash": _wave_hash(grid),
        "standard_heart": heart.is_standard,
        "settings": outcome.settings,
        "warnings": outcome.warnings,
        "warning_kinds": [{"rank": note.rank, "topic": note.topic} for note in outcome.warnings],
        "sites": encoded(outcome.sites),
        "velocity_factor": outcome.velocity_factor,
        **encoded(outcome.entries()),
        "geodesics": outcome.geodesics,
    }
    write_versioned(folder / RESULT, content)


def _in_xml(name: str) -> str:
    """meshio writes a name into an attribute as it is."""
    return html.escape(name).encode("ascii", "xmlcharrefreplace").decode()


def write_grid(path: Path, grid: Grid) -> None:
    """A mesh with its fields, as VTU."""
    kind = "tetra" if grid.cells.shape[1] == 4 else "triangle"
    vertices = np.arange(len(grid.points))
    marks = {_in_xml(n): np.isin(vertices, on).astype(np.uint8) for n, on in grid.surfaces.items()}
    mesh = meshio.Mesh(
        in_3d(grid.points),
        [(kind, _oriented(grid).cells.astype(np.int32))],
        point_data=marks | grid.fields,
        cell_data={name: [values] for name, values in grid.cell_fields.items()},
    )
    meshio.vtu.write(str(path), mesh, compression=None)


def _oriented(grid: Grid) -> Grid:
    """Viewers expect tetrahedra of positive volume."""
    if grid.cells.shape[1] != 4:
        return grid
    flipped = signed_measures(grid.points, grid.cells) < 0
    cells = np.where(flipped[:, None], grid.cells[:, [1, 0, 2, 3]], grid.cells)
    return replace(grid, cells=cells)


def _entry(folder: Path, key: str) -> list[str]:
    """A list in the result that is in this folder; empty if there is none that can be read."""
    try:
        with claiming():
            return read_versioned(folder / RESULT, lambda content: list(map(str, content[key])))
    except InputError:
        return []


def earlier_files(folder: Path) -> list[Path]:
    """The files that the result in this folder, if there is one, says are its own."""
    return [folder / name for name in _entry(folder, "files") if Path(name).name == name]


def kind_of(parts: Collection[str]) -> str:
    """What a result is, by the names of its parts."""
    kinds = {"ablation": "plan", "pacing": "plan", "paced": "calibration", "fit": "fit"}
    return next((kind for part, kind in kinds.items() if part in parts), "simulation")


def require_replaceable(folder: Path, kind: str) -> None:
    """Refuse to put a result in the place of one of another kind, or of an input."""
    if (parts := _entry(folder, "parts")) and kind_of(parts) != kind:
        raise InputError(
            f"{folder} holds a {kind_of(parts)}, which a {kind} never replaces. Choose another "
            "folder, or remove that one yourself."
        )
    will_replace(earlier_files(folder))


def _wave_hash(grid: Grid) -> str:
    """It ties ``activation.vtu`` to its result, and outlasts a change of encoding."""
    tissue = grid.cell_fields.get(TENSOR, np.empty(0))
    arrays = grid.fields["activation_time"], tissue
    return hashlib.sha256(b"".join(own.astype("<f4").tobytes() for own in arrays)).hexdigest()


def _is_own(grid: Grid, content: dict[str, Any], sites: Sites) -> bool:
    """An earlier format has no hash, but each of its sites must start the vertices round it."""
    if content.get("wave_hash"):
        return bool(content["wave_hash"] == _wave_hash(grid))
    owners, times = grid.fields["site"], grid.fields["activation_time"]
    reach = _NEAR * np.linalg.norm(np.ptp(grid.points[grid.cells[:, 0]], axis=0))
    for site in np.unique(owners[owners >= 0]).astype(int):
        first = np.where(owners == site, times, np.inf).argmin()
        if site >= len(sites) or times[first] < sites.times[site] - _ROUNDING:
            return False
        if np.linalg.norm(grid.points[first] - sites.positions[site]) > reach:
            return False
    return True


def caveat_of(path: Path, mesh: MeshFile | None = None) -> str | None:
    """The caveat of the result that a file belongs to, if any. ``mesh`` is the file's content."""
    if path in earlier_files(path.parent):
        with claiming():
            return read_versioned(path.parent / RESULT, lambda content: content["caveat"])
    if mesh and not mesh.point_data.get(_RELIABLE, np.ones(1)).any():
        return f"The mesh is marked so, and its own folder's {RESULT} says why"
    return None


def read_outcome(folder: Path) -> Outcome:
    """Read a result folder."""
    return read_with_mesh(folder)[0]


def read_with_mesh(folder: Path) -> tuple[Outcome, MeshFile]:
    """Read a result folder, and also give its ``activation.vtu`` as a mesh file."""
    if not (folder / RESULT).is_file():
        raise InputError(f"{folder} holds no {RESULT}, so it is not a finished result folder.")

    def interpret(content: dict[str, Any]) -> tuple[Outcome, MeshFile]:
        mesh = vtk.read(folder / MESH)
        return _outcome(folder, content, mesh), mesh

    return read_versioned(folder / RESULT, interpret)


def _outcome(folder: Path, content: dict[str, Any], mesh: MeshFile) -> Outcome:
    if unknown := [name for name in content["parts"] if name not in Part.kinds]:
        raise InputError(
            f"{folder / RESULT} has a part {unknown[0]!r}, which is not this package's. Import "
            "the extension that made it first."
        )

    def archived[T](kind: type[T]) -> T | None:
        return read_archive(folder, kind) if ARCHIVES[kind] in content["files"] else None

    gdim = int(content["dimension"])
    fields = dict(mesh.point_data)
    surfaces = {
        name.removesuffix(_AS_SURFACE): np.flatnonzero(fields.pop(name))
        for name in content["surfaces"]
    }
    fields.pop(_RELIABLE, None)
    grid = Grid(mesh.points[:, :gdim], mesh.cells, fields, mesh.cell_data, surfaces)
    sites = decoded(Sites, content["sites"]) or no_sites(gdim)
    if not _is_own(grid, content, sites):
        raise InputError(
            f"{folder / MESH} does not belong to the {RESULT} beside it. Put back its own, "
            "or make the result again."
        )
    start, scale = content["settings"].get("start", "ball"), LENGTH[content["unit"] or "mm"]
    notes = zip(content["warnings"], content["warning_kinds"], strict=True)
    return Outcome(
        heart=SavedHeart(
            *(grid, archived(LeadSystem), archived(Calibration), start, scale),
            waves=archived(StoredWaves),
            is_standard=content.get("standard_heart", False),
        ),
        sites=sites,
        parts=tuple(decoded(Part.kinds[name], content) for name in content["parts"]),
        verdict=decoded(Verdict, content),
        warnings=tuple(Note.of(text, **kind) for text, kind in notes),
        geodesics=decoded(list[Lengths], content["geodesics"]),
        given=archived(GivenTissue),
        **{name: content[name] for name in ("velocity_factor", "settings", "versions", "unit")},
    )


def stored_circuit(mesh: MeshFile, layout: Layout) -> Array | None:
    """The times at a layout's vertices, if its file is a circuit's result: no site owns them."""
    times, owners = map(mesh.point_data.get, ("activation_time", "site"))
    if times is None or owners is None or (owners >= 0).any() or not np.isfinite(times).any():
        return None
    assert layout.frame is not None
    return times[layout.frame.vertex_rows[layout.input_index]].astype(np.float64)
