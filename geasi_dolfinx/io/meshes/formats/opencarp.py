"""openCARP's text formats: ``.pts``, ``.elem``, ``.lon``, ``.vtx`` and ``.dat``."""

import re
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.text import as_indices, number_rows, read_lines
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn
from geasi_dolfinx.results.outcome import Outcome

SUFFIXES = (".pts", ".elem")
NEVER = -1.0
_KINDS = {"Tt": ("tetra", 4), "Tr": ("triangle", 3), "Ln": ("line", 2), "Qd": ("quad", 4)}
_KINDS |= {"Hx": ("hexahedron", 8), "Pr": ("wedge", 6), "Py": ("pyramid", 5)}
_STIMULUS_RADIUS = 1.5  # In edge lengths.


def _counted_lines(path: Path, what: str) -> tuple[int, list[str]]:
    """The count that a file starts with, and all its lines, with those of the header blanked."""
    lines = [line.split("#")[0] for line in read_lines(path)]
    at = next((i for i, line in enumerate(lines) if line.strip()), 0)
    if not re.fullmatch(r"\s*\d{1,30}\s*", lines[at], re.ASCII):
        raise InputError(f"{path}, line {at + 1}: expected the number of {what}.")
    count, lines[at] = int(lines[at]), ""
    require_within(count, what, path)
    return count, lines


def _require_count(path: Path, claimed: int, found: int) -> None:
    if claimed != found:
        raise InputError(
            f"{path}: the first line says {claimed} rows, but {found} follow. "
            "The file is cut short, or the count is wrong."
        )


def _paired(points: Array, cells: Array) -> Array:
    """With each corner of the second face above its own of the first. Writers differ in that."""
    if cells.min() < 0 or cells.max() >= len(points):
        return cells
    first, second = np.split(cells, 2, axis=1)
    count = first.shape[1]
    turns = [(k + way * np.arange(count)) % count for k in range(count) for way in (1, -1)]
    lengths = [((points[first] - points[second[:, turn]]) ** 2).sum() for turn in turns]
    return np.hstack([first, second[:, turns[np.argmin(lengths)]]])


def read(path: Path) -> MeshFile:
    """Read the mesh that any of its files names, with its ``.lon`` and the ``.vtx`` beside it."""
    pts, elem, lon = (path.with_suffix(suffix) for suffix in (".pts", ".elem", ".lon"))
    if pts.is_file() and not elem.is_file():
        raise InputError(f"{pts} has only points. Put its .elem, .fac or .tet beside it.")
    count, lines = _counted_lines(pts, "vertices")
    points = number_rows(pts, lines)
    _require_count(pts, count, len(points))
    count, lines = _counted_lines(elem, "cells")
    kinds = np.array([line.lstrip()[:2] for line in lines])
    _require_count(elem, count, int((kinds != "").sum()))
    fibres = read_lon(lon) if lon.is_file() else None
    if fibres is not None and len(fibres) not in (count, len(points)):
        raise InputError(
            f"{lon} has {len(fibres)} rows, but the mesh has {count} cells. "
            "The file is cut short, or belongs to another mesh."
        )
    blocks = []
    for kind in np.unique(kinds[kinds != ""]).tolist():
        if kind not in _KINDS:
            line = int((kinds == kind).argmax()) + 1
            raise InputError(
                f"{elem}, line {line}: {kind!r} is no cell type. Use Tt, Hx, Pr, Py, Tr or Qd."
            )
        name, corners = _KINDS[kind]
        rows = [
            line.lstrip()[2:] + " 0" * (len(line.split()) == corners + 1) if mine else ""
            for line, mine in zip(lines, kinds == kind, strict=True)
        ]
        table = as_indices(elem, number_rows(elem, rows), "vertices and tags")
        if table.shape != ((kinds == kind).sum(), corners + 1):
            raise InputError(
                f"{elem}: each {kind} row needs {corners} vertices, and may have a tag."
            )
        data = {"region": table[:, corners]}
        if fibres is not None and len(fibres) == count:
            data["fiber"] = fibres[kinds[kinds != ""] == kind]
        cells = table[:, :corners]
        blocks.append(
            CellBlock(name, _paired(points, cells) if kind in ("Hx", "Pr") else cells, data)
        )
    by_vertex = {"fiber": fibres} if fibres is not None and len(fibres) != count else {}
    mesh = assemble(elem, points, blocks, by_vertex)
    others = [own.stem for own in path.parent.glob("*.pts") if own.stem != path.stem]
    faulty = 0
    for vtx in sorted(path.parent.glob("*.vtx")):
        owners = [stem for stem in (path.stem, *others) if re.match(_after(stem), vtx.stem)]
        if max(owners, key=len, default=path.stem) == path.stem:
            name = re.sub(rf"{_after(path.stem)}|\.surf$", "", vtx.stem) or vtx.stem
            try:
                mesh.surfaces[name] = read_vtx(vtx, len(points))
            except InputError:
                faulty += 1
    if faulty:  # Their names are not repeated, as they may be a patient's.
        warn(
            "A surface was left out: %d .vtx beside %s do not suit it. 'geasi inspect' says why.",
            *(faulty, pts.name),
        )
    return mesh


