"""How likely lines of block are, and what they do to the smoothness of all else."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.graph import Graph, groups, touching
from geasi_dolfinx.geometry.smooth import extent
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.parameters.lines import LineBlock, Trace, closed_cells


class LinePrior(NamedTuple):
    """What is believed of scar. Lengths are parts of the heart's extent."""

    line: float = 8.0  # In the score, for each separate line: it could have lain anywhere.
    gap: float = 0.25  # Parts that are nearer than this belong to one line.
    part: float = 2.0  # In the score, for each such part, and for each trace that they lie on.
    piece: float = 0.5  # The same for each of its pieces, as it could have bent.
    # The same for an end that touches no opening, as most lines are drawn to one.
    free_end: float = 3.0
    # The factor on the first three prices where voltages are known to be high.
    in_health: float = 1.3
    in_scar: float = 0.75  # The part of that which is taken off where they are low.
    # How far a line takes its banks apart, for whatever is smooth along the tissue.
    tear: float = 0.3
    # The radius of the patches along a trace that may be slow, as gaps and pivots are.
    patch: float = 0.07
    slowing: float = 0.35  # The deviation of the logarithm of their speed.
    gap_slowing: float = 0.6  # The same in a gap itself, where a wave may all but fail.


LINES = LinePrior()
_MOST_SCORE = 1400.0  # Its odds are near the largest number that there is.
_MOST_PATCHES = 60


def lines_of(tissue: Tissue, traces: Sequence[Trace], closed: Sequence[Array]) -> LineBlock:
    """The block with these pieces closed, and its prior odds."""
    medium = tissue.medium
    cells = medium.mesh.cells[closed_cells(traces, closed)]
    if not len(cells):
        return LineBlock(tuple(traces), tuple(closed))
    parts = touching(cells)
    count = parts.max() + 1
    rims = medium.rims[cells]
    touches = np.nonzero(rims >= 0)
    # Each part is a further obstacle, unless it is joined to a rim; and it may join two.
    total = count + medium.rims.max() + 1
    joined = total - len(np.unique(groups(parts[touches[0]], count + rims[touches], total)))
    centres = np.vstack([t.centres[c] for t, c in zip(traces, closed, strict=True)])
    here, there = np.nonzero(cdist(centres, centres) < LINES.gap * extent(medium.mesh.points[::10]))
    price = LINES.line * len(np.unique(groups(here, there, len(centres)))) + LINES.piece * len(
        centres
    )
    price += LINES.part * (count + sum(own.any() for own in closed))
    if tissue.low_voltage is not None:
        price *= LINES.in_health * (1 - LINES.in_scar * tissue.low_voltage[cells].mean())
    price += LINES.free_end * (count - joined)
    return LineBlock(tuple(traces), tuple(closed), math.exp(min(price, _MOST_SCORE) / 2))


def torn_places(medium: Medium, lines: LineBlock) -> Array:
    """The vertices, with a further coordinate for each line, which jumps only across that."""
    points = medium.mesh.points
    cells = medium.mesh.cells
    graph = Graph.of(points, np.delete(cells, np.union1d(lines.cells, medium.blocked), axis=0))
    reach = LINES.tear * extent(points)
    columns = [points]
    for trace, closed in zip(lines.traces, lines.closed, strict=True):
        if (own := closed[trace.pieces]).any():
            corners = cells[trace.cells[own]]
            banks = corners[trace.sides[own]], corners[~trace.sides[own]]
            left, right = (np.exp(-graph.nearest(np.unique(b))[0] / reach) for b in banks)
            columns.append(reach * (left - right)[:, None])
    return np.hstack(columns)


def slow_patches(medium: Medium, lines: LineBlock, places: Array) -> Array:
    """Shapes of the speed's logarithm, a column each: along each trace's banks, and in its gaps."""
    size = extent(medium.mesh.points)
    radius = max(LINES.patch * size, 2 * medium.spacing)
    if not lines.traces:
        return np.empty((len(places), 0))
    banks = places[np.unique(medium.mesh.cells[np.concatenate([t.cells for t in lines.traces])])]
    centres = banks[spread_out(banks, _MOST_PATCHES, apart=1.5 * radius)]
    columns = [LINES.slowing * np.exp(-cdist(places, centres, "sqeuclidean") / (2 * radius**2))]
    for trace, closed in zip(lines.traces, lines.closed, strict=True):
        ways = trace.centres[closed] - trace.centres[:, None]
        ways *= np.linalg.norm(ways, axis=2, keepdims=True) < LINES.gap * size
        is_gap = ~closed & (ways @ ways.transpose(0, 2, 1) < 0).any(axis=(1, 2))
        if is_gap.any():
            columns.append(column := np.zeros((len(places), 1)))
            column[medium.mesh.cells[trace.cells[is_gap[trace.pieces]]]] = LINES.gap_slowing
    return np.hstack(columns)
