"""The conduction velocity: how fast a front moves along its own normal."""

import math

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.geometry.simplex import basis_slopes
from geasi_dolfinx.geometry.vectors import ZERO, advance, apply, cross, dot, invert, tensor_row
from geasi_dolfinx.jit import kernel


def front_speeds(solution: Solution) -> Array:
    """For each conducting cell, √(n·Dn); zero in a line of block, and NaN where no wave arrives.

    That is 1 / |∇φ| wherever one front passes, but it does not soar where two collide.
    """
    medium = solution.tissue.medium
    mesh = medium.mesh
    speeds = np.empty(len(mesh.cells), np.float32)
    _speeds(
        mesh.points, mesh.cells, medium.metric.cell, solution.times, solution.cycle or 0.0, speeds
    )
    speeds[medium.blocked] = 0.0
    return speeds * np.float32(solution.speed)


@kernel
def _speeds(
    points: Array, cells: Array, metric: Array, times: Array, cycle: float, speeds: Array
) -> None:
    for c in range(len(cells)):
        slopes = basis_slopes(points, cells, c)
        gradient = ZERO
        for j in range(1, cells.shape[1]):
            rise = times[cells[c, j]] - times[cells[c, 0]]
            rise -= cycle * np.rint(rise / cycle) if cycle else 0.0
            gradient = advance(gradient, rise, slopes[j])
        gradient = slopes[1] if dot(gradient, gradient) == 0.0 else gradient
        tensor = invert(tensor_row(metric, c))
        squared = dot(gradient, apply(tensor, gradient))
        if cells.shape[1] == 3:  # The wave stays within the surface.
            normal = cross(slopes[1], slopes[2])
            across = apply(tensor, normal)
            squared -= dot(gradient, across) ** 2 / dot(normal, across)
        speeds[c] = math.sqrt(abs(squared) / dot(gradient, gradient))
