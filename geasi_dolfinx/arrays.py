"""Array types, and the checks that every array from a user goes through."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geasi_dolfinx.errors import InputError

Array = NDArray[Any]


def as_numbers(values: ArrayLike, what: str) -> Array:
    """A float64 copy of ``values``."""
    plain = _without_formulas(values, what)
    try:
        return np.array(plain, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a regular array of numbers: {error}") from None


def _without_formulas(values: Any, what: str) -> Any:
    """With each DOLFINx Constant as its value. NumPy would index a Function without end."""
    if isinstance(values, list | tuple):
        return [v if isinstance(v, float) else _without_formulas(v, what) for v in values]
    if not hasattr(values, "ufl_shape"):
        return values
    if not hasattr(values, "value"):
        raise InputError(
            f"{what} takes plain numbers, not a {type(values).__name__}. For a speed that varies "
            "with place, write it into the tensor D."
        )
    return values.value() if callable(values.value) else values.value.real


def as_number(value: Any, what: str) -> float:
    """A parameter that is one number."""
    numbers = as_numbers(value, what)
    if numbers.size != 1:
        raise InputError(f"{what} must be one number, not an array of shape {numbers.shape}.")
    return float(numbers.item())


def require_finite(values: Array, what: str) -> Array:
    """Return ``values``, or name the first row that holds NaN or infinity."""
    if not np.isfinite(values).all():
        bad = np.argwhere(~np.isfinite(np.atleast_1d(values)))
        raise InputError(
            f"{what}: entry {bad[0][0]} (counted from 0) is NaN or infinite. Correct or remove it."
        )
    return values


def as_points(values: ArrayLike, what: str) -> Array:
    """Finite coordinates, one point a row."""
    points = np.atleast_2d(as_numbers(values, what))
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) == 0:
        raise InputError(
            f"{what} must have one or more rows of 2 or 3 coordinates, not shape {points.shape}."
        )
    return require_finite(points, what)


def one_for_each(values: ArrayLike, count: int, what: str) -> Array:
    """``count`` finite numbers. A single number stands for all."""
    numbers = as_numbers(values, what)
    if numbers.ndim == 0:
        numbers = np.full(count, numbers)
    if numbers.shape != (count,):
        raise InputError(
            f"{what} must have {count} values, one a point, not shape {numbers.shape}."
        )
    return require_finite(numbers, what)


def bell(squares: Array) -> Array:
    """``exp(-squares / 2)``, held above the denormal numbers, on which products are very slow."""
    return np.exp(-0.5 * np.minimum(squares, 50))


def in_3d(points: Array) -> Array:
    """Points with three columns; plane ones get z = 0."""
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def format_point(point: Array) -> str:
    """A point as a message shows it."""
    return "(" + ", ".join(f"{value:.4g}" for value in point) + ")"


def format_box(points: Array) -> str:
    """The bounding box of points as a message shows it."""
    return f"{format_point(points.min(axis=0))} to {format_point(points.max(axis=0))}"


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """SciPy's takes five times as long for small blocks, of which a search needs thousands."""
    ends = np.cumsum([len(block) for block in blocks])
    matrix = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix


def wrapped(differences: Array, cycle: float | None) -> Array:
    """Differences of time, less the nearest whole number of cycles if there is a cycle."""
    return differences if cycle is None else differences - cycle * np.round(differences / cycle)


def in_window(times: Array, start: float, cycle: float) -> Array:
    """Times moved by whole cycles into the one that begins at ``start``."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(times), start + (times - start) % cycle, times)


def circular_mean(times: Array, cycle: float) -> float:
    """The mean of times that count modulo a cycle, within half a cycle of zero."""
    turns = 2 * np.pi / cycle
    return float(np.angle(np.exp(1j * turns * times).sum()) / turns)
