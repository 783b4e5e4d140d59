"""From a map's jumps to smooth curves, along which the wave may be blocked.

A trace is the zero set of a function that tells the points on one side of the jumps from those on
the other. So it needs no surface, and in a wall it is a sheet.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.smooth import extent
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.inference.maps.lines.jumps import JUMPS, Reading
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.parameters.lines import LineBlock, Trace
from geasi_dolfinx.priors.lines import lines_of


class TraceShape(NamedTuple):
    """What is believed of a line of block. Lengths are parts of the heart's extent."""

    straight: float = 0.6  # The length over which it keeps its direction.
    blur: float = 0.01  # How far a point may lie on the wrong side.
    # How far it may go on past the last jump, as the jump fades towards a free end.
    beyond: float = 0.22
    piece: float = 0.04  # The least length that is opened or closed, unless the mesh is coarser.
    piece_of_wall: float = 0.065  # The same in a volume, where each piece costs far more to try.
    most: int = 8  # The number of traces that a search starts with.


SHAPE = TraceShape()
_NEWTON_STEPS = 20
_MOST_LABELS = 300  # Points that a curve is fitted to.


def first_lines(posterior: Posterior, most: int = SHAPE.most) -> tuple[LineBlock, Reading]:
    """Traces through the maps' jumps, closed where they jump; and the last map, cut by them all."""
    medium = posterior.tissue.medium
    traces: list[Trace] = []
    readings = []
    cut = medium.blocked
    for misfit in map(map_of, posterior.beats):
        reading = Reading(medium, misfit, cut)
        while len(traces) < most:
            runs = (run for run in reading.runs(reading.excess) if run.witnesses > 1 or run.is_core)
            if (run := next(runs, None)) is None or not (found := trace_of(reading, run.sides)):
                break
            traces.append(found[0])
            cut = np.union1d(cut, traces[-1].cells)
            reading = Reading(medium, misfit, cut, reading.pace)
        readings.append(reading)
    closed = [np.any([_jumping(r, trace) for r in readings], axis=0) for trace in traces]
    return lines_of(posterior.tissue, traces, closed), reading


def trace_of(reading: Reading, sides: Array) -> tuple[Trace, Array] | None:
    """The curve between points of side 1 and -1, and how far beyond them each of its pieces is."""
    medium = reading.medium
    graph = reading.graph
    size = extent(medium.mesh.points)
    between = np.append(sides, 0)[reading.near.owners[graph.ends]].prod(axis=0) < 0
    distance = graph.nearest(np.unique(graph.ends[:, between]), SHAPE.beyond * size)[0]
    near = np.isfinite(distance)
    rows = np.flatnonzero(sides)
    rows = rows[:: 1 + len(rows) // _MOST_LABELS]
    points = reading.misfit.probes.located.points[rows]
    weights = _classify(_covariance(points, points, size), sides[rows])
    is_left = np.zeros(len(near), bool)
    is_left[near] = _covariance(graph.points[near], points, size) @ weights > 0
    cells = np.flatnonzero(near[medium.mesh.cells[:, 0]])
    corners = medium.mesh.cells[cells]
    crossed = near[corners].all(1) & is_left[corners].any(1) & ~is_left[corners].all(1)
    if not crossed.any():
        return None
    corners = corners[crossed]
    middles = medium.mesh.points[corners].mean(axis=1)
    width = SHAPE.piece_of_wall if corners.shape[1] == 4 else SHAPE.piece
    chosen = spread_out(middles, len(middles), apart=max(width * size, 2 * medium.spacing))
    pieces = cdist(middles, middles[chosen]).argmin(axis=1)
    trace = Trace(cells[crossed], is_left[corners], pieces, middles[chosen])
    return trace, distance[corners[chosen]].min(axis=1) / (SHAPE.beyond * size)


def _jumping(reading: Reading, trace: Trace) -> Array:
    """Whether a map jumps across each piece, by a reading that the trace has cut."""
    corners = reading.medium.mesh.cells[trace.cells]
    rows = np.arange(len(corners))
    left, right = (
        reading.near.owners[corners[rows, side.argmax(axis=1)]]
        for side in (trace.sides, ~trace.sides)
    )
    points = reading.misfit.probes.located.points
    apart = np.linalg.norm(points[left] - points[right], axis=1)
    jumps = reading.beyond(reading.rise(left, right), apart) > -JUMPS.slack
    known = (left >= 0) & (right >= 0)
    return np.bincount(trace.pieces, jumps & known) >= np.bincount(trace.pieces, known) / 2


def _covariance(first: Array, second: Array, size: float) -> Array:
    """Matérn-5/2, of a function that rises by about one over the blur."""
    scaled = 5**0.5 * cdist(first, second) / (SHAPE.straight * size)
    return (SHAPE.straight / SHAPE.blur) ** 2 * (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


def _classify(covariance: Array, labels: Array) -> Array:
    """The weights of a Gaussian process's logistic fit, by Newton's method."""
    weights = np.zeros(len(labels))
    for _ in range(_NEWTON_STEPS):
        values = covariance @ weights
        doubt = expit(-labels * values)
        curvature = doubt * (1 - doubt)
        system = np.eye(len(labels)) + curvature[:, None] * covariance
        weights = np.linalg.solve(system, curvature * values + labels * doubt)
    return weights
