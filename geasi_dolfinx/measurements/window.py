"""Finding the QRS complexes in a beat or a strip."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.limits import require_within

_QRS_ONLY = 250.0  # ms. A record this short has been cut to the QRS already.
_WIDEST_QRS = 450.0  # ms. With no fast layer, a simulated ectopic beat can last this long.
# Of the leads' largest size. An ST segment is below both.
_PLAINLY_ACTIVE, _ISOELECTRIC = 0.2, 0.08
_MOSTLY = 0.3  # Of the record.
_LEAST_ST = 0.15  # Of the active span: the quiet part that lies between a QRS and its T wave.
_SMOOTHING = 3.0  # ms.
_QUIET_LEVEL = 0.07  # Of the beat's top speed.
_QUIET_TIME = 12  # ms: longer than the turning points within a QRS.
_MARGIN = 4.0  # ms on each side.
_WEAKEST = 0.25  # Of the usual top speed: a wide ectopic beat is slower than a normal one.
_REFRACTORY = 200  # ms.
_T_WAVE, _T_SPEED = 250, 0.5  # What starts within these ms of a QRS's end, and is this much slower.


class Complex(NamedTuple):
    """A QRS, in ms."""

    start: float
    end: float


def is_cut_to_qrs(times: Array, values: Array) -> bool:
    """Whether a record is one complex and no more."""
    length = times[-1] - times[0]
    return bool(length <= _QRS_ONLY or (length <= _WIDEST_QRS and _is_one_complex(values)))


def find_complexes(times: Array, values: Array) -> list[Complex]:
    """Where the leads together change fast. One that is cut off counts only if it is alone."""
    from scipy.ndimage import gaussian_filter1d  # Slow to import, and seldom needed.
    from scipy.signal import find_peaks

    if np.median(np.diff(times)) > 20:
        raise InputError("The ECG's samples are more than 20 ms apart. Check its time unit.")
    require_within(int(times[-1] - times[0]), "samples", "The ECG, at one sample a ms")
    grid = np.arange(times[0], times[-1])
    regular = np.column_stack([np.interp(grid, times, lead) for lead in values.T])
    speed = np.linalg.norm(
        gaussian_filter1d(regular, _SMOOTHING, axis=0, order=1, mode="nearest"), axis=1
    )
    # The median over two-second pieces keeps one artefact from setting the level.
    level = np.median([piece.max() for piece in np.array_split(speed, 1 + len(speed) // 2000)])
    peaks = find_peaks(speed, height=_WEAKEST * level, distance=_REFRACTORY)[0]
    if not len(peaks) or level < 3 * np.percentile(speed, 20):
        raise InputError("No QRS complex stands out in the ECG. Give its window yourself.")
    spans: list[tuple[int, int, float]] = []
    for peak in peaks:
        start, end = _span(speed, peak)
        if spans and start - spans[-1][1] < _T_WAVE and speed[peak] < _T_SPEED * spans[-1][2]:
            continue
        if spans and start <= spans[-1][1] and end - spans[-1][0] <= _WIDEST_QRS:
            earlier = spans.pop()
            spans.append((earlier[0], max(end, earlier[1]), max(speed[peak], earlier[2])))
        elif spans or start > _T_WAVE or speed[peak] > _T_SPEED * level:
            spans.append((start, end, speed[peak]))
    whole = [span for span in spans if span[0] > 0 and span[1] < len(speed)]
    return [
        Complex(max(times[0] + start - _MARGIN, times[0]), min(times[0] + end + _MARGIN, times[-1]))
        for start, end, _ in whole or [max(spans, key=lambda span: span[2])]
    ]


def _span(speed: Array, peak: int) -> tuple[int, int]:
    """From the last calm before a peak to the first after it."""
    first = max(peak - 500, 0)
    around, peak = speed[first : peak + 500], peak - first
    noise = min(2 * np.percentile(around, 20), 0.2 * around[peak])
    padded = np.pad(
        around < max(_QUIET_LEVEL * around[peak], noise), _QUIET_TIME, constant_values=True
    )
    calm = np.convolve(padded, np.ones(_QUIET_TIME), "valid") == _QUIET_TIME
    start = np.flatnonzero(calm[: peak + 1])[-1]  # calm[i]: quiet for long enough before i.
    return first + start, first + peak + np.flatnonzero(calm[peak + _QUIET_TIME :])[0]


def _is_one_complex(values: Array) -> bool:
    """Whether the leads leave their baseline once, and for most of the record."""
    size = np.linalg.norm(values - np.median(values[: 1 + len(values) // 50], axis=0), axis=1)
    first, last = np.flatnonzero(size >= _PLAINLY_ACTIVE * size.max())[[0, -1]]
    quiet = np.mean(size[first : last + 1] < _ISOELECTRIC * size.max())
    return bool(last - first > _MOSTLY * len(size) and quiet < _LEAST_ST)
