"""A result's sites in the words of the anatomy."""

import numpy as np

from geasi_dolfinx.anatomy.segments import Atlas, place_of
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.spreading import middle_of
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import LikelyMap, Places

_NEGLIGIBLE = 1e-3  # Of the probability: what the vertices that are passed over hold together.
_SAMPLE = 2000  # Vertices.


def with_places(outcome: Outcome, heart: HeartModel) -> Outcome:
    """With its segments and its place, if the heart is two ventricles."""
    if (atlas := heart.atlas) is None:
        return outcome
    sites = outcome.sites
    segments = tuple(atlas(sites.positions).tolist()) if len(sites) else ()
    place = None
    if segments and outcome.finding.sites_are_findings:
        place = place_of(segments[sites.times.argmin()])
    elif origin := outcome[LikelyMap].alternative:
        place = place_of(int(atlas(origin.positions)[0]))
    chances = {}
    if (probability := outcome.grid.fields.get("origin_probability")) is not None:
        likely = probability > _NEGLIGIBLE / len(probability)
        shares = np.bincount(atlas(outcome.grid.points[likely]), probability[likely])
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        chances = {int(k): float(shares[k] / shares.sum()) for k in order}
    middles = _middles(atlas, heart.layout.points)
    return outcome.with_parts(Places(segments, place, chances, middles))


def _middles(atlas: Atlas, points: Array) -> dict[int, Array]:
    """For each segment, a vertex near its centre."""
    points = points[:: 1 + len(points) // _SAMPLE]
    segments = atlas(points)
    return {k: middle_of(points[segments == k]) for k in np.unique(segments).tolist()}


def segments_of_cells(atlas: Atlas, layout: Layout) -> Array:
    """Each cell's segment: that of its corners, or where they differ, that of its centre."""
    corners = atlas(layout.points).astype(np.int32)[layout.cells]
    mixed = (corners != corners[:, :1]).any(axis=1)
    corners[mixed, 0] = atlas(layout.points[layout.cells[mixed]].mean(axis=1))
    return corners[:, 0].copy()
