"""Vectors as tuples, which kernels keep in registers."""

import math

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.jit import helper

Vector = tuple[float, float, float]
Symmetric = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, xz, yz
FULL = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]  # Indexes a Symmetric into its matrix.
ZERO = (0.0, 0.0, 0.0)


@helper
def row(points: Array, index: int) -> Vector:
    return points[index, 0], points[index, 1], points[index, 2]


@helper
def set_row(points: Array, index: int, a: Vector) -> None:
    points[index, 0], points[index, 1], points[index, 2] = a


@helper
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@helper
def advance(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def tensor_row(tensors: Array, i: int) -> Symmetric:
    t = tensors
    one = 1.0  # Widens single precision.
    return one * t[i, 0], one * t[i, 1], one * t[i, 2], one * t[i, 3], one * t[i, 4], one * t[i, 5]


@helper
def add_tensors(a: Symmetric, factor: float, b: Symmetric) -> Symmetric:
    """a + factor * b."""
    f = factor
    xx, yy, zz = a[0] + f * b[0], a[1] + f * b[1], a[2] + f * b[2]
    return xx, yy, zz, a[3] + f * b[3], a[4] + f * b[4], a[5] + f * b[5]


@helper
def apply(m: Symmetric, a: Vector) -> Vector:
    return (
        m[0] * a[0] + m[3] * a[1] + m[4] * a[2],
        m[3] * a[0] + m[1] * a[1] + m[5] * a[2],
        m[4] * a[0] + m[5] * a[1] + m[2] * a[2],
    )


@helper
def invert(m: Symmetric) -> Symmetric:
    xx, xy, xz = m[1] * m[2] - m[5] ** 2, m[4] * m[5] - m[3] * m[2], m[3] * m[5] - m[4] * m[1]
    yy, zz, yz = m[0] * m[2] - m[4] ** 2, m[0] * m[1] - m[3] ** 2, m[3] * m[4] - m[0] * m[5]
    s = 1.0 / (m[0] * xx + m[3] * xy + m[4] * xz)
    return s * xx, s * yy, s * zz, s * xy, s * xz, s * yz
