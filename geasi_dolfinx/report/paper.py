"""ECG paper: a grid of small and large squares, on a scale that fits some signals."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array

_LARGE = 5  # Small squares along a large one.
_NARROWEST = 4.5  # Pixels of a small square.
_USUAL = 40.0, 0.1  # Its ms and mV on real paper, which are kept as long as they are legible.
_FEWEST = 8  # Small squares along an axis.
_LABEL = 40  # Pixels that a time takes.
_SAMPLES_PER_PIXEL = 2


class Axis(NamedTuple):
    """The value at each end, that of a small square, and the length in pixels."""

    low: float
    high: float
    step: float
    pixels: int

    @classmethod
    def around(cls, values: Array, pixels: int, usual: float) -> "Axis":
        """One that just holds some values."""
        span = float(np.ptp(values)) or 1.0
        least = _NARROWEST * span / pixels
        step = usual
        if not least <= usual <= span / _FEWEST:
            steps = np.array([1, 2, 4, 10]) * 10 ** np.floor(np.log10(2 * least))
            step = float(steps[steps >= 2 * least][0])
        low = np.floor(values.min() / step)
        return cls(step * low, step * max(np.ceil(values.max() / step), low + 1), step, pixels)

    def place(self, values: Array | float) -> Array:
        """In pixels from the low end."""
        return np.round((values - self.low) / (self.high - self.low) * self.pixels, 1)

    def lines(self, squares: int) -> Array:
        """The values at every so many small squares."""
        step = squares * self.step
        return step * np.arange(np.ceil(self.low / step - 1e-9), self.high / step + 1e-9) + 0.0


class Paper(NamedTuple):
    """Time in ms across, and voltage in mV up."""

    time: Axis
    voltage: Axis

    @classmethod
    def around(cls, times: Array, values: Array, width: int, height: int) -> "Paper":
        """Paper of this size in pixels that holds some samples."""
        return cls(Axis.around(times, width, _USUAL[0]), Axis.around(values, height, _USUAL[1]))

    def x(self, time: float) -> float:
        """In pixels from the left."""
        return float(self.time.place(time))

    def path(self, times: Array, values: Array) -> str:
        """A curve for SVG."""
        shown = slice(None, None, 1 + len(times) // (_SAMPLES_PER_PIXEL * self.time.pixels))
        x, y = (
            self.time.place(times[shown]),
            self.voltage.pixels - self.voltage.place(values[shown]),
        )
        return "M" + " ".join(map("{:g},{:.1f}".format, x, y))

    def grid(self, is_large: bool) -> str:
        """The lines of the small or the large squares, for SVG."""
        x, y = (axis.place(axis.lines(_LARGE if is_large else 1)) for axis in self)
        width, height = self.time.pixels, self.voltage.pixels
        lines = [f"M{at:g},0V{height}" for at in x] + [f"M0,{height - at:.1f}H{width}" for at in y]
        return "".join(lines)

    def ticks(self) -> list[tuple[float, str]]:
        """The place and the time of each large square's line; or of every fifth, if they crowd."""
        large = _LARGE * self.time.step
        is_crowded = self.x(self.time.low + large) < _LABEL
        times = self.time.lines(_LARGE**2 if is_crowded else _LARGE)
        return [(self.x(time), f"{time:.7g}") for time in times]
