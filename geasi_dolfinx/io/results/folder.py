"""The result folder. ``result.json`` and ``activation.vtu`` together hold the whole outcome."""

import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.fenics import dolfinx_version
from geasi_dolfinx.geometry.topology import signed_measures
from geasi_dolfinx.io.meshes.formats import opencarp, vtk
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.results.archives import ARCHIVES, read_archive, write_archive
from geasi_dolfinx.io.results.csv_out import write_tables
from geasi_dolfinx.io.results.versioned import read_versioned, write_versioned
from geasi_dolfinx.io.results.xdmf_out import write_xdmf
from geasi_dolfinx.notes import Note
from geasi_dolfinx.results.outcome import (
    ECGFit,
    Grid,
    Loop,
    MapFit,
    Outcome,
    TissueChange,
    Uncertainty,
)
from geasi_dolfinx.results.patient import PacedBeat
from geasi_dolfinx.results.steps import iteration_from_json, iteration_to_json, sites_from_json
from geasi_dolfinx.sites import Sites
from geasi_dolfinx.version import VERSION

RESULT, REPORT = "result.json", "report.html"
OUTPUTS = (
    RESULT,
    REPORT,
    "sites.csv",
    "activation.vtu",
    "predicted.csv",
    "ecg.csv",
    "alternative_sites.csv",
    "circuit.csv",
    "left_out.csv",
    "ecg_spread.csv",
    *(name for name, _ in ARCHIVES.values()),
)
_AS_THEY_ARE = (
    *("complete", "unit", "mechanism", "mechanism_probability", "caveat", "cycle_length"),
    *("place", "qrs_duration", "qrs_duration_spread"),
    *("rmse", "cross_validated_rmse", "cross_validated_median", "velocity_factor", "settings"),
)
_NOT_FLOAT = {"status": str, "flagged": bool, "point_count": int}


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
    write_grid(folder / "activation.vtu", outcome.grid)
    write_tables(folder, outcome)
    for part, (name, _) in ARCHIVES.items():
        if record := getattr(outcome, part):
            write_archive(folder / name, record)
    if "opencarp" in formats:
        opencarp.write(folder, outcome)
    if "xdmf" in formats:
        write_xdmf(folder / "activation.xdmf", _oriented(outcome.grid))
    parts = {
        "uncertainty": outcome.uncertainty,
        "map": outcome.map,
        "ecg": outcome.ecg,
        "tissue_change": outcome.tissue_change,
    }
    content = {
        "versions": outcome.versions or versions(),
        "files": sorted({REPORT, *(path.name for path in folder.iterdir())}),
        **{name: getattr(outcome, name) for name in _AS_THEY_ARE},
        "warnings": outcome.warnings,
        "warning_kinds": [vars(note) for note in outcome.warnings],
        "segment_middles": outcome.segment_middles,
        "dimension": outcome.grid.points.shape[1],
        "sites": _plain_sites(outcome.sites),
        "alternative": outcome.alternative and _plain_sites(outcome.alternative),
        "circuit": list(map(vars, outcome.circuit)),
        "count_probability": outcome.count_probability,
        "surfaces": list(outcome.grid.surfaces),
        "paced": list(map(vars, outcome.paced)),
        "next_pacing_site": outcome.next_pacing_site,
        "segments": outcome.segments,
        "segment_probability": outcome.segment_probability,
        "rmse_by_count": outcome.rmse_by_count,
        "history": list(map(iteration_to_json, outcome.history)),
        "ensemble": list(map(iteration_to_json, outcome.ensemble)),
        **{
            name: part and {k: v for k, v in vars(part).items() if v is not None}
            for name, part in parts.items()
        },
        "geodesics": outcome.geodesics,
    }
    write_versioned(folder / RESULT, content)


def write_grid(path: Path, grid: Grid) -> None:
    """A mesh with its fields, as VTU."""
    kind = "tetra" if grid.cells.shape[1] == 4 else "triangle"
    vertices = np.arange(len(grid.points))
    marks = {name: np.isin(vertices, on).astype(np.uint8) for name, on in grid.surfaces.items()}
    mesh = meshio.Mesh(
        in_3d(grid.points),
        [(kind, _oriented(grid).cells.astype(np.int32))],
        point_data=marks | grid.fields,
        cell_data={name: [values] for name, values in grid.cell_fields.items()},
    )
    meshio.vtu.write(str(path), mesh, compression=None)


def _plain_sites(sites: Sites) -> dict[str, Array]:
    return {"positions": sites.positions, "times": sites.times}


