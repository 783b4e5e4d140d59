"""Smooth changes of a metric that keep it positive: ``M = exp(-2s) Fᵀ M₀ F``.

``F = I + K + K²/2`` stands in for ``exp(K)``, whose derivative has no short form. K sums a rotation
and stretches. They are given in channels at the vertices, and a cell takes its corners' mean.
"""

import math
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sensitivity.steps import Steps
from geasi_dolfinx.geometry.vectors import (
    Symmetric,
    Vector,
    add_tensors,
    advance,
    apply,
    cross,
    dot,
    row,
    scale,
    tensor_row,
)
from geasi_dolfinx.jit import helper, kernel

# The channels. Four logarithms of speed: everywhere, in a fast layer, along the fastest axis and
# along the slowest. Then a rotation vector, and a stretch as xx, yy, zz, xy, xz, yz.
SPEED = 0
LAYER = 1
FIBRE = 2
NORMAL = 3
TURN = 4
STRETCH = 7
CHANNELS = 13
_TILT = 0.3  # Fibres are less sure within the wall than they are of lying in it.
_DISTINCT = 0.05  # Of the mean eigenvalue: an axis fades out as its own comes this near another.


class Axes(NamedTuple):
    """For each cell, the projectors onto its fastest and slowest axes, and if it is in a layer."""

    fibre: Array
    normal: Array
    layer: Array


def axes_of(metric: Array, layer: Array) -> Axes:
    """The axes of a metric. Projectors have no sign, so neighbouring cells cannot disagree."""
    fibre, normal = np.empty((2, *metric.shape), np.float32)
    _find_axes(metric, fibre, normal)
    return Axes(fibre, normal, layer.astype(np.float32))


@kernel
def _find_axes(metric: Array, fibre: Array, normal: Array) -> None:
    """Sylvester's formula, with the eigenvalues from the trigonometric solution of the cubic."""
    for c in range(len(metric)):
        m = tensor_row(metric, c)
        mean = (m[0] + m[1] + m[2]) / 3
        xx, yy, zz = m[0] / mean - 1, m[1] / mean - 1, m[2] / mean - 1
        d = xx, yy, zz, m[3] / mean, m[4] / mean, m[5] / mean
        x, y, z = (d[0], d[3], d[4]), (d[3], d[1], d[5]), (d[4], d[5], d[2])
        square = dot(x, x), dot(y, y), dot(z, z), dot(x, y), dot(x, z), dot(y, z)
        size = math.sqrt((square[0] + square[1] + square[2]) / 6) + 1e-30
        angle = math.acos(min(max(dot(x, cross(y, z)) / (2 * size**3), -1.0), 1.0)) / 3
        high = 2 * size * math.cos(angle)
        low = 2 * size * math.cos(angle + 2 * math.pi / 3)
        middle = -high - low
        whole = max(high - low, _DISTINCT)
        for k in range(6):
            fibre[c, k] = (square[k] + low * d[k] + (k < 3) * middle * high) / (
                whole * max(middle - low, _DISTINCT)
            )
            normal[c, k] = (square[k] + high * d[k] + (k < 3) * middle * low) / (
                whole * max(high - middle, _DISTINCT)
            )


@helper
def _turn(cells: Array, axes: Axes, c: int, turn: Vector) -> Vector:
    """In a wall with a slowest axis, a rotation that is mostly round it. The map is symmetric."""
    normal = tensor_row(axes.normal, c)
    tilt = advance(scale(turn, normal[0] + normal[1] + normal[2]), -1.0, apply(normal, turn))
    return advance(turn, (_TILT - 1) * (cells.shape[1] == 4), tilt)


