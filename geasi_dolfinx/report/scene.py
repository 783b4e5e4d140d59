"""The numbers behind the report's plots."""

import base64
from typing import Any

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d, wrapped
from geasi_dolfinx.geometry.topology import mean_at_vertices, outer_facets
from geasi_dolfinx.report.answer import sites_are_findings
from geasi_dolfinx.report.sections import sections
from geasi_dolfinx.results.outcome import (
    NO_VALUE,
    THINNED,
    TOO_FAR,
    USED,
    Grid,
    Outcome,
    likely_set,
)

_MOST_POINTS = 10_000
_STEPS = 2**16 - 1
_CUTS = 9  # Depths at which the wall can be cut. One is the earliest site's.
_FLAT = 0.1  # A ratio of variances.


def _packed(values: Array, kind: str = "<f4") -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()


def _lines(paths: list[Array]) -> str:
    """Polylines, with a row of NaN after each."""
    gap = np.full((1, 3), np.nan)
    return _packed(np.vstack([gap, *(part for path in paths for part in (in_3d(path), gap))]))


def site_paths(outcome: Outcome) -> list[Array]:
    """Each final site's way through the iterations, followed back to where it first appeared."""
    if not len(outcome.sites):
        return []
    from_last = [step.sites.positions for step in reversed(outcome.history)]
    paths = [[position] for position in outcome.sites.positions]
    alive, later = np.arange(len(paths)), None
    places = np.arange(len(paths))
    for positions in from_last:
        if later is None or len(positions) != len(later):
            ends = np.array([paths[i][-1] for i in alive])
            distance = np.linalg.norm(ends[:, None] - positions, axis=2)
            places = distance.argmin(axis=1)
            mutual = distance.argmin(axis=0)[places] == np.arange(len(alive))
            alive, places = alive[mutual], places[mutual]
        for i, place in zip(alive, places, strict=True):
            paths[i].append(positions[place])
        later = positions
    return [np.array(path) for path in paths]


def _region_axes(outcome: Outcome) -> list[Array]:
    """The semi-axes of each site's region, a row each."""
    regions = np.empty((0, 3, 3)) if outcome.uncertainty is None else outcome.uncertainty.region
    found = [
        vectors * np.sqrt(squares.clip(min=0)) for squares, vectors in map(np.linalg.eigh, regions)
    ]
    return [np.pad(axes.T, (0, 3 - len(axes))) for axes in found]


def _at_vertices(grid: Grid, in_cells: Array) -> Array:
    return mean_at_vertices(grid.cells, in_cells, len(grid.points), np.nan)


def _vertex_fields(outcome: Outcome) -> dict[str, Array]:
    grid = outcome.grid
    fields = dict(grid.fields)
    if (ratio := grid.cell_fields.get("speed_ratio")) is not None:
        fields["log_speed"] = _at_vertices(grid, np.log(ratio))
    if (speeds := grid.cell_fields.get("conduction_velocity")) is not None:
        fields["velocity"] = _at_vertices(grid, np.where(speeds > 0, speeds, np.nan))
    if (chances := grid.cell_fields.get("block_probability")) is not None and chances.any():
        fields["block"] = np.zeros(len(grid.points))
        np.maximum.at(fields["block"], grid.cells, chances[:, None])
    if "activation_corrected" in fields:
        with np.errstate(invalid="ignore"):
            error = fields["activation_time"] - fields["activation_corrected"]
            fields["residual"] = wrapped(error, outcome.cycle_length)
    return fields


def _in_steps(values: Array) -> dict[str, Any]:
    """Two bytes a value, which is finer than any picture. The last step stands for no value."""
    known = np.isfinite(values)
    low, high = (float(values[known].min()), float(values[known].max())) if known.any() else (0, 0)
    step = (high - low) / (_STEPS - 1) or 1.0
    return {
        "low": low,
        "step": step,
        "steps": _packed(np.where(known, np.rint((values - low) / step), _STEPS), "<u2"),
    }


def _patch(points: Array, triangles: Array, fields: dict[str, Array]) -> dict[str, Any]:
    wide = len(points) > _STEPS
    return {
        "axes": [_in_steps(axis) for axis in points.T],
        "wide": wide,
        "triangles": _packed(triangles, "<u4" if wide else "<u2"),
        "fields": {name: _in_steps(values) for name, values in fields.items()},
    }


