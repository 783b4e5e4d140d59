"""Unit vectors."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.vectors import ZERO, advance, dot, row, set_row
from geasi_dolfinx.jit import kernel

_SQUARINGS = 14  # Parts eigenvalues that differ by a thousandth.


def unit_vectors(vectors: Array) -> Array:
    """Vectors scaled to length 1; zero where they are zero or not finite."""
    with np.errstate(all="ignore"):
        unit = vectors / np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    unit[~np.isfinite(unit).all(axis=-1)] = 0
    return unit


def mean_axes(samples: Array) -> Array:
    """The dominant axis of each cell's directions (cells, nodes, 3), whatever their signs."""
    unit = unit_vectors(samples)
    if unit.shape[1] == 1:
        return unit[:, 0]
    axes = np.empty((len(unit), 3))
    _dominant_axes(np.ascontiguousarray(unit, dtype=np.float64), axes)
    return unit_vectors(axes)


@kernel
def _dominant_axes(unit: Array, axes: Array) -> None:
    """Square each cell's scatter matrix until only its largest eigenvalue is left."""
    for c in range(len(unit)):
        x, y, z = ZERO, ZERO, ZERO
        for node in range(unit.shape[1]):
            u = row(unit[c], node)
            x, y, z = advance(x, u[0], u), advance(y, u[1], u), advance(z, u[2], u)
        for _ in range(_SQUARINGS):
            k = 1 / (x[0] + y[1] + z[2]) ** 2
            xy, xz, yz = k * dot(x, y), k * dot(x, z), k * dot(y, z)
            x, y, z = (k * dot(x, x), xy, xz), (xy, k * dot(y, y), yz), (xz, yz, k * dot(z, z))
        set_row(axes, c, x if x[0] >= max(y[1], z[2]) else y if y[1] >= z[2] else z)


def even_directions(gdim: int, count: int) -> Array:
    """Unit vectors spread evenly over a circle or a sphere."""
    index = np.arange(count)
    if gdim == 2:
        return np.column_stack([f(2 * np.pi * index / count) for f in (np.cos, np.sin)])
    z, angle = 1 - (2 * index + 1) / count, np.pi * (3 - 5**0.5) * index
    return np.column_stack([np.sqrt(1 - z**2) * f(angle) for f in (np.cos, np.sin)] + [z])