@helper
def _at_cell(
    cells: Array, c: int, channels: Array, axes: Axes, mean: Array
) -> tuple[float, Symmetric, Vector]:
    """s, the symmetric part of K, and its rotation vector."""
    last = cells.shape[1] - 1
    p, q, r, s = cells[c, 0], cells[c, 1], cells[c, 2], cells[c, last]
    part = np.float32(1 / (last + 1))
    fourth = part if last == 3 else np.float32(0)
    for k in range(CHANNELS):
        mean[k] = (
            part * (channels[p, k] + channels[q, k] + channels[r, k]) + fourth * channels[s, k]
        )
    k = STRETCH
    stretch = mean[k], mean[k + 1], mean[k + 2], mean[k + 3], mean[k + 4], mean[k + 5]
    stretch = add_tensors(stretch, -mean[FIBRE], tensor_row(axes.fibre, c))
    stretch = add_tensors(stretch, -mean[NORMAL], tensor_row(axes.normal, c))
    return (
        mean[SPEED] + mean[LAYER] * axes.layer[c],
        stretch,
        _turn(cells, axes, c, (mean[TURN], mean[TURN + 1], mean[TURN + 2])),
    )


@helper
def _generate(stretch: Symmetric, turn: Vector, u: Vector) -> Vector:
    """K u."""
    return advance(apply(stretch, u), 1.0, cross(turn, u))


@helper
def _deformed(stretch: Symmetric, turn: Vector, u: Vector) -> Vector:
    """F u."""
    return advance(u, 1.0, _generate(stretch, turn, advance(u, 0.5, _generate(stretch, turn, u))))


@kernel
def deform(
    cells: Array, given: Array, axes: Axes, channels: Array, mean: Array, metric: Array
) -> None:
    """Fill ``metric``. ``mean`` is scratch."""
    for c in range(len(cells)):
        speed, stretch, turn = _at_cell(cells, c, channels, axes, mean)
        m = tensor_row(given, c)
        factor = math.exp(-2 * speed)
        x = _deformed(stretch, turn, (1.0, 0.0, 0.0))
        y = _deformed(stretch, turn, (0.0, 1.0, 0.0))
        z = _deformed(stretch, turn, (0.0, 0.0, 1.0))
        mx = scale(apply(m, x), factor)
        my = scale(apply(m, y), factor)
        mz = scale(apply(m, z), factor)
        metric[c, 0], metric[c, 1], metric[c, 2] = dot(x, mx), dot(y, my), dot(z, mz)
        metric[c, 3], metric[c, 4], metric[c, 5] = dot(x, my), dot(x, mz), dot(y, mz)


@kernel
def delay_per_channel(
    cells: Array,
    given: Array,
    axes: Axes,
    channels: Array,
    mean: Array,
    steps: Steps,
    delays: Array,
) -> None:
    """Fill ``delays[step, channel]`` with the derivative of each step's duration."""
    for i in range(len(steps.cells)):
        c = steps.cells[i]
        u = row(steps.vectors, i)
        duration = steps.durations[i]
        _, stretch, turn = _at_cell(cells, c, channels, axes, mean)
        z = _deformed(stretch, turn, u)
        y = apply(tensor_row(given, c), z)
        y = scale(y, duration / max(dot(y, z), 1e-300))
        # The delay is y·δF u, which is y·δK r + p·δK u.
        r = advance(u, 0.5, _generate(stretch, turn, u))
        p = scale(_generate(stretch, scale(turn, -1.0), y), 0.5)
        delays[i, SPEED], delays[i, LAYER] = -duration, -duration * axes.layer[c]
        fibre = tensor_row(axes.fibre, c)
        normal = tensor_row(axes.normal, c)
        delays[i, FIBRE] = -dot(y, apply(fibre, r)) - dot(p, apply(fibre, u))
        delays[i, NORMAL] = -dot(y, apply(normal, r)) - dot(p, apply(normal, u))
        by_turn = _turn(cells, axes, c, advance(cross(r, y), 1.0, cross(u, p)))
        for k in range(3):
            a, b = k // 2, min(k + 1, 2)
            delays[i, TURN + k], delays[i, STRETCH + k] = by_turn[k], y[k] * r[k] + p[k] * u[k]
            delays[i, STRETCH + 3 + k] = y[a] * r[b] + y[b] * r[a] + p[a] * u[b] + p[b] * u[a]
