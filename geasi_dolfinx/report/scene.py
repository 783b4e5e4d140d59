"""The numbers behind the report's plots."""

import base64
from typing import Any

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.geometry.topology import outer_facets
from geasi_dolfinx.results.outcome import NO_VALUE, TOO_FAR, USED, Outcome

_MOST_POINTS = 10_000


def _packed(values: Array, kind: str = "<f4") -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()


def _lines(paths: list[Array]) -> str:
    """Polylines, with a row of NaN after each."""
    gap = np.full((1, 3), np.nan)
    return _packed(np.vstack([gap, *(part for path in paths for part in (in_3d(path), gap))]))


def site_paths(outcome: Outcome) -> list[Array]:
    """Each final site's way through the iterations, followed back to where it first appeared."""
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


def _region_outlines(outcome: Outcome) -> list[Array]:
    if outcome.uncertainty is None:
        return []
    angle, rings = np.linspace(0, 2 * np.pi, 41)[:, None], []
    for centre, region in zip(outcome.sites.positions, outcome.uncertainty.region, strict=True):
        squares, vectors = np.linalg.eigh(region)
        axes = (vectors * np.sqrt(squares)).T
        for i, j in zip(*np.triu_indices(len(axes), 1), strict=True):
            rings.append(centre + np.cos(angle) * axes[i] + np.sin(angle) * axes[j])
    return rings


def scene(outcome: Outcome) -> dict[str, Any]:
    """What the page's script draws; long arrays are base64."""
    grid = outcome.grid
    triangles = outer_facets(grid.cells) if grid.cells.shape[1] == 4 else grid.cells
    vertices, renumbered = np.unique(triangles, return_inverse=True)
    data: dict[str, Any] = {
        "flat": grid.points.shape[1] == 2,
        "points": _packed(in_3d(grid.points[vertices])),
        "triangles": _packed(renumbered, "<u4"),
        "fields": {name: _packed(values[vertices]) for name, values in grid.fields.items()},
        "sites": _packed(in_3d(outcome.sites.positions)),
        "onsets": outcome.sites.times.tolist(),
        "geodesics": _lines(outcome.geodesics),
        "sitePaths": _lines(site_paths(outcome)),
        "regions": _lines(_region_outlines(outcome)),
        "history": [[step.rmse, len(step.sites), step.stage] for step in outcome.history],
        "byCount": sorted(outcome.rmse_by_count.items()),
        "misfitLabel": "RMS residual (ms)" if outcome.map else "relative misfit",
        "stepLabel": "RMS residual (ms)" if outcome.map and not outcome.ecg else "relative misfit",
    }
    if (fit := outcome.map) is not None:
        shown = np.flatnonzero(~np.isin(fit.status, (NO_VALUE, TOO_FAR)) & ~np.isnan(fit.measured))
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
