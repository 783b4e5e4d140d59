"""A result's sites in the words of the anatomy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geasi_dolfinx.anatomy.places import PLACES, finest_name, placed
from geasi_dolfinx.anatomy.segments import (
    LEFT_FREE_WALL,
    RIGHT_FREE_WALL,
    SEGMENTS,
    Atlas,
    place_of,
)
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.spreading import middle_of
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import LikelyMap, Pattern, Places

_NEGLIGIBLE = 1e-3  # Of the probability: what the vertices that are passed over hold together.
_SAMPLE = 2000  # Vertices.


def with_places(outcome: Outcome, heart: HeartModel) -> Outcome:
    """With its segments and its place, if the heart is two ventricles; or an atrium's parts."""
    if heart.atrium:
        return outcome.with_parts(Places(landmarks=heart.atrium.landmarks()))
    if (atlas := heart.atlas) is None:
        return outcome
    sites = outcome.sites
    segments = tuple(atlas(sites.positions).tolist()) if len(sites) else ()
    place = None
    if segments and outcome.finding.sites_are_findings:
        place = place_of(segments[sites.times.argmin()])
    elif origin := outcome[LikelyMap].alternative:
        place = place_of(int(atlas(origin.positions)[0]))
    found = Places(segments, place)
    rows = np.argsort(np.argsort(heart.layout.input_index))  # Of the grid, for each vertex.
    if (probability := outcome.grid.fields.get("origin_probability")) is not None:
        found = _with_origin(found, heart, probability[rows])
    sample = slice(None, None, 1 + len(heart.layout.points) // _SAMPLE)
    points = heart.layout.points[sample]
    sampled = atlas(points)
    middles = {k: middle_of(points[sampled == k]) for k in np.unique(sampled).tolist()}
    if Pattern in outcome:
        fields = outcome.grid.fields
        times = fields.get("activation_mean", fields["activation_time"])
        times = times[rows[sample]]
        outcome = outcome.with_parts(_with_timing(outcome[Pattern], times, sampled))
    return outcome.with_parts(replace(found, segment_middles=middles))


def _with_origin(found: Places, heart: HeartModel, probability: Array) -> Places:
    """With the probability of each name, from that of each vertex."""
    assert heart.atlas is not None
    likely = probability > _NEGLIGIBLE / len(probability)
    points, probability = heart.layout.points[likely], probability[likely]
    probability /= probability.sum()

    def by_name[K](numbers: Array, names: Sequence[K]) -> dict[K, float]:
        shares = np.bincount(numbers, probability)
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return {names[k]: float(shares[k]) for k in order}

    found = replace(found, segment_probability=by_name(heart.atlas(points), [0, *SEGMENTS]))
    if heart.coordinates is None or not heart.coordinates.chambers.septum.any():
        return found
    origins = placed(heart.coordinates, points)
    name, chance = finest_name(origins, probability)
    return replace(
        found,
        place_probability=by_name(origins.places, PLACES),
        chamber_probability=by_name(1 * origins.is_right, ("lv", "rv")),
        clinical_place=name,
        clinical_probability=chance,
    )


def _with_timing(pattern: Pattern, times: Array, segments: Array) -> Pattern:
    """With the delay between the free walls and the latest segment, from some vertices' times."""
    times, segments = times[np.isfinite(times)], segments[np.isfinite(times)]
    latest = max(np.unique(segments).tolist(), key=lambda k: times[segments == k].mean())
    left, right = (times[np.isin(segments, wall)] for wall in (LEFT_FREE_WALL, RIGHT_FREE_WALL))
    delay = float(left.mean() - right.mean()) if len(left) and len(right) else None
    return replace(pattern, interventricular_delay=delay, latest_segment=latest)


def segments_of_cells(atlas: Atlas, layout: Layout) -> Array:
    """Each cell's segment: that of its corners, or where they differ, that of its centre."""
    corners = atlas(layout.points).astype(np.int32)[layout.cells]
    mixed = (corners != corners[:, :1]).any(axis=1)
    corners[mixed, 0] = atlas(layout.points[layout.cells[mixed]].mean(axis=1))
    return corners[:, 0].copy()
