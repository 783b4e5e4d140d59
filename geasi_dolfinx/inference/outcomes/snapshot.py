"""A solution, and the tissue that it was solved in, as plain data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sensitivity.geodesics import Device, Tracer
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.velocity import front_speeds
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part
from geasi_dolfinx.results.records import TissueChange

_PATHS = 80  # Geodesics in a report: more would hide the heart.
_SAMPLED_CELLS = 20_000  # Enough for the moments of a smooth change.


def outcome_of(
    heart: HeartModel,
    solution: Solution,
    parts: Sequence[Part],
    fields: dict[str, Array],
    cell_fields: dict[str, Array],
) -> Outcome:
    """A wave with the heart that it was solved in.

    Args:
        heart: The given one, with whatever leads and calibration the result is to keep.
        parts: One of them is the finding.
        fields: Further values at the layout's vertices.
        cell_fields: Further values in its cells.
    """
    layout = heart.layout
    fields = {"activation_time": solution.times, "site": solution.owners, **fields}
    speeds = np.zeros(len(layout.cells), np.float32)
    speeds[solution.tissue.medium.conducts] = front_speeds(solution)
    saved = replace(heart, tissue=solution.tissue).saved(solution.speed)
    outcome = Outcome(
        heart=saved, sites=solution.sites, velocity_factor=solution.speed, parts=tuple(parts)
    )
    return outcome.with_grid(
        fields={name: layout.in_input_order(values) for name, values in fields.items()},
        cell_fields={"conduction_velocity": speeds} | saved.grid.cell_fields | cell_fields,
    )


def speed_ratio(solution: Solution, given: Tissue) -> dict[str, Array]:
    """Cell data of the fitted speed over the given; none, if the tissue was kept."""
    if solution.tissue is given:
        return {}
    ratio = np.full(len(given.medium.conducts), np.nan, np.float32)
    is_open = ~solution.tissue.medium.is_blocked(slice(None))
    before, after = (_cell_slowness(t.medium.edges[is_open]) for t in (given, solution.tissue))
    ratio[np.flatnonzero(given.medium.conducts)[is_open]] = solution.speed * before / after
    return {"speed_ratio": ratio}


def tissue_change(solution: Solution, given: Tissue) -> TissueChange:
    """How far the solution's tissue is from the given one."""
    if solution.tissue is given:
        return TissueChange(solution.speed, 0.0, 0.0)
    cells = np.arange(0, len(given.medium.edges), 1 + len(given.medium.edges) // _SAMPLED_CELLS)
    cells = np.setdiff1d(cells, solution.tissue.medium.blocked)
    before, after = (_gram(tissue.medium.edges[cells]) for tissue in (given, solution.tissue))
    sizes = measures(given.medium.mesh.points, given.medium.mesh.cells[cells])
    proper = (np.linalg.det(before) > 0) & (np.linalg.det(after) > 0)
    ratios = np.linalg.eigvals(np.linalg.solve(after[proper], before[proper])).real
    logs = np.log(ratios.clip(min=1e-12)) / 2
    sizes = sizes[proper]
    mean = np.average(logs.mean(axis=1), weights=sizes)
    variation, anisotropy = (
        float(np.sqrt(np.average(v, weights=sizes)))
        for v in ((logs.mean(axis=1) - mean) ** 2, logs.var(axis=1))
    )
    return TissueChange(float(solution.speed * np.exp(mean)), variation, anisotropy)


def _gram(edges: Array) -> Array:
    """The metric between each cell's edges from its first corner, so only within a surface."""
    e = edges.T.astype(np.float64)
    if len(e) == 3:
        return np.array([e[0], e[1], (e[0] + e[1] - e[2]) / 2]).T[:, [[0, 2], [2, 1]]]
    products = e[0] + e[1] - e[2], e[0] + e[3] - e[4], e[1] + e[3] - e[5]
    return np.column_stack([e[0], e[1], e[3], *(p / 2 for p in products)])[:, FULL]


def _cell_slowness(edges: Array) -> Array:
    """The geometric mean over directions, times a length that is the same in any tissue."""
    gram = _gram(edges)
    return np.abs(np.linalg.det(gram)).clip(min=1e-300) ** (0.5 / gram.shape[1])


def sketch_geodesics(
    solution: Solution, starts: Array | None, tracer: Tracer | Device
) -> list[Array]:
    """A few geodesics for the report, from some of ``starts``, or from the skin. Collective."""
    tissue = solution.tissue
    if not isinstance(solution, SiteWave):
        return []
    points = tissue.layout.points[np.unique(tissue.medium.skin())] if starts is None else starts
    if not isinstance(tracer, Tracer):
        tracer = Tracer(tissue, "cuda" if tracer == "cuda" else "cpu", sketch=True)
    found = solution.geodesics(
        tracer, tissue.project(points[spread_out(points, _PATHS)]), paths=True
    )
    pairs = zip(found.paths or [], found.arrived, strict=True)
    return [np.vstack([path[:-1:2], path[-1]]) for path, arrived in pairs if arrived]
