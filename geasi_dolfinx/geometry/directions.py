"""Unit vectors."""

import numpy as np

from geasi_dolfinx.arrays import Array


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
    scatter = np.matmul(unit.transpose(0, 2, 1), unit)
    return np.linalg.eigh(scatter)[1][:, :, -1] * unit.any(axis=(1, 2))[:, None]


def even_directions(gdim: int, count: int) -> Array:
    """Unit vectors spread evenly over a circle or a sphere."""
    index = np.arange(count)
    if gdim == 2:
        return np.column_stack([f(2 * np.pi * index / count) for f in (np.cos, np.sin)])
    z, angle = 1 - (2 * index + 1) / count, np.pi * (3 - 5**0.5) * index
    return np.column_stack([np.sqrt(1 - z**2) * f(angle) for f in (np.cos, np.sin)] + [z])
