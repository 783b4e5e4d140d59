"""The numbers behind the report's picture of the heart."""

import base64
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.anatomy.segments import LEFT_FREE_WALL, place_of
from geasi_dolfinx.arrays import Array, in_3d, wrapped
from geasi_dolfinx.geometry.topology import mean_at_vertices, outer_facets
from geasi_dolfinx.heart.grid import Grid
from geasi_dolfinx.report import bearings
from geasi_dolfinx.report.sections import sections
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import (
    AblationPlan,
    BesideMap,
    Fit,
    Mechanism,
    Origin,
    PacedBeats,
    PacingAdvice,
    PacingPlan,
    Places,
    Reentry,
    SitesFound,
)
from geasi_dolfinx.results.records import NO_VALUE, THINNED, TOO_FAR, USED, MapFit, likely_set

_MOST_POINTS = 2000
_STEPS = 2**16 - 1
_CUTS = 9  # Depths at which the wall can be cut. One is the earliest site's.
_DIGITS = 6
_DEEP = 0.3  # Of the heart's radius: a site that lies further in is hard to place from outside.


def _packed(values: Array, kind: str = "<f4") -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()


def _lines(paths: list[Array]) -> list[Array]:
    return [in_3d(path).round(_DIGITS) for path in paths]


def site_paths(outcome: Outcome) -> list[Array]:
    """Each final site's way through the iterations, followed back to where it first appeared."""
    if Reentry in outcome:
        return []
    from_last = [step.sites.positions for step in reversed(outcome[Fit].history)]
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
    known = outcome[SitesFound].uncertainty
    regions = known.region if known else np.empty((0, 3, 3))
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
            fields["residual"] = wrapped(error, outcome[Mechanism].cycle_length)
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


def _heart(outcome: Outcome, fields: dict[str, Array], front: Array | None) -> dict[str, Any]:
    grid, points = outcome.grid, in_3d(outcome.grid.points)
    is_solid = grid.cells.shape[1] == 4
    vertices, triangles = np.unique(
        outer_facets(grid.cells) if is_solid else grid.cells, return_inverse=True
    )
    skin = points[vertices]
    centre = (skin.min(axis=0) + skin.max(axis=0)) / 2
    radius = np.linalg.norm(skin - centre, axis=1).max()
    facing = bearings.facing(outcome, skin, front)
    heights = points @ facing
    levels = np.linspace(heights[vertices].max(), heights[vertices].min(), _CUTS + 2)[1:-1]
    opening = None
    if (
        is_solid
        and len(outcome.sites)
        and outcome.finding.sites_are_findings
        and not outcome[PacedBeats].paced
        and PacingPlan not in outcome
    ):
        (site,) = bearings.finding(outcome)
        nearest = np.abs(levels - site @ facing).argmin()
        levels[nearest] = site @ facing
        depth = _DEEP * radius
        if known := outcome[Origin].uncertainty:  # Its probability would not show outside.
            depth = min(depth, known.radius[0] / 2)
        opening = {"point": site, "cut": nearest, "depth": depth}
    cuts = sections(grid.cells, heights, levels) if is_solid else []
    return {
        "skin": _patch(skin, triangles, {name: v[vertices] for name, v in fields.items()}),
        "centre": centre,
        "radius": radius,
        "facing": facing,
        "levels": levels,
        "opening": opening,
        "cuts": [
            _patch(cut.read(points), cut.triangles, {n: cut.read(v) for n, v in fields.items()})
            for cut in cuts
        ],
    }


def _scales(fields: dict[str, Array]) -> dict[str, Any]:
    """Each field's range, and the size that all but its wildest values stay under."""
    known = {
        name: v[np.isfinite(v)] if np.isfinite(v).any() else np.zeros(1)
        for name, v in fields.items()
    }
    return {
        "ranges": {name: [v.min(), v.max()] for name, v in known.items()},
        "usual": {name: np.percentile(np.abs(v), 98) for name, v in known.items()},
    }


