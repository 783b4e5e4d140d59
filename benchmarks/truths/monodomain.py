"""Activation by reaction and diffusion, so that a truth owes nothing to the eikonal equation.

The membrane is of the Mitchell-Schaeffer kind, with a threshold, on lumped P1 elements.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.topology import measures

_STEP = 0.1  # ms
_THRESHOLD = 0.1
_GATED = 120.0  # ms for which a gate cannot be excited, so that the first wave leaves one way.
_STIMULUS = 5.0  # ms


class Muscle(NamedTuple):
    """A mesh, with a fibre for each cell and the speed along it at each vertex, in mm/ms."""

    points: Array
    cells: Array
    fibres: Array
    speed: Array
    across: float  # The speed across the fibres, over that along them.
    front: float  # The upstroke's width in mm. The mesh must resolve it.


def last_two_upstrokes(muscle: Muscle, paced: Array, gate: Array, duration: float) -> Array:
    """After one stimulus at the ``paced`` vertices, two rows of times; NaN where there are none."""
    # A front of width w and speed c has σ = w c / (1 - 2 v), and rises in w (1 - 2 v) / 2c.
    sharpness = 1 - 2 * _THRESHOLD
    edges = muscle.points[muscle.cells[:, 1:]] - muscle.points[muscle.cells[:, :1]]
    slopes = np.linalg.solve(edges @ edges.transpose(0, 2, 1), edges)
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    along = np.einsum("nik,nk->ni", slopes, muscle.fibres)
    local = muscle.across**2 * slopes @ slopes.transpose(0, 2, 1)
    local += (1 - muscle.across**2) * along[:, :, None] * along[:, None]
    sizes = measures(muscle.points, muscle.cells)
    local *= (sizes * muscle.front / sharpness)[:, None, None]
    corners = muscle.cells.shape[1]
    places = muscle.cells.repeat(corners, axis=1).ravel(), np.tile(muscle.cells, corners).ravel()
    stiffness = sparse.csr_array((local.ravel(), places), (len(muscle.points),) * 2)
    mass = np.bincount(muscle.cells.ravel(), sizes.repeat(corners) / corners, len(muscle.points))
    mass /= muscle.speed  # Unlike a lower σ, this lets a wave out of slow muscle.
    # A sliver's corners get more mass, as explicit steps would be unstable there.
    mass = np.maximum(mass, 0.55 * _STEP * abs(stiffness).sum(axis=1)) + 1e-30
    spread = (sparse.diags_array(-_STEP / mass) @ stiffness).tocsr().astype(np.float32)
    rise = (muscle.front * sharpness / (2 * muscle.speed)).astype(np.float32)
    starts, columns = spread.indptr.astype(np.uint32), spread.indices.astype(np.uint32)
    return _march(starts, columns, spread.data, rise, paced, gate, duration)


@numba.njit(cache=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
def _march(
    starts: Array,
    columns: Array,
    spread: Array,
    rise: Array,
    paced: Array,
    gate: Array,
    duration: float,
) -> Array:
    v = np.zeros(len(paced), np.float32)
    h = np.ones_like(v)
    new = v.copy()
    closing = np.maximum(35, 30 * rise)  # Slow muscle stays excited for longer, or it would block.
    upstrokes = np.full((2, len(v)), np.nan)
    for step in range(int(duration / _STEP)):
        time = step * _STEP
        for i in range(len(v)):
            change = np.float32(0)
            for k in range(starts[i], starts[i + 1]):
                change += spread[np.uint32(k)] * v[columns[np.uint32(k)]]
            new[i] = v[i] + change
        for i in range(len(v)):
            own = 0.0 if gate[i] and time < _GATED else h[i]
            current = own * v[i] * (v[i] - _THRESHOLD) * (1 - v[i]) - (1 - own) * v[i] / 14
            value = 1.0 if paced[i] and time < _STIMULUS else new[i] + _STEP * current / rise[i]
            new[i] = 0.0 if abs(value) < 1e-9 else value
            h[i] = own + _STEP * (-own / closing[i] if v[i] > _THRESHOLD else (1 - own) / 20)
        for i in range(len(v)):
            if v[i] < 0.5 <= new[i]:
                upstrokes[0, i] = upstrokes[1, i]
                upstrokes[1, i] = time + _STEP * (0.5 - v[i]) / (new[i] - v[i])
        v, new = new, v
        if step % 100 == 0 and v.max() < _THRESHOLD:
            break
    return upstrokes
