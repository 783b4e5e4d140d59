"""An order of vertices and cells that depends only on where they are.

Neighbours in space become neighbours in memory, and no result depends on how the mesh was
numbered or partitioned.
"""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.jit import helper, kernel

_BITS = 21


def morton_order(points: Array, tie_break: Array) -> Array:
    """The points in order along a Morton curve."""
    low = points.min(axis=0)
    extent = float((points.max(axis=0) - low).max()) or 1.0
    grid = ((points - low) * ((2**_BITS - 1.5) / extent) + 0.37).astype(np.uint64)
    for shift, mask in (
        (32, 0x1F00000000FFFF),
        (16, 0x1F0000FF0000FF),
        (8, 0x100F00F00F00F00F),
        (4, 0x10C30C30C30C30C3),
        (2, 0x1249249249249249),
    ):
        grid = (grid | grid << np.uint64(shift)) & np.uint64(mask)
    code = grid[:, 0] | grid[:, 1] << np.uint64(1) | grid[:, 2] << np.uint64(2)
    order = np.argsort(code)
    return np.lexsort((tie_break, code)) if (np.diff(code[order]) == 0).any() else order


def inverse_permutation(order: Array) -> Array:
    """For each old index, its place in ``order``."""
    place = np.empty(len(order), dtype=np.int32)
    place[order] = np.arange(len(order), dtype=np.int32)
    return place


def sort_cells(cells: Array, new_index: Array) -> tuple[Array, Array]:
    """Renumbered cells with ascending corners, in lexical order, and each one's former row."""
    renumbered = np.ascontiguousarray(new_index[cells], dtype=np.int32)
    order = np.empty(len(cells), dtype=np.int32)
    _lexical_order(renumbered, np.zeros(len(new_index) + 1, dtype=np.int64), order)
    return renumbered.take(order, axis=0), order


@helper
def _comes_before(cells: Array, a: int, b: int) -> bool:
    for j in range(cells.shape[1]):
        if cells[a, j] != cells[b, j]:
            return cells[a, j] < cells[b, j]
    return False


@kernel
def _lexical_order(cells: Array, start: Array, order: Array) -> None:
    for c in range(len(cells)):
        for last in range(cells.shape[1] - 1, 0, -1):
            for j in range(last):
                a, b = cells[c, j], cells[c, j + 1]
                cells[c, j], cells[c, j + 1] = min(a, b), max(a, b)
        start[cells[c, 0] + 1] += 1
    for v in range(1, len(start)):
        start[v] += start[v - 1]
    for c in range(len(cells)):
        order[start[cells[c, 0]]] = c
        start[cells[c, 0]] += 1
    for i in range(1, len(order)):
        moving, j = order[i], i
        while j > 0 and _comes_before(cells, moving, order[j - 1]):
            order[j] = order[j - 1]
            j -= 1
        order[j] = moving