def _finding(outcome: Outcome) -> Array:
    """The earliest site, or the narrowest place of the first loop."""
    if len(outcome.sites):
        return in_3d(outcome.sites.positions)[outcome.sites.times.argmin()]
    places = [loop.points[loop.narrowest] for loop in outcome.circuit] or outcome.grid.points
    return in_3d(np.asarray(places[:1]))[0]


def _facing(outcome: Outcome, points: Array) -> Array:
    """From the heart's middle towards the finding."""
    first = _finding(outcome)
    offsets = points - points.mean(axis=0)
    sizes, axes = np.linalg.eigh(offsets.T @ offsets)
    toward = first - points.mean(axis=0)
    if sizes[0] < _FLAT * sizes[1] or not toward.any():  # A sheet is seen from its side.
        toward = axes[:, 0] * (1 if axes[:, 0] @ (toward + 1e-9) >= 0 else -1)
    return toward / np.linalg.norm(toward)


def _heart(outcome: Outcome) -> dict[str, Any]:
    grid, fields, points = outcome.grid, _vertex_fields(outcome), in_3d(outcome.grid.points)
    is_solid = grid.cells.shape[1] == 4
    vertices, triangles = np.unique(
        outer_facets(grid.cells) if is_solid else grid.cells, return_inverse=True
    )
    facing = _facing(outcome, points[vertices])
    heights = points @ facing
    first = _finding(outcome) @ facing
    levels = np.linspace(heights[vertices].max(), heights[vertices].min(), _CUTS + 2)[1:-1]
    if first < heights[vertices].max() - 0.2 * (levels[0] - levels[1]):
        levels[np.abs(levels - first).argmin()] = first
    cuts = sections(grid.cells, heights, levels) if is_solid else []
    return {
        "skin": _patch(
            points[vertices], triangles, {name: v[vertices] for name, v in fields.items()}
        ),
        "facing": facing,
        "levels": levels,
        "cuts": [
            _patch(cut.read(points), cut.triangles, {n: cut.read(v) for n, v in fields.items()})
            for cut in cuts
        ],
        "ranges": {name: _range(values) for name, values in fields.items()},
    }


def _range(values: Array) -> list[float]:
    known = values[np.isfinite(values)]
    return [float(known.min()), float(known.max())] if len(known) else [0.0, 0.0]


def scene(outcome: Outcome) -> dict[str, Any]:
    """What the page's script draws; long arrays are base64."""
    data: dict[str, Any] = {
        **_heart(outcome),
        "flat": outcome.grid.points.shape[1] == 2,
        "sitesAreFindings": sites_are_findings(outcome),
        "sites": in_3d(outcome.sites.positions),
        "onsets": outcome.sites.times,
        "regions": _region_axes(outcome),
        "geodesics": _lines(outcome.geodesics),
        "loops": _lines([loop.points for loop in outcome.circuit]),
        "cycle": None if len(outcome.sites) else outcome.cycle_length,
        "sitePaths": _lines(site_paths(outcome)),
        "history": [[step.rmse, len(step.sites), step.stage] for step in outcome.history],
        "byCount": sorted(outcome.rmse_by_count.items()),
        "countProbability": sorted(outcome.count_probability.items()),
        "misfitLabel": "RMS residual (ms)" if outcome.map else "relative misfit",
        "stepLabel": "RMS residual (ms)" if outcome.map and not outcome.ecg else "relative misfit",
    }
    if (probability := outcome.grid.fields.get("origin_probability")) is not None:
        data["leastLikely"] = float(probability[likely_set(probability)].min())
    if (fit := outcome.map) is not None:
        shown = np.flatnonzero(
            ~np.isin(fit.status, (NO_VALUE, TOO_FAR, THINNED)) & ~np.isnan(fit.measured)
        )
        shown = shown[:: 1 + len(shown) // _MOST_POINTS]
        data["map"] = len(shown) and {
            "points": _packed(in_3d(fit.points[shown])),
            "measured": _packed(fit.measured[shown]),
            "predicted": _packed(fit.predicted[shown]),
            "used": _packed(fit.status[shown] == USED),
        }
    if outcome.ecg is not None and outcome.ecg.measured:
        data["record"] = outcome.ecg.overview.T.round(4).tolist()
        data["window"] = [float(outcome.ecg.times[0]), float(outcome.ecg.times[-1])]
    return data
