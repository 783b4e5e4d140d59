"""The beats of a record, grouped by their shape; and the mean of one group."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.measurements.window import Complex

_COMPARED = np.arange(-120.0, 121.0, 4.0)  # ms round a complex's middle.
_LAGS = np.arange(-30.0, 31.0)
_ALIKE = 0.85  # One, less the squared difference over the mean energy: a cosine of 0.925.
_MOST_SHAPES = 12  # Beats like none of these are artefacts.
_LISTED = 8
_AROUND = 60.0  # ms on each side of a complex that are averaged with it.


@dataclass
class Shape:
    """Beats that look alike.

    Attributes:
        numbers: Of each beat in the record, from 1.
        middles: The time of the same point in each.
    """

    numbers: list[int]
    complexes: list[Complex]
    middles: list[float]

    @property
    def width(self) -> float:
        """The median, in ms."""
        return float(np.median(np.diff(self.complexes)))

    @property
    def central(self) -> int:
        """Which of the beats stands for all: the first of the median width."""
        return int(np.abs(np.diff(self.complexes) - self.width).argmin())

    def describe(self) -> str:
        """The beats by number and time."""
        pairs = zip(self.numbers[:_LISTED], self.complexes, strict=False)
        listed = ", ".join(f"{number} at {found.start:.0f} ms" for number, found in pairs)
        count, more = len(self.numbers), ", ..." * (len(self.numbers) > _LISTED)
        plural = "s" * (count > 1)
        return f"{count} beat{plural}, {self.width:.0f} ms wide (number{plural} {listed}{more})"


def read_at(times: Array, values: Array, at: Array) -> Array:
    """The leads at times of any shape, along a further axis."""
    first, last = np.searchsorted(times, [at.min(), at.max()])
    part = slice(max(first - 1, 0), last + 1)
    return np.stack([np.interp(at, times[part], lead) for lead in values[part].T], axis=-1)


def group_beats(times: Array, values: Array, complexes: list[Complex]) -> list[Shape]:
    """The shapes, the most frequent first; of two as frequent, the narrower."""
    shapes, sums = list[Shape](), list[Array]()
    for number, found in enumerate(complexes, 1):
        middle = (found.start + found.end) / 2
        shifted = read_at(times, values, middle + _LAGS[:, None] + _COMPARED)
        shifted -= shifted.mean(axis=1, keepdims=True)
        best, place, lag = _ALIKE, len(shapes), len(_LAGS) // 2
        for k, (shape, total) in enumerate(zip(shapes, sums, strict=True)):
            mean = total / len(shape.numbers)
            gaps = ((shifted - mean) ** 2).sum(axis=(1, 2))
            likeness = 1 - 2 * gaps.min() / (
                np.sum(mean**2) + np.sum(shifted[gaps.argmin()] ** 2) + 1e-300
            )
            if likeness > best:
                best, place, lag = likeness, k, int(gaps.argmin())
        if place == len(shapes) < _MOST_SHAPES:
            shapes.append(Shape([], [], []))
            sums.append(np.zeros_like(shifted[0]))
        if place < len(shapes):
            shapes[place].numbers.append(number)
            shapes[place].complexes.append(found)
            shapes[place].middles.append(middle + _LAGS[lag])
            sums[place] += shifted[lag]
    return sorted(shapes, key=lambda shape: (-len(shape.numbers), shape.width))


def chosen_shape(shapes: list[Shape], complexes: list[Complex], beat: str | int) -> Shape:
    """The ``typical`` or the ``ectopic`` beats, or the one of that number."""
    if isinstance(beat, int):
        if beat > len(complexes):
            raise InputError(
                f"There is no beat {beat}: the ECG has {len(complexes)}. 'geasi inspect' lists "
                "them."
            )
        return Shape([beat], [complexes[beat - 1]], [0.0])
    if beat == "ectopic" and len(shapes) < 2:
        raise InputError(
            "All the ECG's beats have one shape, so none is more ectopic than the others. Choose "
            "'typical', or a beat's number."
        )
    return shapes[beat == "ectopic"]


def averaged(times: Array, values: Array, shape: Shape) -> tuple[Array, Complex]:
    """The record with the shape's central beat replaced by the mean of all; and its complex."""
    shifts = np.subtract(shape.middles, shape.middles[shape.central])
    start, end = np.median(np.array(shape.complexes) - shifts[:, None], axis=0)
    near, values = (start - _AROUND <= times) & (times <= end + _AROUND), values.copy()
    values[near] = np.mean(
        [read_at(times, values, times[near] + shift) for shift in shifts], axis=0
    )
    return values, Complex(float(start), float(end))
