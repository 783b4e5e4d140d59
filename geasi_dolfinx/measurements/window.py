"""Finding the QRS complexes in a beat or a strip."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.limits import require_within


class Finding(NamedTuple):
    """What counts as a complex. Times are in ms."""

    qrs_only: float = 250.0  # A record this short has been cut to the QRS already.
    widest: float = 450.0  # With no fast layer, a simulated ectopic beat can last this long.
    active: float = 0.2  # Of the leads' largest size. An ST segment is below this,
    isoelectric: float = 0.08  # and mostly below this.
    mostly: float = 0.3  # Of the record.
    least_st: float = 0.15  # Of the active span: the quiet part between a QRS and its T wave.
    blur: float = 6.0  # Of the leads' slopes.
    envelope: float = 8.0  # And of those slopes' size.
    weakest: float = 0.25  # Of the usual peak: a wide ectopic beat is slower than a normal one.
    refractory: int = 200
    # A peak is a T wave if it is below this share of the complex that came so long before it.
    t_wave: tuple[tuple[int, ...], tuple[float, ...]] = ((330, 450, 600), (0.55, 0.35, 0.25))
    # However tall, it is one too if, for its slope over its bend, it comes so soon after a complex,
    soon: tuple[tuple[int, ...], tuple[int, ...]] = ((10, 20), (270, 350))
    pause: float = 1.3  # and the next peak takes this many times as long.
    joined: float = 0.12  # Of a peak: with no dip to this, the next one is of the same complex.
    centring: float = 60.0
    lead_in: int = 12  # The calm that a whole complex has at the record's edge.


FINDING = Finding()


class Complex(NamedTuple):
    """A QRS, in ms."""

    start: float
    end: float


class Regular(NamedTuple):
    """Leads at one sample a ms from ``start``, a column each."""

    start: float
    values: Array

    @classmethod
    def of(cls, times: Array, values: Array) -> "Regular":
        """From samples at any times."""
        if np.median(np.diff(times)) > 20:
            raise InputError("The ECG's samples are more than 20 ms apart. Check its time unit.")
        require_within(int(times[-1] - times[0]), "samples", "The ECG, at one sample a ms")
        grid = np.arange(times[0], times[-1] + 1e-6)
        return cls(float(grid[0]), np.array([np.interp(grid, times, x) for x in values.T]).T)

    def around(self, rows: Array | int, offsets: Array) -> Array:
        """The samples at some offsets from some rows. The record's ends go on level."""
        return self.values[np.add.outer(rows, offsets).clip(0, len(self.values) - 1)]


def derivative(values: Array, blur: float, order: int = 1) -> Array:
    """Of the columns, each smoothed by a Gaussian of so many samples."""
    from scipy.ndimage import gaussian_filter1d  # Slow to import, and seldom needed.

    # Cut off sooner, the kernel of a second derivative would not sum to zero.
    return gaussian_filter1d(values, blur, 0, order, mode="nearest", truncate=3.0 + order)


def is_cut_to_qrs(times: Array, values: Array) -> bool:
    """Whether a record is one complex and no more."""
    length = times[-1] - times[0]
    return bool(length <= FINDING.qrs_only or (length <= FINDING.widest and _is_one(values)))


def usual_peak(values: Array) -> Array:
    """The median over two-second pieces of their largest, which no one artefact can set."""
    pieces = np.array_split(values, 1 + len(values) // 2000)
    return np.asarray(np.median([piece.max(axis=0) for piece in pieces], axis=0))


def find_complexes(slopes: Array) -> list[int]:
    """The middle row of each. One that the record's edge cuts off counts only if it is alone.

    ``slopes`` are the leads' at one sample a ms. Most leads must change fast together.
    """
    from scipy.signal import find_peaks

    sizes, bends = (
        derivative(np.abs(own), FINDING.envelope, 0)
        for own in (slopes, np.gradient(slopes, axis=0))
    )
    usual = usual_peak(sizes)
    usual += 0.1 * usual.max() + 1e-300
    activity = np.median(sizes / usual, axis=1)
    level = usual_peak(activity)
    if level <= 3 * np.percentile(activity, 20):
        return []
    padded = np.pad(activity, 1)
    peaks = find_peaks(padded, FINDING.weakest * level, distance=FINDING.refractory)[0] - 1
    spans: list[tuple[int, int, float]] = []
    before = (
        -FINDING.refractory,
        float(level) * (len(peaks) > 2),
    )  # A strip may begin on a T wave.
    for peak, following in zip(peaks, [*peaks[1:], np.inf], strict=False):
        height = activity[peak]
        start, end = _span(activity, peak)
        bluntness = height / (np.median(bends[start:end] / usual, axis=1).max() + 1e-300)
        is_soon = bool(spans) and peak - spans[-1][1] < np.interp(bluntness, *FINDING.soon)
        is_t_wave = is_soon and following - peak > FINDING.pause * (peak - before[0])
        dip = activity[spans[-1][1] - 1 : peak + 1].min(initial=np.inf) if spans else 0
        is_joined = dip > FINDING.joined * before[1] and height > FINDING.t_wave[1][0] * before[1]
        if is_joined and end - spans[-1][0] < FINDING.widest:
            spans[-1] = spans[-1][0], end, max(height, spans[-1][2])
        elif (
            not is_t_wave
            and height > np.interp(peak - before[0], *FINDING.t_wave, right=0) * before[1]
        ):
            spans.append((start, end, height))
        else:
            continue
        before = peak, spans[-1][2]
    last = len(activity) - 2 * FINDING.lead_in
    whole = [span for span in spans if span[0] > FINDING.lead_in and span[1] < last]
    spans = whole or sorted(spans, key=lambda span: span[2])[-1:]
    return [_middle(activity, (start + end) // 2) for start, end, _ in spans]


def _middle(activity: Array, row: int) -> int:
    """The centre of the activity nearby, which is the same whichever limb was found."""
    rows = np.arange(max(row - FINDING.refractory, 0), min(row + FINDING.refractory, len(activity)))
    centre = float(row)
    for _ in range(3):
        bell = np.exp(-0.5 * ((rows - centre) / FINDING.centring) ** 2)
        centre = np.average(rows, weights=bell * activity[rows] ** 2)
    return round(centre)


def _span(activity: Array, peak: int) -> tuple[int, int]:
    """The rows round a peak that have over a third of its activity."""
    reach = FINDING.refractory
    first = max(peak - reach, 0)
    low = first + np.flatnonzero(activity[first : peak + reach] < activity[peak] / 3)
    start = low[low < peak].max(initial=first - 1) + 1
    return int(start), int(low[low > peak].min(initial=min(peak + reach, len(activity))))


def _is_one(values: Array) -> bool:
    """Whether the leads leave their baseline once, and for most of the record."""
    size = np.linalg.norm(values - np.median(values[: 1 + len(values) // 50], axis=0), axis=1)
    first, last = np.flatnonzero(size >= FINDING.active * size.max())[[0, -1]]
    quiet = np.mean(size[first : last + 1] < FINDING.isoelectric * size.max())
    return bool(last - first > FINDING.mostly * len(size) and quiet < FINDING.least_st)
