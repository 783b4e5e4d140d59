"""The beats of a record, grouped by their shape."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.measurements.marks import qrs_marks, t_wave_end
from geasi_dolfinx.measurements.window import (
    FINDING,
    Complex,
    Regular,
    derivative,
    find_complexes,
    usual_peak,
)


class Likeness(NamedTuple):
    """When two beats have one shape. Their slopes are compared, and times are in ms."""

    reach: int = 100  # Either side of the middle,
    step: int = 5  # at every so many samples,
    lag: int = 40  # and shifted by up to this.
    ignored: float = 0.25  # The share of the leads that differ most, as some may have an artefact.
    same: float = 0.14  # The squared difference over both energies: about a cosine of 0.86.
    similar: float = 0.3  # Below this, a shape may be the typical one with noise or fusion.
    most_shapes: int = 12
    averaged: tuple[int, int] = (-400, 800)  # Round the middle.
    before_next: float = 0.25  # Of the time to the next beat: its P wave lies in this last part.
    spike: tuple[float, float] = (-45.0, 30.0)  # From the onset: where a stimulus has started it.


LIKENESS = Likeness()
_LISTED = 8


@dataclass
class Shape:
    """Beats that look alike. Times are in ms.

    Attributes:
        numbers: Of each beat in the record, from 1.
        middles: The time of the same point in each.
        onset: That of their mean's QRS, from that point; as are ``end`` and ``t_end``.
        t_end: Nothing, if the record does not hold the whole T wave.
        is_paced: Whether most begin with a pacing spike.
    """

    numbers: list[int] = field(default_factory=list)
    middles: list[float] = field(default_factory=list)
    onset: float = 0.0
    end: float = 0.0
    t_end: float | None = None
    is_paced: bool = False

    @property
    def width(self) -> float:
        """Of the QRS."""
        return self.end - self.onset

    @property
    def qt(self) -> float | None:
        """From the onset to the T wave's end."""
        return None if self.t_end is None else self.t_end - self.onset

    @property
    def complexes(self) -> list[Complex]:
        """Each beat's QRS."""
        return [Complex(middle + self.onset, middle + self.end) for middle in self.middles]

    def describe(self) -> str:
        """The beats by number and time."""
        pairs = zip(self.numbers[:_LISTED], self.middles, strict=False)
        listed = ", ".join(f"{number} at {middle + self.onset:.0f} ms" for number, middle in pairs)
        count, more = len(self.numbers), ", ..." * (len(self.numbers) > _LISTED)
        plural, kind = "s" * (count > 1), "paced beat" if self.is_paced else "beat"
        return f"{count:,} {kind}{plural}, {self.width:.0f} ms wide (number{plural} {listed}{more})"


class Grouping:
    """Sorts a record's beats into shapes, piece by piece."""

    def __init__(self) -> None:
        self._shapes: list[Shape] = []
        self._sums: list[Array] = []
        self._weights: Array | None = None
        self._count = 0

    def add(self, record: Regular, wanted: Array | None = None) -> None:
        """Find the beats of a further piece, whose middles lie in the ``wanted`` rows."""
        slopes = Regular(record.start, derivative(record.values, FINDING.blur))
        middles = [row for row in find_complexes(slopes.values) if wanted is None or wanted[row]]
        if self._weights is None and middles:
            usual = usual_peak(np.abs(slopes.values))
            self._weights = 1 / (usual + 0.5 * usual.max())
        reach = LIKENESS.reach + LIKENESS.lag
        for row in middles:
            near = slopes.around(row, np.arange(-reach, reach + 1)) * self._weights
            shifted = sliding_window_view(near, 2 * LIKENESS.reach + 1, axis=0)
            shape, lag = self._shape_of(np.ascontiguousarray(shifted[..., :: LIKENESS.step]))
            self._count += 1
            shape.numbers.append(self._count)
            shape.middles.append(record.start + row + lag - LIKENESS.lag)

    def shapes(self) -> list[Shape]:
        """The most frequent first; then those that clearly differ from it; and then the rest."""
        pairs = sorted(zip(self._shapes, self._sums, strict=True), key=lambda p: -len(p[0].numbers))
        means = [total / len(shape.numbers) for shape, total in pairs]
        spare = LIKENESS.lag // LIKENESS.step

        def is_similar(mean: Array) -> bool:
            padded = np.pad(mean, ((0, 0), (spare, spare)))
            shifted = sliding_window_view(padded, mean.shape[1], axis=1).swapaxes(0, 1)
            return _difference(shifted, means[0])[0] < LIKENESS.similar

        order = sorted(range(len(pairs)), key=lambda k: (k > 0, is_similar(means[k])))
        return [pairs[k][0] for k in order]

    def _shape_of(self, shifted: Array) -> tuple[Shape, int]:
        """``shifted`` is one beat by lag, lead and sample. It gives the best lag too."""
        pairs = zip(self._shapes, self._sums, strict=True)
        found = [_difference(shifted, total / len(shape.numbers)) for shape, total in pairs]
        if found and (best := min(found))[0] < LIKENESS.same:
            self._sums[found.index(best)] += shifted[best[1]]
            return self._shapes[found.index(best)], best[1]
        if len(self._shapes) == LIKENESS.most_shapes:  # The oldest of the rarest is an artefact.
            rarest = int(np.argmin([len(shape.numbers) for shape in self._shapes]))
            del self._shapes[rarest], self._sums[rarest]
        self._shapes.append(Shape())
        self._sums.append(shifted[LIKENESS.lag].copy())
        return self._shapes[-1], LIKENESS.lag


