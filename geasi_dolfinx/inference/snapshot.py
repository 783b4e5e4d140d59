"""A solution as plain data."""

from dataclasses import asdict

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.sensitivity.geodesics import Device, Tracer
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.velocity import front_speeds
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.results.outcome import TENSOR, VTK_ORDER, Grid, Outcome, TissueChange
from geasi_dolfinx.results.patient import LeadSystem

_PATHS = 80  # Geodesics in a report: more would hide the heart.
_SAMPLED_CELLS = 20_000  # Enough for the moments of a smooth change.


def outcome_of(solution: Solution, extra: dict[str, Array]) -> Outcome:
    """Sites, times and territories, and further vertex values, in the mesh's input order."""
    layout = solution.tissue.layout
    order = np.argsort(layout.input_index, kind="stable")
    points = layout.points[order]
    cells = np.argsort(order).astype(np.int32)[layout.cells]
    fields = {"activation_time": solution.times, "site": solution.owners, **extra}
    speeds = np.zeros(len(cells), np.float32)
    speeds[solution.tissue.medium.conducts] = front_speeds(solution)
    grid = Grid(
        points[:, : layout.gdim],
        cells,
        in_input_order(layout, fields),
        {"conduction_velocity": speeds},
    )
    return Outcome(sites=solution.sites, velocity_factor=solution.speed, grid=grid)


def in_input_order(layout: Layout, fields: dict[str, Array]) -> dict[str, Array]:
    """Values at the layout's vertices, in the order of the mesh's input."""
    order = np.argsort(layout.input_index, kind="stable")
    return {name: values[order] for name, values in fields.items()}


def tissue_fields(solution: Solution, given: Tissue) -> dict[str, Array]:
    """For each cell, the D that was solved with; and if it was fitted, its speed over the given."""
    tensors = solution.speed**2 * solution.tissue.conduction()
    fields = {TENSOR: tensors[:, VTK_ORDER]}
    if solution.tissue is not given:
        conducts = given.medium.conducts
        fields["speed_ratio"] = np.full(len(conducts), np.nan, np.float32)
        is_open = np.isfinite(solution.tissue.medium.edges[:, 0])
        before, after = (_cell_slowness(t.medium.edges[is_open]) for t in (given, solution.tissue))
        fields["speed_ratio"][np.flatnonzero(conducts)[is_open]] = solution.speed * before / after
    return fields


def lead_system(model: LeadModel, fields: Array) -> LeadSystem:
    """A model's leads and sources, with these fields for its modes."""
    tissue = model.tissue
    kept = model.as_fields(model.names, fields)
    sources = np.zeros((len(tissue.layout.cells), 6), np.float32)
    sources[tissue.medium.conducts] = kept.sources
    in_order = in_input_order(tissue.layout, {"": fields.astype(np.float32)})[""]
    constants = asdict(model.parameters)
    return LeadSystem(model.names, model.modes, in_order, sources, kept.in_uniform_body, constants)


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
    if not len(solution.sites):
        return []
    points = tissue.layout.points[np.unique(tissue.medium.skin())] if starts is None else starts
    if not isinstance(tracer, Tracer):
        tracer = Tracer(tissue, "cuda" if tracer == "cuda" else "cpu", sketch=True)
    found = solution.geodesics(
        tracer, tissue.project(points[spread_out(points, _PATHS)]), paths=True
    )
    pairs = zip(found.paths or [], found.arrived, strict=True)
    return [np.vstack([path[:-1:2], path[-1]]) for path, arrived in pairs if arrived]
