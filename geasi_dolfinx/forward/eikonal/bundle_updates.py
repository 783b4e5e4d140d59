"""The local solves of a bundle of waves.

All that depends only on a cell's shape is found first, for eight cells at once, and kept in a table
with a column for each. A cell's solve then needs ten roots and no division for all the waves.
"""

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.lanes import Lanes, entry, least, load, root, store, where
from geasi_dolfinx.forward.eikonal.updates import Single
from geasi_dolfinx.jit import helper

# The table's rows. For each edge: its squared length, its length, and the inverse of the first.
_LENGTHS = 6
_INVERSES = 12
# Then a part for each corner: four rows for each edge that lies opposite, and six for that face.
_CORNERS = 18
_PART = 18
_FACE = 12
TABLE_ROWS = _CORNERS + 4 * _PART

# For each corner: its first row, the edges that lie opposite, and the edges that lead to it.
_OF_TRIANGLE = (_CORNERS, 2, 0, 1), (_CORNERS + _PART, 1, 0, 2), (_CORNERS + 2 * _PART, 0, 1, 2)
_OF_TETRAHEDRON = (
    (_CORNERS, 2, 4, 5, 0, 1, 3),
    (_CORNERS + _PART, 1, 3, 5, 0, 2, 4),
    (_CORNERS + 2 * _PART, 0, 3, 4, 1, 2, 5),
    (_CORNERS + 3 * _PART, 0, 1, 2, 3, 4, 5),
)

_ZERO, _HALF, _ONE = Single(0), Single(0.5), Single(1)
_SLIVER = Single(1e-4)  # A face with a smaller squared sine is as good as its edges.


@helper
def _root_or_zero(square: Lanes) -> Lanes:
    return root(where(square > _ZERO, square, square * _ZERO))


@helper
def _measure_edge(table: Array, corner: tuple) -> None:
    """Corner c's foot and height over edge ab, and the rises between which a ray crosses it."""
    row, ab, ac, bc = corner
    along = _HALF * (load(table, ac) + load(table, ab) - load(table, bc))
    foot = along * load(table, _INVERSES + ab)
    store(table, row, foot)
    store(table, row + 1, _root_or_zero(load(table, ac) - foot * along))
    store(table, row + 2, (along - load(table, ab)) / load(table, _LENGTHS + bc))
    store(table, row + 3, along / load(table, _LENGTHS + ac))


@helper
def _measure_corner(table: Array, corner: tuple) -> None:
    """Corner d over face abc: the edges' part; its foot and height; the face's dual metric."""
    row, i, j, k, to_a, to_b, to_c = corner
    _measure_edge(table, (row, i, to_a, to_b))
    _measure_edge(table, (row + 4, j, to_a, to_c))
    _measure_edge(table, (row + 8, k, to_b, to_c))
    ab, ac, bc = load(table, i), load(table, j), load(table, k)
    ad, bd, cd = load(table, to_a), load(table, to_b), load(table, to_c)
    g12, r1, r2 = _HALF * (ab + ac - bc), _HALF * (ad + ab - bd), _HALF * (ad + ac - cd)
    determinant = ab * ac - g12 * g12
    # A sliver gets NaN, which fails each comparison.
    inverse = _ONE / where(determinant > _SLIVER * ab * ac, determinant, root(_ZERO - ab))
    f1, f2 = (ac * r1 - g12 * r2) * inverse, (ab * r2 - g12 * r1) * inverse
    row += _FACE
    store(table, row, f1)
    store(table, row + 1, f2)
    store(table, row + 2, _root_or_zero(ad - f1 * r1 - f2 * r2))
    store(table, row + 3, ac * inverse)
    store(table, row + 4, g12 * inverse)
    store(table, row + 5, ab * inverse)


@helper
def measure_cells(table: Array, edges: int) -> None:
    """Fill the table from its first rows, which hold the squared lengths of so many edges."""
    for edge in range(edges):
        store(table, _LENGTHS + edge, root(load(table, edge)))
        store(table, _INVERSES + edge, _ONE / load(table, edge))
    if edges == 3:
        for corner in _OF_TRIANGLE:
            _measure_edge(table, corner)
    else:
        for solid_corner in _OF_TETRAHEDRON:
            _measure_corner(table, solid_corner)


@helper
def _via_edge(
    best: Lanes, ta: Lanes, tb: Lanes, table: Array, column: int, row: int, ab: int
) -> Lanes:
    """The earlier of ``best`` and the arrival through the inside of an edge."""
    rise = tb - ta
    cosine = root(_ONE - rise * rise * entry(table, _INVERSES + ab, column))
    time = ta + entry(table, row, column) * rise + entry(table, row + 1, column) * cosine
    inside = (rise > entry(table, row + 2, column)) & (rise < entry(table, row + 3, column))
    return where(inside, least(time, best), best)


@helper
def _via_triangle(
    best: Lanes, ta: Lanes, tb: Lanes, table: Array, column: int, corner: tuple
) -> Lanes:
    row, ab, ac, bc = corner
    best = least(ta + entry(table, _LENGTHS + ac, column), best)
    best = least(tb + entry(table, _LENGTHS + bc, column), best)
    return _via_edge(best, ta, tb, table, column, row, ab)


@helper
def _via_tetrahedron(best: Lanes, times: tuple, table: Array, column: int, corner: tuple) -> Lanes:
    ta, tb, tc = times
    row, ab, ac, bc, ad, bd, cd = corner
    best = least(tc + entry(table, _LENGTHS + cd, column), best)
    best = _via_triangle(best, ta, tb, table, column, (row, ab, ad, bd))
    best = _via_edge(best, ta, tc, table, column, row + 4, ac)
    best = _via_edge(best, tb, tc, table, column, row + 8, bc)
    row += _FACE
    f1, f2 = entry(table, row, column), entry(table, row + 1, column)
    height = entry(table, row + 2, column)
    d1, d2 = tb - ta, tc - ta
    p1 = entry(table, row + 3, column) * d1 - entry(table, row + 4, column) * d2
    p2 = entry(table, row + 5, column) * d2 - entry(table, row + 4, column) * d1
    cosine = root(_ONE - p1 * d1 - p2 * d2)
    u, v = f1 * cosine - height * p1, f2 * cosine - height * p2
    time = ta + f1 * d1 + f2 * d2 + height * cosine
    return where((least(u, v) > _ZERO) & (u + v < cosine), least(time, best), best)


@helper
def solve_triangle(table: Array, column: int, t0: Lanes, t1: Lanes, t2: Lanes) -> tuple:
    """The corners' new times."""
    return (
        _via_triangle(t0, t1, t2, table, column, _OF_TRIANGLE[0]),
        _via_triangle(t1, t0, t2, table, column, _OF_TRIANGLE[1]),
        _via_triangle(t2, t0, t1, table, column, _OF_TRIANGLE[2]),
    )


@helper
def solve_tetrahedron(
    table: Array, column: int, t0: Lanes, t1: Lanes, t2: Lanes, t3: Lanes
) -> tuple:
    """Update a tetrahedron's corners, in every lane."""
    return (
        _via_tetrahedron(t0, (t1, t2, t3), table, column, _OF_TETRAHEDRON[0]),
        _via_tetrahedron(t1, (t0, t2, t3), table, column, _OF_TETRAHEDRON[1]),
        _via_tetrahedron(t2, (t0, t1, t3), table, column, _OF_TETRAHEDRON[2]),
        _via_tetrahedron(t3, (t0, t1, t2), table, column, _OF_TETRAHEDRON[3]),
    )