def _segments(outcome: Outcome, fields: dict[str, Array]) -> list[dict[str, Any]]:
    found, middles = [], [*outcome[Places].segment_middles.values()]
    for number, middle in outcome[Places].segment_middles.items():
        vertex = np.nanargmin(cdist(middle[None], outcome.grid.points))
        sites = [site for site, own in enumerate(outcome[Places].segments) if own == number]
        values = {name: own[vertex] for name, own in fields.items()}
        if (paced := fields.get("activation_duration")) is not None and number in LEFT_FREE_WALL:
            on = np.isfinite(paced)
            gaps = cdist(middle[None], outcome.grid.points[on])[0]
            is_near = gaps.min() < _DEEP / 2 * np.ptp(middles, axis=0).max()
            values["activation_duration"] = paced[on][gaps.argmin()] if is_near else np.nan
        found.append(
            {
                "number": number,
                "name": place_of(number),
                "values": values,
                "probability": outcome[Places].segment_probability.get(number, 0.0),
                "sites": sites if outcome.finding.sites_are_findings else [],
            }
        )
    return found


def _paced(outcome: Outcome) -> list[dict[str, Any]]:
    return [
        {
            "name": beat.name,
            "position": in_3d(beat.position[None])[0],
            "found": None if np.isnan(beat.error) else in_3d(beat.found[None])[0],
            "error": "" if np.isnan(beat.error) else outcome.in_words(beat.error),
            "isUsed": beat.is_used,
        }
        for beat in outcome[PacedBeats].paced
    ]


def _advice(grid: Grid, position: Array) -> dict[str, Any]:
    cell = (grid.cells == np.nanargmin(cdist(position[None], grid.points))).any(axis=1).argmax()
    segments = grid.cell_fields.get("segment")
    return {
        "position": in_3d(position[None])[0],
        "segment": None if segments is None else segments[cell],
    }


def shown_rows(fit: MapFit) -> Array:
    """The rows of a map that were fitted or set aside, or some of them."""
    rows = np.flatnonzero(
        ~np.isin(fit.status, (NO_VALUE, TOO_FAR, THINNED)) & ~np.isnan(fit.measured)
    )
    return rows[:: 1 + len(rows) // _MOST_POINTS]


def scene(outcome: Outcome) -> dict[str, Any]:
    """What the page's script draws; long arrays are base64."""
    fields = _vertex_fields(outcome)
    viewpoints = bearings.viewpoints(outcome)
    is_flat = outcome.grid.points.shape[1] == 2
    data: dict[str, Any] = {
        **_heart(outcome, fields, viewpoints["AP"]["toward"] if viewpoints else None),
        **_scales(fields),
        "flat": is_flat,
        "unit": outcome.unit or "mesh units",
        "viewpoints": list(viewpoints.items()),
        "up": viewpoints["AP"]["up"] if viewpoints else [0, int(is_flat), int(not is_flat)],
        "bearings": bearings.labels(outcome),
        "segments": _segments(outcome, fields),
        "sitesAreFindings": outcome.finding.sites_are_findings,
        "sites": in_3d(outcome.sites.positions),
        "onsets": outcome.sites.times,
        "regions": _region_axes(outcome),
        "geodesics": _lines(outcome.geodesics),
        "loops": _lines([loop.points for loop in outcome[Reentry].circuit]),
        "cycle": outcome[Mechanism].cycle_length if Reentry in outcome else None,
        "sitePaths": _lines(site_paths(outcome)),
        "paced": _paced(outcome),
        "lesions": [
            {"centres": in_3d(line.centres).round(_DIGITS), "radius": line.radius}
            for line in outcome[AblationPlan].ablation_lines
        ],
    }
    if (plan := outcome[PacingPlan]).paced_duration is not None:
        data["asGood"] = plan.paced_duration + (plan.duration_margin or 0)
    if PacedBeats in outcome and (advice := outcome[PacingAdvice].next_pacing_site) is not None:
        data["paceNext"] = _advice(outcome.grid, advice)
    if (probability := outcome.grid.fields.get("origin_probability")) is not None:
        data["leastLikely"] = float(probability[likely_set(probability)].min())
    if (fit := outcome[BesideMap].map) is not None and len(rows := shown_rows(fit)):
        data["map"] = {
            "points": _packed(in_3d(fit.points[rows])),
            "measured": _packed(fit.measured[rows]),
            "residual": _packed(fit.predicted[rows] - fit.measured[rows]),
            "used": _packed(fit.status[rows] == USED),
        }
    return data
