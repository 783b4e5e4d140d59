"""Kernels for one segment, triangle or tetrahedron.

Barycentric weights always come in fours; those of corners that a simplex lacks are zero.
"""

import math

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.vectors import (
    ZERO,
    Vector,
    advance,
    cross,
    dot,
    row,
    scale,
    subtract,
)
from geasi_dolfinx.jit import helper, kernel

Weights = tuple[float, float, float, float]
Slopes = tuple[Vector, Vector, Vector, Vector]


@helper
def basis_slopes(points: Array, cells: Array, cell: int) -> Slopes:
    """The gradients of a triangle's or tetrahedron's P1 basis; zero if it is flat."""
    origin = row(points, cells[cell, 0])
    a = subtract(row(points, cells[cell, 1]), origin)
    b = subtract(row(points, cells[cell, 2]), origin)
    normal = cross(a, b)
    solid = cells.shape[1] == 4
    c = subtract(row(points, cells[cell, 3]), origin) if solid else normal
    volume = dot(normal, c)
    s = 1.0 / volume if volume * volume > 1e-24 * dot(a, a) * dot(b, b) * dot(c, c) else 0.0
    g1, g2, g3 = scale(cross(b, c), s), scale(cross(c, a), s), scale(normal, s if solid else 0.0)
    return subtract(subtract(scale(g1, -1.0), g2), g3), g1, g2, g3


@helper
def weights_at(slopes: Slopes, offset: Vector) -> Weights:
    """The weights of the point at ``offset`` from corner 0, projected onto a triangle's plane."""
    w1, w2, w3 = dot(slopes[1], offset), dot(slopes[2], offset), dot(slopes[3], offset)
    return 1.0 - w1 - w2 - w3, w1, w2, w3


@helper
def clamp(w: Weights) -> Weights:
    """Weights moved into the simplex."""
    a, b, c, d = max(w[0], 0.0), max(w[1], 0.0), max(w[2], 0.0), max(w[3], 0.0)
    s = 1.0 / (a + b + c + d)
    return a * s, b * s, c * s, d * s


@helper
def interpolate(values: Array, cells: Array, cell: int, w: Weights) -> Vector:
    """A P1 vector field, such as the coordinates, at the given weights."""
    last = cells.shape[1] - 1
    total = scale(row(values, cells[cell, 0]), w[0])
    total = advance(total, w[1], row(values, cells[cell, 1]))
    total = advance(total, w[2], row(values, cells[cell, min(2, last)]))
    return advance(total, w[3], row(values, cells[cell, last]))


@helper
def centroid(points: Array, cells: Array, cell: int) -> Vector:
    """The middle of a triangle or tetrahedron."""
    share = 1.0 / cells.shape[1]
    return interpolate(points, cells, cell, (share, share, share, 1.0 - 3 * share))


@helper
def fastest_on_edge(ta: float, tb: float, aa: float, bb: float, ab: float) -> tuple[float, float]:
    """Minimise time plus distance to a target over an edge on which time is linear.

    ``aa``, ``bb`` and ``ab`` are inner products of the vectors from the target to the ends.
    Returns the minimum and the weight of end b.
    """
    length2, rise = aa + bb - 2.0 * ab, tb - ta
    if not rise * rise < length2:
        return (ta + math.sqrt(aa), 0.0) if ta <= tb else (tb + math.sqrt(bb), 1.0)
    foot = (aa - ab) / length2
    height2 = max(aa - foot * foot * length2, 0.0)
    s = foot - rise * math.sqrt(height2 / (length2 * (length2 - rise * rise)))
    s = min(max(s, 0.0), 1.0)
    return ta + s * rise + math.sqrt(height2 + (s - foot) ** 2 * length2), s


@kernel
def fastest_on_face(times: Vector, squares: Vector, products: Vector) -> tuple[float, Vector]:
    """As ``fastest_on_edge``, over a triangle; the inner products are (aa, bb, cc), (ab, ac, bc).

    Returns the minimum and the three weights.
    """
    ta, tb, tc = times
    aa, bb, cc = squares
    ab, ac, bc = products
    g11, g22, g12 = aa + bb - 2.0 * ab, aa + cc - 2.0 * ac, aa + bc - ab - ac
    det = g11 * g22 - g12 * g12
    if det > 1e-12 * g11 * g22:
        r1, r2, d1, d2 = aa - ab, aa - ac, tb - ta, tc - ta
        f1, f2 = (g22 * r1 - g12 * r2) / det, (g11 * r2 - g12 * r1) / det
        p1, p2 = (g22 * d1 - g12 * d2) / det, (g11 * d2 - g12 * d1) / det
        normal2 = 1.0 - p1 * d1 - p2 * d2
        if normal2 > 0.0:
            distance = math.sqrt(max(aa - f1 * r1 - f2 * r2, 0.0) / normal2)
            u, v = f1 - distance * p1, f2 - distance * p2
            if u >= 0.0 and v >= 0.0 and u + v <= 1.0:
                return ta + u * d1 + v * d2 + distance, (1.0 - u - v, u, v)
    best, s = fastest_on_edge(ta, tb, aa, bb, ab)
    weights = (1.0 - s, s, 0.0)
    value, s = fastest_on_edge(ta, tc, aa, cc, ac)
    if value < best:
        best, weights = value, (1.0 - s, 0.0, s)
    value, s = fastest_on_edge(tb, tc, bb, cc, bc)
    if value < best:
        best, weights = value, (0.0, 1.0 - s, s)
    return best, weights


@helper
def _nearest_on_face(a: Vector, b: Vector, c: Vector) -> tuple[float, Vector]:
    squares, products = (dot(a, a), dot(b, b), dot(c, c)), (dot(a, b), dot(a, c), dot(b, c))
    return fastest_on_face(ZERO, squares, products)


@kernel
def nearest_in_simplex(points: Array, cells: Array, cell: int, x: Vector) -> tuple[float, Weights]:
    """The distance from ``x`` to a simplex, and the weights of its nearest point."""
    a, b = subtract(row(points, cells[cell, 0]), x), subtract(row(points, cells[cell, 1]), x)
    if cells.shape[1] == 2:
        distance, s = fastest_on_edge(0.0, 0.0, dot(a, a), dot(b, b), dot(a, b))
        return distance, (1.0 - s, s, 0.0, 0.0)
    c = subtract(row(points, cells[cell, 2]), x)
    if cells.shape[1] == 3:
        distance, w = _nearest_on_face(a, b, c)
        return distance, (w[0], w[1], w[2], 0.0)
    d = subtract(row(points, cells[cell, 3]), x)
    slopes = basis_slopes(points, cells, cell)
    inside = weights_at(slopes, scale(a, -1.0))
    if min(inside) >= 0.0 and dot(slopes[1], slopes[1]) > 0.0:
        return 0.0, inside
    best, w = _nearest_on_face(a, b, c)
    weights = (w[0], w[1], w[2], 0.0)
    distance, w = _nearest_on_face(a, b, d)
    if distance < best:
        best, weights = distance, (w[0], w[1], 0.0, w[2])
    distance, w = _nearest_on_face(a, c, d)
    if distance < best:
        best, weights = distance, (w[0], 0.0, w[1], w[2])
    distance, w = _nearest_on_face(b, c, d)
    if distance < best:
        best, weights = distance, (0.0, w[0], w[1], w[2])
    return best, weights