def _oriented(grid: Grid) -> Grid:
    """Viewers expect tetrahedra of positive volume."""
    if grid.cells.shape[1] != 4:
        return grid
    flipped = signed_measures(grid.points, grid.cells) < 0
    cells = np.where(flipped[:, None], grid.cells[:, [1, 0, 2, 3]], grid.cells)
    return replace(grid, cells=cells)


def earlier_files(folder: Path) -> list[Path]:
    """The files that the result in this folder, if there is one, says are its own."""
    try:
        names = read_versioned(folder / RESULT, lambda content: list(map(str, content["files"])))
    except InputError:
        return []
    return [folder / name for name in names if Path(name).name == name]


def read_outcome(folder: Path) -> Outcome:
    """Read a result folder."""
    return read_with_mesh(folder)[0]


def read_with_mesh(folder: Path) -> tuple[Outcome, MeshFile]:
    """The same, and its ``activation.vtu`` as a mesh file."""
    if not (folder / RESULT).is_file():
        raise InputError(f"{folder} holds no {RESULT}, so it is not a finished result folder.")

    def interpret(content: dict[str, Any]) -> tuple[Outcome, MeshFile]:
        mesh = vtk.read(folder / "activation.vtu")
        return _outcome(folder, content, mesh), mesh

    return read_versioned(folder / RESULT, interpret)


def _arrays(part: dict[str, Any]) -> dict[str, Array]:
    return {name: np.array(rows, dtype=_NOT_FLOAT.get(name, float)) for name, rows in part.items()}


def _signals(part: dict[str, Any]) -> dict[str, Array]:
    return {name: np.array(samples, float) for name, samples in part.items()}


def _paced(part: dict[str, Any]) -> PacedBeat:
    position, found = (np.array(part[name], float) for name in ("position", "found"))
    onset, error = np.array([part["onset"], part["error"]], float).tolist()
    return PacedBeat(part["name"], position, onset, found, error, part["is_used"])


def _ecg(part: dict[str, Any]) -> ECGFit:
    times, overview = np.array(part["times"], float), np.array(part["overview"], float)
    return ECGFit(
        times,
        _signals(part["fitted"]),
        _signals(part["measured"]),
        part["correlation"],
        part["gain"],
        overview,
        part.get("rhythm"),
        part.get("reason"),
        part.get("beats"),
        _signals(part.get("dropped", {})) or None,
        part.get("rhythm_probability"),
        part.get("conductor"),
        _signals(part.get("spread", {})) or None,
    )


def _loop(part: dict[str, Any]) -> Loop:
    points, times = (np.array(part[name], float) for name in ("points", "times"))
    return replace(Loop(**part), points=points, times=times, around=tuple(part["around"]))


def _outcome(folder: Path, content: dict[str, Any], mesh: MeshFile) -> Outcome:
    fields = dict(mesh.point_data)
    gdim = int(content["dimension"])
    known = _arrays(content["uncertainty"] or {})
    surfaces = {name: np.flatnonzero(fields.pop(name)) for name in content["surfaces"]}
    files = content["files"]
    advice = content["next_pacing_site"]
    return Outcome(
        **{
            part: read_archive(folder / name, kind)
            for part, (name, kind) in ARCHIVES.items()
            if name in files
        },
        paced=tuple(map(_paced, content["paced"])),
        next_pacing_site=advice and np.array(advice, float),
        sites=sites_from_json(content["sites"], gdim),
        grid=Grid(mesh.points[:, :gdim], mesh.cells, fields, mesh.cell_data, surfaces),
        **{name: content[name] for name in _AS_THEY_ARE},
        map=content["map"] and MapFit(**_arrays(content["map"])),
        ecg=content["ecg"] and _ecg(content["ecg"]),
        uncertainty=Uncertainty(**known) if known else None,
        rmse_by_count={int(count): rmse for count, rmse in content["rmse_by_count"].items()},
        ensemble=tuple(map(iteration_from_json, content["ensemble"])),
        history=tuple(map(iteration_from_json, content["history"])),
        warnings=tuple(
            Note.of(text, **kind)
            for text, kind in zip(content["warnings"], content["warning_kinds"], strict=True)
        ),
        segment_middles={int(k): np.array(x, float) for k, x in content["segment_middles"].items()},
        tissue_change=content["tissue_change"] and TissueChange(**content["tissue_change"]),
        count_probability={int(n): p for n, p in content["count_probability"].items()},
        segments=tuple(map(int, content["segments"])),
        segment_probability={int(k): p for k, p in content["segment_probability"].items()},
        alternative=content["alternative"] and Sites(**content["alternative"]),
        circuit=tuple(map(_loop, content["circuit"])),
        versions=content["versions"],
        geodesics=[np.array(path, float) for path in content["geodesics"]],
    )
