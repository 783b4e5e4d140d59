"""Finding the QRS complex in a beat or a strip."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError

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
_HALF_BEAT = 150  # ms round a QRS, over which beats are compared.


def find_qrs(times: Array, values: Array) -> tuple[float, float]:
    """The start and end of the most typical QRS: where the leads together change fast."""
    if times[-1] - times[0] <= _QRS_ONLY:
        return float(times[0]), float(times[-1])
    if times[-1] - times[0] <= _WIDEST_QRS and _is_one_complex(values):
        return float(times[0]), float(times[-1])
    from scipy.ndimage import gaussian_filter1d  # Slow to import, and seldom needed.
    from scipy.signal import find_peaks

    if np.median(np.diff(times)) > 20:
        raise InputError("The ECG's samples are more than 20 ms apart. Check its time unit.")
    grid = np.arange(times[0], times[-1])
    regular = np.column_stack([np.interp(grid, times, lead) for lead in values.T])
    slopes = gaussian_filter1d(regular, _SMOOTHING, axis=0, order=1, mode="nearest")
    speed = np.linalg.norm(slopes, axis=1)
    # The median over two-second pieces keeps one artefact from setting the level.
    level = np.median([piece.max() for piece in np.array_split(speed, 1 + len(speed) // 2000)])
    peaks = find_peaks(speed, height=0.5 * level, distance=250)[0]
    if not len(peaks) or level < 3 * np.percentile(speed, 20):
        raise InputError("No QRS complex stands out in the ECG. Give its window yourself.")
    peak = _most_typical(peaks, slopes)

    around = speed[max(peak - 500, 0) : peak + 500]
    noise = min(2 * np.percentile(around, 20), 0.2 * speed[peak])
    quiet = speed < max(_QUIET_LEVEL * speed[peak], noise)
    padded = np.pad(quiet, _QUIET_TIME, constant_values=True)
    calm = np.convolve(padded, np.ones(_QUIET_TIME), "valid") == _QUIET_TIME
    start = np.flatnonzero(calm[: peak + 1])[-1]  # calm[i]: quiet for long enough before i.
    end = peak + np.flatnonzero(calm[peak + _QUIET_TIME :])[0]
    return max(times[0] + start - _MARGIN, times[0]), min(times[0] + end + _MARGIN, times[-1])


def _is_one_complex(values: Array) -> bool:
    """Whether the leads leave their baseline once, and for most of the record."""
    size = np.linalg.norm(values - np.median(values[: 1 + len(values) // 50], axis=0), axis=1)
    first, last = np.flatnonzero(size >= _PLAINLY_ACTIVE * size.max())[[0, -1]]
    quiet = np.mean(size[first : last + 1] < _ISOELECTRIC * size.max())
    return bool(last - first > _MOSTLY * len(size) and quiet < _LEAST_ST)


def _most_typical(peaks: Array, slopes: Array) -> int:
    whole = peaks[(peaks >= _HALF_BEAT) & (peaks < len(slopes) - _HALF_BEAT)]
    if not len(whole):
        return int(peaks[np.linalg.norm(slopes[peaks], axis=1).argmax()])
    beats = np.array([slopes[peak - _HALF_BEAT : peak + _HALF_BEAT] for peak in whole])
    return int(whole[((beats - np.median(beats, axis=0)) ** 2).sum(axis=(1, 2)).argmin()])
