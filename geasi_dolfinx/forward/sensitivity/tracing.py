"""Geodesics on the CPU: Heun's method on -D∇φ, walking from cell to neighbouring cell.

``tracing.cu`` is the same algorithm for a GPU. Change both together. Neither may import MPI or
DOLFINx, so that ``cli.gpu_check`` runs on any machine with a GPU.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.simplex import (
    Slopes,
    Weights,
    basis_slopes,
    clamp,
    interpolate,
    weights_at,
)
from geasi_dolfinx.geometry.topology import Topology
from geasi_dolfinx.geometry.vectors import (
    ZERO,
    Vector,
    advance,
    apply,
    cross,
    dot,
    invert,
    norm,
    row,
    scale,
    set_row,
    subtract,
    tensor_row,
)
from geasi_dolfinx.jit import as_index, helper, kernel

MAX_HOPS = 24  # Cells crossed in one step.
STALL_STEPS = 100  # A geodesic that gains under STALL_GAIN steps' length in this many is stuck.
STALL_GAIN = 2.0
AGREEING = 0.9  # Of two devices' geodesics: rounding sends a few round the other side of a ridge.
_CLOSE = 1e-3  # Of the slope at a geodesic's end.
_CHUNK = 256

type ShareOut = Callable[[Callable[[int], None], range], Iterable[None]]  # Like ``map``.


class TraceJob(NamedTuple):
    """What to trace."""

    times: Array
    gradient: Array
    sites: Array
    starts: Array
    start_cells: Array
    step: float
    stop_radius: float
    max_steps: int
    path_stride: int  # Every this many steps a point is kept, if path_length > 0.
    path_length: int


class Traces(NamedTuple):
    """For each geodesic: its site or -1, its last point, ∇φ there, its steps, and its path."""

    site: Array
    end: Array
    slope: Array
    steps: Array
    paths: Array


def empty_traces(job: TraceJob) -> Traces:
    """Room for the results."""
    n = len(job.starts)
    paths = np.zeros((n, job.path_length, 3))
    site, steps = np.empty(n, np.int32), np.empty(n, np.int32)
    return Traces(site, np.empty((n, 3)), np.empty((n, 3)), steps, paths)


def trace_on_cpu(mesh: Topology, metric: Array, job: TraceJob, share_out: ShareOut) -> Traces:
    """Run a job in chunks. ``metric`` is each cell's D⁻¹, shaped (cells, 6)."""
    found, n = empty_traces(job), len(job.starts)

    def trace_from(first: int) -> None:
        _trace(mesh, metric, job, first, min(first + _CHUNK, n), found)

    list(share_out(trace_from, range(0, n, _CHUNK)))
    return found


def agree(one: Traces, other: Traces, step: float) -> Array:
    """Whether each geodesic ends at the same site, within a step, and with the same slope."""
    gap, turn, slope = (
        np.linalg.norm(rows, axis=1)
        for rows in (one.end - other.end, one.slope - other.slope, one.slope)
    )
    return (one.site == other.site) & (gap <= step) & (turn <= _CLOSE * slope)


@helper
def _walk(
    points: Array, cells: Array, neighbours: Array, cell: int, slopes: Slopes, target: Vector
) -> tuple[int, Slopes, Weights]:
    """The cell at ``target``, and the weights there of its projection onto the mesh."""
    w, previous = weights_at(slopes, subtract(target, row(points, cells[cell, 0]))), -1
    for _ in range(MAX_HOPS):
        if min(w) >= -1e-9 and dot(slopes[1], slopes[1]) > 0.0:
            break
        through = wall = -1
        for j in range(cells.shape[1]):
            other = neighbours[cell, j]
            if other >= 0 and other != previous and (w[j] < -1e-9 or w[0] == 1.0):
                through = j if through < 0 or w[j] < w[through] else through
            elif other < 0 and w[j] < -1e-9:
                wall = j if wall < 0 or w[j] < w[wall] else wall
        if wall >= 0:
            target = advance(target, -w[wall] / dot(slopes[wall], slopes[wall]), slopes[wall])
            previous = -1
        elif through >= 0:
            previous, cell = cell, neighbours[cell, through]
            slopes = basis_slopes(points, cells, cell)
        else:
            break
        w = weights_at(slopes, subtract(target, row(points, cells[cell, 0])))
    return cell, slopes, clamp(w)


