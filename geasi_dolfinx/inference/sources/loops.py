"""The closed loops of a circuit: where each runs, what it goes round, and where it is weakest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from geasi_dolfinx.anatomy.atrium import Atrium
from geasi_dolfinx.arrays import Array, wrapped
from geasi_dolfinx.forward.sources.circuit import Circuit
from geasi_dolfinx.forward.velocity import front_speeds
from geasi_dolfinx.geometry.graph import Graph, rims_of, touching
from geasi_dolfinx.geometry.smooth import extent
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.geometry.topology import mean_at_vertices
from geasi_dolfinx.results.records import Loop


class LoopRule(NamedTuple):
    """Which loops are given. Lengths are parts of the heart's extent."""

    clearance: float = 0.05  # A loop keeps about this far from a line, as no line's place is exact.
    seeds: int = 10  # The places that loops are sought from.
    # Times the shortest lap. Others would hardly take over after an ablation.
    longest: float = 1.35
    # Of a cycle: how much of a loop may run against the wave, where fronts collide.
    backward: float = 0.06
    # A loop is another one if a third of it lies this far from the earlier ones.
    apart: float = 0.2
    fronts: int = 40  # The places on a loop where its width is measured.


LOOPS = LoopRule()
_MOST_NAMED = 3
_OUTLINE = 200  # Points that give the size of a set.


def loops_of(circuit: Circuit, atrium: Atrium | None = None) -> tuple[Loop, ...]:
    """The loop that sets the cycle, and then the others that the wave follows."""
    if not circuit.survives:
        return ()
    medium = circuit.tissue.medium
    points = medium.mesh.points
    size = extent(points)
    speeds = _at_vertices(circuit, front_speeds(circuit))
    paths = sorted(_shortest_laps(circuit, speeds, size), key=lambda pair: pair[0])
    near = [path for lap, path in paths if lap < LOOPS.longest * paths[0][0]]
    critical = KDTree(points[circuit.critical_path()])
    near.sort(key=lambda path: critical.query(points[path])[0].mean())
    kept = near[:1]
    for path in near[1:]:
        rises = wrapped(np.diff(circuit.times[path]), circuit.cycle)
        gaps = KDTree(points[np.concatenate(kept)]).query(points[path])[0]
        is_followed = -rises.clip(max=0).sum() < LOOPS.backward * circuit.cycle
        if is_followed and np.percentile(gaps, 67) > LOOPS.apart * size:
            kept.append(path)
    return tuple(_described(circuit, path, speeds, atrium) for path in kept)


def _at_vertices(circuit: Circuit, speeds: Array) -> Array:
    crossed = np.where(speeds > 0, speeds, np.nan)
    return mean_at_vertices(circuit.tissue.medium.mesh.cells, crossed, len(circuit.times), 0.0)


def _shortest_laps(circuit: Circuit, speeds: Array, size: float) -> Iterator[tuple[float, Array]]:
    """From each seed a lap, pulled tight by starting it again from its far side."""
    medium = circuit.tissue.medium
    cover = circuit.cover
    pace = 1 / speeds.clip(min=1e-12)
    if len(medium.blocked):
        to_block = medium.graph.nearest(np.unique(medium.mesh.cells[medium.blocked]))[0]
        pace *= 1 + np.exp(-((to_block / (LOOPS.clearance * size)) ** 2))
    graph = Graph.of(cover.mesh.points, cover.mesh.cells[~np.isin(cover.cells, medium.blocked)])
    graph = Graph(
        graph.points, graph.ends, graph.lengths * pace[graph.ends // cover.floors].mean(0)
    )
    reached = np.flatnonzero(np.isfinite(circuit.times))
    seeds = reached[spread_out(medium.mesh.points[reached], LOOPS.seeds)]
    for seed in circuit.critical_path()[0], *seeds:
        for _ in range(3):
            lap, path = graph.path(seed * cover.floors + 1, seed * cover.floors + 2)
            path = path // cover.floors
            seed = path[len(path) // 2]
        if np.isfinite(lap):
            yield lap, path


def _described(circuit: Circuit, path: Array, speeds: Array, atrium: Atrium | None) -> Loop:
    medium = circuit.tissue.medium
    cycle = circuit.cycle
    path = np.roll(path[:-1], -circuit.times[path[:-1]].argmin())
    path = np.append(path, path[0])
    rises = wrapped(np.diff(circuit.times[path]), cycle)
    times = circuit.times[path[0]] + np.append(0, np.cumsum(rises))
    places = np.unique(np.linspace(0, len(path) - 1, LOOPS.fronts).astype(int))
    widths = [_front_width(circuit, path[place]) for place in places]
    slowest = int(speeds[path].argmin())
    return Loop(
        medium.mesh.points[path, : medium.gdim],
        times,
        tuple(_obstacles(circuit, path, atrium)),
        slowest,
        float(speeds[path[slowest]]),
        int(places[np.argmin(widths)]),
        min(widths),
        atrium.way_of(path) if atrium else None,
    )


def _front_width(circuit: Circuit, vertex: int) -> float:
    """How far across the front is that passes a vertex. A cut along it would end the loop."""
    medium = circuit.tissue.medium
    with np.errstate(invalid="ignore"):
        ahead = wrapped(circuit.times - circuit.times[vertex], circuit.cycle)
    ahead = ahead[np.ascontiguousarray(medium.mesh.cells.T)]  # Reducing short rows is slow.
    low, high = ahead.min(axis=0), ahead.max(axis=0)
    crossed = (low <= 0) & (high >= 0) & (high - low < circuit.cycle / 2)
    crossed[medium.blocked] = False
    cells = medium.mesh.cells[crossed]
    fronts = touching(cells)
    own = cells[np.isin(fronts, fronts[(cells == vertex).any(axis=1)])]
    return _across(medium.mesh.points[own].mean(axis=1)) + medium.spacing / 2


def _across(points: Array) -> float:
    return float(pdist(points[spread_out(points, _OUTLINE)]).max(initial=0))


def _obstacles(circuit: Circuit, path: Array, atrium: Atrium | None) -> Iterator[str]:
    """The openings, lines and scars that a loop passes closely, the largest first."""
    medium = circuit.tissue.medium
    layout = circuit.tissue.layout
    points = medium.mesh.points
    closed = np.vstack([medium.mesh.cells[medium.blocked], layout.cells[~medium.conducts]])
    labels = touching(closed)
    found = [("a block", np.unique(closed[labels == k])) for k in set(labels)]
    if closed.shape[1] == 3:
        found += [("an opening", rim) for rim in rims_of(layout.cells)]
    reach = 2 * LOOPS.clearance * extent(points) + medium.spacing
    loop = KDTree(points[path])
    passed = [
        (_across(points[v]), kind, v) for kind, v in found if loop.query(points[v])[0].min() < reach
    ]
    digits = -int(np.floor(np.log10(medium.spacing)))
    for size, kind, vertices in sorted(passed, key=lambda row: -row[0])[:_MOST_NAMED]:
        centre = points[vertices, : medium.gdim].mean(axis=0).round(digits) + 0.0
        length = layout.format_length(round(size, digits))
        name = atrium.name_at(vertices) if atrium and kind == "an opening" else None
        yield name or f"{kind} {length} across at {layout.format_place(centre)}"
