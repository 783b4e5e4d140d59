"""What ``geasi inspect`` says of each kind of file, and of files together."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from geasi_dolfinx.anatomy.sheets import across_wall, describe_sheets
from geasi_dolfinx.anatomy.surfaces import Surface
from geasi_dolfinx.arrays import Array, format_box, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.conduction import BATH
from geasi_dolfinx.forward.ecg.leads import Leads, name_keys
from geasi_dolfinx.forward.ecg.placement import misplaced_electrodes
from geasi_dolfinx.geometry.directions import unit_vectors
from geasi_dolfinx.geometry.locate import locator_for
from geasi_dolfinx.geometry.topology import connect
from geasi_dolfinx.io import matlab
from geasi_dolfinx.io.electrodes import read_electrodes
from geasi_dolfinx.io.kinds import format_of
from geasi_dolfinx.io.meshes.fibres import bath_cells, cell_directions
from geasi_dolfinx.io.meshes.formats import carto, opencarp
from geasi_dolfinx.io.meshes.mesh_file import MeshFile
from geasi_dolfinx.io.meshes.reading import (
    has_cells_beside,
    is_mesh,
    read_mesh_file,
)
from geasi_dolfinx.io.meshes.regions import cell_regions
from geasi_dolfinx.io.meshes.repair import Repaired, repair
from geasi_dolfinx.io.signals import reading as signals
from geasi_dolfinx.io.signals.channels import Channels
from geasi_dolfinx.io.tables import points
from geasi_dolfinx.io.tables.maps import is_one_column, timed_rows
from geasi_dolfinx.io.tables.vertex_times import map_at_vertices, vertex_column
from geasi_dolfinx.io.units import LENGTH, infer_unit
from geasi_dolfinx.measurements.beats import Shape
from geasi_dolfinx.measurements.ecg import as_leads
from geasi_dolfinx.measurements.gaps import without_padding
from geasi_dolfinx.measurements.long import excerpt_of
from geasi_dolfinx.measurements.record import prepare
from geasi_dolfinx.misfits.map import REACH
from geasi_dolfinx.notes import warn

Facts = list[tuple[str, str]]
_SAMPLE = 1000
_MOST_LISTED = 200
_MOST_NAMES = 24
_MANY_COLUMNS = 8


def _listed(names: object) -> str:
    return ", ".join(map(str, names)) or "none"  # type: ignore[call-overload]


def _some(names: list[str]) -> str:
    return _listed(names if len(names) <= _MOST_NAMES else [*names[:3], "...", names[-1]])


def _holds_points(path: Path) -> bool:
    """Whether it is a MATLAB file with a geometry, or the geometry that is chosen from one."""
    if not matlab.is_matlab(path):
        return False
    try:
        matlab.struct_with(path, matlab.POINTS).rows(matlab.POINTS, (3,))
    except InputError as error:
        return "has several" in str(error)
    return True


def _pairing(ecg: str, names: list[str], electrodes: dict[str, Array]) -> str:
    if not signals.is_body_surface(name_keys(names)):
        Leads.standard(electrodes, names)
        return "each lead has its electrodes"
    placed = set(name_keys(signals.paired(electrodes, names, Path(ecg)))) & set(name_keys(names))
    if not signals.is_body_surface(placed):
        raise InputError(f"only {len(placed)} of its channels have an electrode of their name.")
    return f"{len(placed)} of its {len(names)} channels have an electrode"


def _diagonal(coordinates: Array) -> float:
    return float(np.linalg.norm(np.ptp(coordinates, axis=0)))


def _sheets(mended: Repaired, directions: list[Array]) -> str:
    axes = (axis[mended.cell_rows] for axis in directions)
    return describe_sheets(
        across_wall(connect(mended.points, np.sort(mended.cells, axis=1).astype(np.int32)), *axes)
    )


def _note_failure[T](attempt: Callable[[], T]) -> T | None:
    """Something that would stop a fit is here only a problem to report."""
    try:
        return attempt()
    except InputError as error:
        warn("%s", error)
        return None


class Survey:
    """Describes files one by one, and remembers enough to compare them."""

    def __init__(self, unit: str | None, rate: float | None) -> None:
        self._unit = unit
        self._rate = rate
        self._meshes: list[tuple[MeshFile, Repaired, str | None]] = []
        self._maps: dict[str, Array] = {}
        self._row_counts: dict[str, int] = {}
        self._vertex_lists: dict[str, Array] = {}
        self._electrodes: dict[str, dict[str, Array]] = {}
        self._leads: dict[str, list[str]] = {}

    @property
    def _heart(self) -> tuple[MeshFile, Repaired, str | None]:
        return min(self._meshes, key=lambda mesh: _diagonal(mesh[1].points))

    @property
    def _frame(self) -> tuple[int, float, str | None]:
        """The dimension, the scale and the frame that tables are read with."""
        if not self._meshes:
            return 2, LENGTH[self._unit or "mm"], None
        return self._heart[1].points.shape[1], LENGTH[self._heart[2] or "mm"], self._heart[0].space

    def describe(self, path: Path) -> Facts:
        """Read a file, of whatever kind."""
        suffix = format_of(path)
        if signals.is_record(path) and not _holds_points(path):
            return self._ecg(path)
        if suffix == ".pts" and not has_cells_beside(path):
            return self._electrode_list(path)
        if is_mesh(path):
            file = read_mesh_file(path, needs_cells=not matlab.is_matlab(path))
            return self._mesh(file) if len(file.cells) else self._electrode_list(path)
        if suffix == ".vtx":
            self._vertex_lists[path.name] = vertices = opencarp.read_vtx(path)
            return [("kind", f"openCARP list of {len(vertices):,} vertices")]
        if suffix == ".lon" or (suffix == ".dat" and is_one_column(path)):
            rows = opencarp.read_lon(path) if suffix == ".lon" else opencarp.read_dat(path)
            self._row_counts[path.name] = len(rows)
            what = "fibres" if suffix == ".lon" else "times"
            return [("kind", f"openCARP {what}, {len(rows):,} rows")]
        if carto.is_car(path):
            return self._map(path, carto.read_car(path))
        table = points.read_point_table(
            path, "samples", lambda h: points.is_point_heading(h) or signals.is_signal_heading(h)
        )
        usual = [h for h in table.headings if signals.is_signal_heading(h)]
        has_many = usual and table.width > _MANY_COLUMNS
        if (len(usual) > 1 or has_many) and not points.has_coordinates(table):
            return self._ecg(path)
        if points.holds_electrodes(table):
            return self._electrode_list(path)
        column = vertex_column(table)
        if column is not None and (table.headings or not (table.numbers(0) % 1).any()):
            if not self._meshes:
                return [("kind", f"times at {len(table.rows):,} vertices, by number")]
            return self._map(
                path, map_at_vertices(table, column, self._heart[0], self._frame[1], None)
            )
        return self._map(path, points.map_from_table(table, *self._frame, needs_time=False))

    def _electrode_list(self, path: Path) -> Facts:
        self._electrodes[path.name] = found = read_electrodes(path, *self._frame)
        box = format_box(np.array(list(found.values())))
        return [("kind", f"{len(found)} electrodes: {_some(list(found))}"), ("extent", f"{box} mm")]

    def _mesh(self, file: MeshFile) -> Facts:
        mended = repair(file)
        unit = self._unit or file.unit or self._inferred_unit(file, mended)
        self._meshes.append((file, mended, unit))
        kind = (
            "tetrahedra" if file.cells.shape[1] == 4 else f"triangles in {mended.points.shape[1]}D"
        )
        edge = np.linalg.norm(np.diff(mended.points[mended.cells[:, :2]], axis=1), axis=2).mean()
        directions, tags = _note_failure(lambda: cell_directions(file)) or [], cell_regions(file)
        if directions and (lacking := int((~unit_vectors(directions[0]).any(axis=1)).sum())):
            is_bath = bath_cells(file, directions) is not None
            warn(
                BATH if is_bath else "%d cells have a zero or NaN fibre; they would be isotropic.",
                lacking,
            )
        names = {tag: f" {name}" for name, tag in file.region_names.items()}
        present = [] if tags is None else np.union1d(tags, list(file.groups)).astype(int).tolist()
        counts = [
            (tag, np.sum(file.groups.get(tag, tags == tag))) for tag in present[:_MOST_LISTED]
        ]
        return [
            ("kind", f"mesh of {len(file.points):,} vertices and {len(file.cells):,} {kind}"),
            (
                "unit",
                f"{unit}{'' if self._unit or file.unit else ' (inferred)'}" if unit else "unknown",
            ),
            ("extent", f"{format_box(mended.points)}, mean edge {edge:.3g}"),
            ("fibres", ("none", "yes, without sheets", "yes, with sheets")[len(directions)]),
            *[
                ("sheets", _sheets(mended, directions))
                for _ in directions[1:]
                if kind == "tetrahedra"
            ],
            *[("frame", space) for space in [file.space] if space],
            ("point fields", _listed(file.point_data)),
            ("cell fields", _listed(file.cell_data)),
            ("regions", _listed(f"{tag}{names.get(tag, '')} ({n:,} cells)" for tag, n in counts)),
            (
                "surfaces",
                _listed(f"{name} ({len(v):,} vertices)" for name, v in file.surfaces.items()),
            ),
            *[("not used", _listed(dict.fromkeys(file.unused)))] * bool(file.unused),
        ]

    def _inferred_unit(self, file: MeshFile, mended: Repaired) -> str | None:
        """A mesh that is larger than a heart before it is a torso, and has that one's unit."""
        if self._meshes and 2 < _diagonal(mended.points) / _diagonal(self._heart[1].points) < 10:
            return self._heart[2]
        return _note_failure(lambda: infer_unit(mended.points, file.path))

    def _map(self, path: Path, rows: points.MapRows) -> Facts:
        self._maps[path.name] = rows.points
        facts = [
            ("kind", f"{len(rows.points):,} points"),
            ("extent", f"{format_box(rows.points)} mm"),
        ]
        if (timed := _note_failure(lambda: timed_rows(rows))) is not None:
            times = rows.times[timed]
            facts.append(
                ("times", f"{len(times):,}, from {times.min():.6g} to {times.max():.6g} ms")
            )
            facts.append(("weights", "its own" if np.ptp(rows.weights) else "equal"))
        return facts

    def _ecg(self, path: Path) -> Facts:
        channels = signals.read_channels(path, self._rate)
        keys = set(name_keys(filter(None, channels.names)))
        # Beside the standard leads, further channels are catheters', unless they have electrodes.
        placed = {key for own in self._electrodes.values() for key in name_keys(own)}
        is_surface = signals.is_body_surface(keys & placed if {"i", "ii"} <= keys else keys)
        wanted = keys if is_surface else signals.USUAL_SIGNALS
        ignored = signals.chosen_signals(path, channels, wanted).ignored

        def leads_of(piece: Channels) -> dict[str, Array]:
            found = signals.chosen_signals(path, piece, wanted).values
            return found if is_surface else as_leads(found)

        leads, whole = leads_of(channels), signals.recording_of(channels, leads_of)
        kind = "body-surface ECG" if is_surface else "ECG"
        self._leads[path.name] = list(filter(None, channels.names) if is_surface else leads)
        values, end, count = np.column_stack(list(leads.values())), whole.end, 0
        if channels.rest:
            count = round(whole.end / whole.step)
        else:
            values = without_padding(channels.times, values)
            count = len(values) - int(np.isfinite(values[::-1]).any(axis=1).argmax())
            end = channels.times[count - 1]
        rate = f", at {1000 / np.median(np.diff(channels.times)):.5g} Hz" if count > 1 else ""
        sizes = f"from {np.nanmin(values):.4g} to {np.nanmax(values):.4g} mV"
        facts = [
            ("kind", f"{kind} of {count:,} samples, {whole.start:g} to {end:g} ms{rate}"),
            ("leads", f"{_some(list(leads))}; {sizes}"),
            ("not used", _listed(ignored)),
        ]
        if found := _note_failure(
            lambda: prepare(excerpt_of(whole, None, "typical"), None, "typical")
        ):
            facts.append(("QRS", "{:g} to {:g} ms".format(*found.window)))
            labels = ["typical beats", "ectopic beats", *["other beats"] * len(found.shapes)]
            facts += zip(labels, map(Shape.describe, found.shapes), strict=False)
        return facts

    def compare(self) -> Facts:
        """Whether the files fit together."""
        facts = []
        for ecg, names in self._leads.items():
            for name, electrodes in self._electrodes.items():
                try:
                    facts.append((ecg, f"fits {name}: {_pairing(ecg, names, electrodes)}"))
                except InputError as error:
                    facts.append((ecg, f"does not fit {name}: {error}"))
        return facts + self._compare_with_heart() if self._meshes else facts

    def _compare_with_heart(self) -> Facts:
        (file, mended, _), scale, facts = self._heart, self._frame[1], []
        heart = in_3d(mended.points) * scale
        size, mesh = _diagonal(heart), file.path.name

        def gaps(target: Repaired, queries: Array) -> Array:
            locator = locator_for(in_3d(target.points) * scale, target.cells)[0]
            return locator.project(queries[:: 1 + len(queries) // _SAMPLE]).distance

        def verdict(name: str, fits: bool | np.bool, reason: str) -> None:
            doubt = "" if fits else "; the units, the frames or the meshes probably differ"
            facts.append((name, f"{'fits' if fits else 'does not fit'} {mesh}: {reason}{doubt}"))

        for name, coordinates in self._maps.items():
            gap = gaps(mended, coordinates)
            near = np.mean(gap <= REACH * size)
            reason = f"{near:.0%} lie on it, {np.median(gap):.2g} mm off in the median"
            verdict(name, near >= 0.5, reason)
        for name, electrodes in self._electrodes.items():
            places = np.array(list(electrodes.values()))
            if fault := misplaced_electrodes(heart[:, : mended.points.shape[1]], places):
                verdict(name, False, fault)
                continue
            gap = gaps(mended, places)
            verdict(
                name, 0.01 < gap.min() / size < 2, f"{gap.min():.3g} to {gap.max():.3g} mm from it"
            )
        for name, count in self._row_counts.items():
            fits = count in (len(file.points), len(file.cells))
            sizes = f"{len(file.points):,} vertices and {len(file.cells):,} cells"
            verdict(name, fits, f"{count:,} rows for {sizes}")
        for name, vertices in self._vertex_lists.items():
            verdict(
                name, vertices.max() < len(file.points), f"it lists vertices up to {vertices.max()}"
            )
        for other, torso, _ in self._meshes:
            if other is not file and other.path != file.path:
                if torso.cells.shape[1] == 3 == torso.points.shape[1]:
                    inside = Surface(torso.points * scale, torso.cells).encloses(heart).mean()
                else:
                    inside = np.mean(gaps(torso, heart) < 1e-3 * size)
                reason = f"as a torso, it holds {inside:.0%} of that heart"
                verdict(other.path.name, inside > 0.99, reason)
        return facts