def _difference(shifted: Array, mean: Array) -> tuple[float, int]:
    """The least over the lags, from 0 for the same beat to 1 for an unrelated one; and that lag."""
    energies = np.einsum("kls,kls->kl", shifted, shifted) + np.sum(mean**2, axis=1) + 1e-300
    squares = energies - 2 * np.einsum("kls,ls->kl", shifted, mean)
    lag = int(np.argmin(squares.sum(axis=1) / energies.sum(axis=1)))
    kept = np.argsort(squares[lag])[: len(mean) - int(LIKENESS.ignored * len(mean))]
    return float(squares[lag, kept].sum() / energies[lag, kept].sum()), lag


def robust_mean(beats: Array) -> Array:
    """Along the first axis, with no outer fifth at either end, so that artefacts drop out."""
    levels = np.median(beats, axis=1, keepdims=True)
    cut = len(beats) // 5
    return np.sort(beats - levels, axis=0)[cut : len(beats) - cut].mean(axis=0) + levels.mean(
        axis=0
    )


def mark(shape: Shape, record: Regular, every: Array, spikes: Array) -> None:
    """Set a shape's marks, from the mean of those of its beats that are in the record.

    ``every`` has the middles of all beats, and ``spikes`` the times of all stimuli.
    """
    middles = np.array(shape.middles)
    middles = middles[(record.start <= middles) & (middles < record.start + len(record.values))]
    offsets = np.arange(*LIKENESS.averaged)
    rows = np.rint(middles - record.start).astype(int)
    beat, middle = robust_mean(record.around(rows, offsets)), -offsets[0]
    gaps = np.diff(every, prepend=-np.inf, append=np.inf)
    place = np.searchsorted(every, middles)
    since, until = (np.percentile(gaps[place + k], 50, method="lower") for k in (0, 1))
    recorded = len(record.values) - rows.min()
    ends = -min(since / 2, rows.max()), min(until / 2, recorded)
    first, last = (int(np.clip(middle + ms, 0, len(beat))) for ms in ends)
    start, end = np.add(first, qrs_marks(beat[first:last], middle - first))
    shape.onset, shape.end = float(offsets[start]), float(offsets[end])
    longest = min((1 - LIKENESS.before_next) * until + shape.onset, recorded)
    t_end = t_wave_end(beat, start, end, int(min(middle + longest, len(beat) - 1)))
    shape.t_end = None if t_end is None else float(offsets[t_end])
    shape.is_paced = bool(np.mean([follows_spike(t + shape.onset, spikes) for t in middles]) >= 0.5)


def follows_spike(onset: float, spikes: Array) -> bool:
    """Whether a QRS that begins at this time in ms was started by one of these stimuli."""
    early, late = LIKENESS.spike
    return bool(np.any((onset + early <= spikes) & (spikes <= onset + late)))


def shape_name(rank: int) -> str:
    """That of the most frequent shape, which has rank 0, or of another."""
    return ("typical", "ectopic")[rank] if rank < 2 else f"other {rank - 1}"


def chosen_shape(shapes: list[Shape], beat: str | int | Shape) -> Shape:
    """The ``typical`` or the ``ectopic`` beats, the one of that number, or the given ones."""
    if isinstance(beat, Shape):
        return beat
    if isinstance(beat, int):
        for shape in shapes:
            if beat in shape.numbers:
                return Shape([beat], [shape.middles[shape.numbers.index(beat)]])
        count = max(shape.numbers[-1] for shape in shapes)
        raise InputError(
            f"There is no beat {beat}: the ECG has {count}. 'geasi inspect' lists them."
        )
    if beat == "ectopic" and len(shapes) < 2 <= len(shapes[0].numbers):
        raise InputError(
            "All the ECG's beats have one shape, so none is more ectopic than the others. Choose "
            "'typical', or a beat's number."
        )
    return shapes[beat == "ectopic" and len(shapes) > 1]