def _after(stem: str) -> str:
    """The pattern for the start of a name that goes with a mesh."""
    return rf"^{re.escape(stem)}([._-]|$)"


def read_lon(path: Path) -> Array:
    """Rows of a fibre, or of a fibre and a sheet."""
    lines = read_lines(path)
    vectors = lines[0].strip() if lines[0].strip() in ("1", "2") else None
    rows = number_rows(path, lines[1:], 2) if vectors else number_rows(path, lines)
    if rows.shape[1] not in (3, 6):
        raise InputError(f"{path}: rows must have 3 or 6 numbers, not {rows.shape[1]}.")
    if vectors and rows.shape[1] != 3 * int(vectors):
        warn(
            "%s announces %s vectors a row, but has %d columns; the columns were believed.",
            *(path.name, vectors, rows.shape[1]),
        )
    return rows


def read_vtx(path: Path, vertex_count: int | None = None) -> Array:
    """A list of vertices."""
    count, lines = _counted_lines(path, "vertices")
    rows = number_rows(path, ["" if line.strip() in ("intra", "extra") else line for line in lines])
    _require_count(path, count, len(rows))
    vertices = as_indices(path, rows[:, 0], "vertices")
    if not count or vertices.min() < 0 or (vertex_count and vertices.max() >= vertex_count):
        raise InputError(f"{path} lists vertices that the mesh does not have, or none.")
    return vertices


def read_dat(path: Path) -> Array:
    """One time a vertex; NaN where the wave never came."""
    rows = number_rows(path, read_lines(path, "bytes in a table"))
    if rows.shape[1] != 1:
        raise InputError(f"{path} has {rows.shape[1]} columns. A .dat map has one time a vertex.")
    return np.where(rows[:, 0] == NEVER, np.nan, rows[:, 0])


def write(folder: Path, outcome: Outcome) -> None:
    """Write the times as ``.dat``, and the sites as stimuli. Both start at zero or later."""
    grid, sites = outcome.grid, outcome.sites
    times = grid.fields["activation_time"]
    shift = 0.0 - (sites.times if len(sites) else times).min(initial=0.0)
    np.savetxt(folder / "activation.dat", np.where(np.isinf(times), NEVER, times + shift), "%.6f")
    edge = np.linalg.norm(np.diff(grid.points[grid.cells[:, :2]], axis=1), axis=2).mean()
    lines = [f"# All times are {shift:.6f} ms later than in sites.csv.", f"num_stim = {len(sites)}"]
    for i, (position, onset) in enumerate(zip(sites.positions, sites.times, strict=True)):
        distance = np.linalg.norm(grid.points - position, axis=1)
        distance[grid.fields["site"] != i] = np.inf
        vertices = np.flatnonzero(distance <= max(_STIMULUS_RADIUS * edge, distance.min()))
        header = f"{len(vertices)}\nintra"
        np.savetxt(folder / f"stimulus_{i}.vtx", vertices, "%d", header=header, comments="")
        lines += [
            f'stim[{i}].name = "site_{i}"',
            f"stim[{i}].crct.type = 0",
            f'stim[{i}].elec.vtx_file = "stimulus_{i}.vtx"',
            f"stim[{i}].ptcl.start = {onset + shift:.6f}",
            f"stim[{i}].ptcl.duration = 2",
            f"stim[{i}].pulse.strength = 100",
        ]
    (folder / "stimuli.par").write_text("\n".join(lines) + "\n")
