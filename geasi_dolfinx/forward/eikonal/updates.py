"""The local solves of a batch of cells, in single precision and without branches, to vectorise.

A batch is one flat array of rows of ``BATCH`` numbers, so that the compiler can see that rows do
not overlap: the corners' times relative to the earliest, the squared edge travel times, and the
results. A result is infinite where it does not improve the corner's time.
"""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.jit import helper, kernel

BATCH = 128
EDGES = 4 * BATCH
RESULTS = 10 * BATCH
BATCH_SIZE = 14 * BATCH

Single = np.float32
_ZERO, _HALF, _ONE, _NEVER = Single(0), Single(0.5), Single(1), Single(np.inf)
GAIN = Single(1 + 1e-6)  # Smaller gains are rounding, and would keep vertices active.


@helper
def _least(a: Single, b: Single) -> Single:
    return b if b < a else a


@helper
def _via_edge(ta: Single, tb: Single, ab: Single, ac: Single, bc: Single) -> Single:
    """The arrival at c through the inside of edge ab, given squared lengths."""
    inverse, rise = _ONE / ab, tb - ta
    along = _HALF * (ac + ab - bc)
    foot, slope = along * inverse, rise * inverse
    height2 = ac - foot * along
    across = np.sqrt(height2 * (_ONE - rise * slope))
    crossing = foot * across - slope * height2
    inside = (crossing > _ZERO) & (crossing < across) & (height2 > _ZERO)
    return ta + rise * foot + across if inside else _NEVER


@helper
def _via_face(
    times: tuple[Single, Single, Single],
    face: tuple[Single, Single, Single],
    rays: tuple[Single, Single, Single],
) -> Single:
    """The arrival at d through the inside of face abc; squared (ab, ac, bc) and (ad, bd, cd)."""
    ta, tb, tc = times
    ab, ac, bc = face
    ad, bd, cd = rays
    g12, r1, r2 = _HALF * (ab + ac - bc), _HALF * (ad + ab - bd), _HALF * (ad + ac - cd)
    inverse, d1, d2 = _ONE / (ab * ac - g12 * g12), tb - ta, tc - ta
    f1, f2 = (ac * r1 - g12 * r2) * inverse, (ab * r2 - g12 * r1) * inverse
    p1, p2 = (ac * d1 - g12 * d2) * inverse, (ab * d2 - g12 * d1) * inverse
    reach = np.sqrt(abs(ad - f1 * r1 - f2 * r2) / (_ONE - p1 * d1 - p2 * d2))
    u, v = f1 - reach * p1, f2 - reach * p2
    # Timing the path through (u, v) keeps the result safe where a sliver makes (u, v) inexact.
    distance2 = ad + u * (u * ab + v * g12 - r1 - r1) + v * (u * g12 + v * ac - r2 - r2)
    inside = (u >= _ZERO) & (v >= _ZERO) & (u + v <= _ONE)
    return ta + u * d1 + v * d2 + np.sqrt(abs(distance2)) if inside else _NEVER


@helper
def _via_triangle(ta: Single, tb: Single, ab: Single, ac: Single, bc: Single) -> Single:
    return _least(_least(ta + np.sqrt(ac), tb + np.sqrt(bc)), _via_edge(ta, tb, ab, ac, bc))


@helper
def _via_tetrahedron(
    times: tuple[Single, Single, Single],
    face: tuple[Single, Single, Single],
    rays: tuple[Single, Single, Single],
) -> Single:
    ta, tb, tc = times
    ab, ac, bc = face
    ad, bd, cd = rays
    best = _least(_via_triangle(ta, tb, ab, ad, bd), tc + np.sqrt(cd))
    best = _least(_least(best, _via_edge(ta, tc, ac, ad, cd)), _via_edge(tb, tc, bc, bd, cd))
    return _least(best, _via_face(times, face, rays))


@helper
def _if_earlier(new: Single, old: Single) -> Single:
    return new if new * GAIN < old else _NEVER


@kernel
def update_triangles(batch: Array) -> None:
    for i in range(BATCH):
        t0, t1, t2 = batch[i], batch[BATCH + i], batch[2 * BATCH + i]
        e01, e02, e12 = batch[EDGES + i], batch[EDGES + BATCH + i], batch[EDGES + 2 * BATCH + i]
        batch[RESULTS + i] = _if_earlier(_via_triangle(t1, t2, e12, e01, e02), t0)
        batch[RESULTS + BATCH + i] = _if_earlier(_via_triangle(t0, t2, e02, e01, e12), t1)
        batch[RESULTS + 2 * BATCH + i] = _if_earlier(_via_triangle(t0, t1, e01, e02, e12), t2)


@kernel
def update_tetrahedra(batch: Array) -> None:
    for i in range(BATCH):
        t0, t1, t2, t3 = batch[i], batch[BATCH + i], batch[2 * BATCH + i], batch[3 * BATCH + i]
        e01, e02, e12 = batch[EDGES + i], batch[EDGES + BATCH + i], batch[EDGES + 2 * BATCH + i]
        e03, e13 = batch[EDGES + 3 * BATCH + i], batch[EDGES + 4 * BATCH + i]
        e23 = batch[EDGES + 5 * BATCH + i]
        n0 = _via_tetrahedron((t1, t2, t3), (e12, e13, e23), (e01, e02, e03))
        n1 = _via_tetrahedron((t0, t2, t3), (e02, e03, e23), (e01, e12, e13))
        n2 = _via_tetrahedron((t0, t1, t3), (e01, e03, e13), (e02, e12, e23))
        n3 = _via_tetrahedron((t0, t1, t2), (e01, e02, e12), (e03, e13, e23))
        batch[RESULTS + i] = _if_earlier(n0, t0)
        batch[RESULTS + BATCH + i] = _if_earlier(n1, t1)
        batch[RESULTS + 2 * BATCH + i] = _if_earlier(n2, t2)
        batch[RESULTS + 3 * BATCH + i] = _if_earlier(n3, t3)
