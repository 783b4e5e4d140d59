"""Long records, such as a Holter's: their beats are found in pieces, and an excerpt is fitted."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.measurements.beats import Grouping, Shape, chosen_shape
from geasi_dolfinx.measurements.cleaning import without_hum, without_spikes
from geasi_dolfinx.measurements.gaps import bridged
from geasi_dolfinx.measurements.window import Regular
from geasi_dolfinx.notes import collect_warnings

PIECE = 120_000.0  # ms. No more of a record is held at once.
_OVERLAP = 1500.0  # ms on each side of a piece.
_EXCERPT = 20_000.0  # ms.
_PATTERNS = 4  # Over the leads: they hold nearly all of any beat.

type Signals = Mapping[str, Array]


class Recording(NamedTuple):
    """A record's first and last time and its mean step in ms, and the reader of any part."""

    start: float
    end: float
    step: float
    read: Callable[[float, float], tuple[Array, Signals]]

    @classmethod
    def of(cls, times: Array, signals: Signals) -> "Recording":
        """One that is in memory."""

        def read(start: float, end: float) -> tuple[Array, Signals]:
            if (start, end) == (times[0], times[-1]):
                return times, signals
            rows = slice(np.searchsorted(times, start), np.searchsorted(times, end, "right"))
            return times[rows], {name: values[rows] for name, values in signals.items()}

        return cls(float(times[0]), float(times[-1]), np.ptp(times) / max(len(times) - 1, 1), read)

    @property
    def is_long(self) -> bool:
        """Whether it is more than one piece."""
        return self.end - self.start > PIECE

    def whole(self) -> "Excerpt":
        """All of it."""
        return Excerpt(*self.read(self.start, self.end))

    def near(self, start: float, end: float) -> tuple[Array, Signals]:
        """From a little before one time to a little after another."""
        start, end = np.clip([start, end], self.start, self.end)
        return self.read(max(start - _OVERLAP, self.start), min(end + _OVERLAP, self.end))


class Excerpt(NamedTuple):
    """The part of a record that is fitted; with all of its beats, if that is not the whole."""

    times: Array
    signals: Signals
    shapes: list[Shape] | None = None


def survey(recording: Recording) -> list[Shape]:
    """All beats, by shape. They have no marks yet."""
    grouping, patterns = Grouping(), None
    names = list(recording.near(recording.start, recording.start + PIECE)[1])
    for start in np.arange(recording.start, recording.end, PIECE):
        with collect_warnings(quiet=True, passing_on=False):
            times, signals = recording.near(start, start + PIECE)
        values = np.array([signals.get(name, 0 * times) for name in names]).T
        values = bridged(times, values)
        if patterns is None and np.ptp(values):
            steps = np.diff(values[:: 1 + int(8 / (times[1] - times[0]))], axis=0)
            patterns = np.linalg.eigh(steps.T @ steps)[1][:, -_PATTERNS:]
        if patterns is not None:
            cleaned = without_hum(times, without_spikes(times, values @ patterns)[0])[0]
            piece = Regular.of(times, cleaned)
            clock = piece.start + np.arange(len(piece.values))
            grouping.add(piece, (start <= clock) & (clock < start + PIECE))
    if not (shapes := grouping.shapes()):
        raise InputError("No QRS complex stands out in the ECG. Give its window yourself.")
    return shapes


def excerpt_of(
    recording: Recording,
    window: tuple[float, float] | None,
    beat: str | int | Shape,
    shapes: list[Shape] | None = None,
) -> Excerpt:
    """A short record whole. Of a long one, the part round a window, or with most chosen beats."""
    if not recording.is_long:
        return recording.whole()
    if window is not None:
        return Excerpt(*recording.near(*window))
    shapes = shapes or survey(recording)
    middles = np.array(chosen_shape(shapes, beat).middles)
    counts = np.searchsorted(middles, middles + _EXCERPT) - np.arange(len(middles))
    # The median is neither a fast run nor a lone beat.
    first = middles[np.argsort(counts, kind="stable")[len(counts) // 2]]
    return Excerpt(*recording.near(first, first + _EXCERPT), shapes)