@helper
def _heading(
    cells: Array, metric: Array, gradient: Array, cell: int, slopes: Slopes, w: Weights
) -> Vector:
    tensor = invert(tensor_row(metric, cell))
    flow = apply(tensor, interpolate(gradient, cells, cell, w))
    if cells.shape[1] == 3:  # Keep to the triangle, with the metric that it has in its plane.
        normal = cross(slopes[1], slopes[2])
        across = apply(tensor, normal)
        flow = advance(flow, -dot(normal, flow) / dot(normal, across), across)
    speed = norm(flow)
    return scale(flow, -1.0 / speed) if speed > 0.0 else ZERO


@helper
def _earliest_nearby(mesh: Topology, times: Array, cell: int) -> tuple[int, int]:
    """The earliest vertex of the cells that touch this one, and a cell that has it."""
    vertex, home = mesh.cells[cell, 0], cell
    for i in range(mesh.cells.shape[1]):
        centre = mesh.cells[cell, i]
        for k in range(mesh.star_start[centre], mesh.star_start[centre + 1]):
            for j in range(mesh.cells.shape[1]):
                if times[mesh.cells[mesh.star[k], j]] < times[vertex]:
                    vertex, home = mesh.cells[mesh.star[k], j], mesh.star[k]
    return vertex, home


@kernel
def _trace(mesh: Topology, metric: Array, job: TraceJob, first: int, end: int, out: Traces) -> None:
    points, cells, neighbours = mesh.points, mesh.cells, mesh.neighbours
    gradient, sites, step, paths = job.gradient, job.sites, job.step, out.paths
    for i in range(first, end):
        x, cell = row(job.starts, i), as_index(job.start_cells[i])
        slopes = basis_slopes(points, cells, cell)
        w = clamp(weights_at(slopes, subtract(x, row(points, cells[cell, 0]))))
        site, steps, next_look, milestone, escaped_at = -1, 0, 0, x, np.inf
        while True:
            if job.path_length > 0 and steps % job.path_stride == 0:
                slot = min(steps // job.path_stride, job.path_length - 1)
                paths[i, slot, 0], paths[i, slot, 1], paths[i, slot, 2] = x
            if steps >= next_look:
                nearest, gap = -1, np.inf
                for k in range(len(sites)):
                    distance = norm(subtract(row(sites, k), x))
                    if distance < gap:
                        nearest, gap = k, distance
                if gap <= job.stop_radius:
                    site = nearest
                    break
                next_look = steps + int(min((gap - job.stop_radius) / step, job.max_steps))
            if steps >= job.max_steps:
                break
            if steps % STALL_STEPS == STALL_STEPS - 1:
                if norm(subtract(x, milestone)) < STALL_GAIN * step:
                    # Caught in a notch of the wall: go on from the earliest vertex nearby, once.
                    corner, cell = _earliest_nearby(mesh, job.times, cell)
                    slopes = basis_slopes(points, cells, cell)
                    if not job.times[corner] < escaped_at:
                        break
                    x, escaped_at, next_look = row(points, corner), job.times[corner], 0
                    w = clamp(weights_at(slopes, subtract(x, row(points, cells[cell, 0]))))
                milestone = x
            before = _heading(cells, metric, gradient, cell, slopes, w)
            cell, slopes, w = _walk(
                points, cells, neighbours, cell, slopes, advance(x, step, before)
            )
            after = _heading(cells, metric, gradient, cell, slopes, w)
            target = advance(advance(x, 0.5 * step, before), 0.5 * step, after)
            cell, slopes, w = _walk(points, cells, neighbours, cell, slopes, target)
            x = interpolate(points, cells, cell, w)
            steps += 1
        out.site[i], out.steps[i] = site, steps
        set_row(out.end, i, x)
        set_row(out.slope, i, interpolate(gradient, cells, cell, w))
