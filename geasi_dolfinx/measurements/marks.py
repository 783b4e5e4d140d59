"""Where a beat's QRS begins and ends, and where its T wave ends, over all leads together."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.measurements.window import derivative


class Marking(NamedTuple):
    """When the leads count as active. Shares are of the complex's peak, and times in ms."""

    blur: float = 3.0  # Of their speed. Their bend has twice this.
    core: int = 70  # Either side of the middle, where those peaks are read.
    # A QRS begins where their speed or their bend exceeds these shares,
    onset: tuple[float, float] = (0.03, 0.06)
    end: tuple[float, float] = (0.12, 0.06)  # and ends where neither does. An ST segment may slope.
    still: float = 0.025  # Of their speed: below this they are at rest.
    rest: tuple[int, int] = (8, 1)  # The most of that which a complex has at each end.
    rise: int = 20  # Over this, the direction of a slow start is read.
    far: float = 0.55  # It goes on in any case, while they are so far from where they began.
    noise: float = 2.2  # Times what is usual round the complex: the least that counts.
    spreads: float = 1.5  # Of the speed in time. Beyond the core and these, ever more is asked.
    calm: float = 2.0  # A calm ms outweighs up to so many active ones.
    pauses: tuple[float, float] = (7.0, 12.0)  # So much calm ends the search, before and after.
    margins: tuple[int, int] = (6, 12)
    evening: float = 0.15  # Of the largest lead: what is added to each one's size, for its weight.
    t_blur: float = 14.0
    t_start: int = 50  # After the QRS.
    t_reach: int = 110  # After the T wave's steepest return: the far corner of the trapezium.
    last_limb: float = 0.5  # Of its steepest slope: the least of a later one that still counts.


MARKING = Marking()


def qrs_marks(beat: Array, middle: int) -> tuple[int, int]:
    """The first and the last row of a QRS, in leads at one sample a ms.

    Each end lies where the activity, counted from the middle, most outweighs the calm. So the turn
    before a late R wave is bridged, and the segment before a P or a T wave is not.
    """
    core = slice(max(middle - MARKING.core, 0), middle + MARKING.core)
    sizes = np.ptp(beat[core], axis=0)
    beat = beat / (sizes + MARKING.evening * sizes.max() + 1e-300)
    speed, bend = (
        np.linalg.norm(derivative(beat, order * MARKING.blur, order), axis=1) for order in (1, 2)
    )
    peak = core.start + int(speed[core].argmax())
    offsets = np.arange(len(beat)) - middle
    weights = speed**2 * (np.abs(offsets) < 2 * MARKING.core) + 1e-300
    usual = MARKING.core + MARKING.spreads * np.sqrt(np.average(offsets**2, weights=weights))
    remoteness = 1 + (offsets / usual) ** 4

    def activity(shares: tuple[float, float], near: slice) -> Array:
        floors = (
            max(share * own[core].max(), MARKING.noise * np.percentile(own[near], 20), 1e-300)
            for share, own in zip(shares, (speed, bend), strict=True)
        )
        return np.maximum(speed / next(floors), bend / next(floors)) / remoteness

    def reach(active: Array, pause: float) -> int:
        gains = np.cumsum(np.log(active + 1e-9).clip(-1, 1 / MARKING.calm))
        is_over = np.append(np.maximum.accumulate(gains) - gains > pause, True)
        return int(gains[: is_over.argmax()].argmax())

    before = activity(MARKING.onset, slice(max(middle - 250, 0), middle + 1))
    start = peak - reach(before[peak::-1], MARKING.pauses[0])
    size = np.linalg.norm(beat - beat[start], axis=1)
    far = (size / (MARKING.far * size[core].max() + 1e-300)) ** 4
    after = activity(MARKING.end, slice(middle, middle + 400))
    returned = middle + np.argmax(far[middle:] < 1) if (far[middle:] < 1).any() else middle
    after[peak:returned] = np.maximum(after, far)[peak:returned]
    end = peak + reach(after[peak:], MARKING.pauses[1])
    start, end = max(start - MARKING.margins[0], 0), min(end + MARKING.margins[1], len(beat) - 1)
    # Blurred, a sudden start or end shows as a bend well beyond where the leads move.
    calm = np.percentile(speed[max(middle - 250, 0) : middle + 400], 35)
    still = min(max(MARKING.still * speed[peak], MARKING.noise * calm), speed[peak])
    moving = start + np.flatnonzero(speed[start : end + 1] >= still)
    start, end = max(start, moving[0] - MARKING.rest[0]), min(end, moving[-1] + MARKING.rest[1])
    return _foot(beat, int(start), MARKING.onset[0] * speed[peak]), int(end)


def _foot(beat: Array, start: int, least: float) -> int:
    """Back down a slow start that noise has hidden. Along its own direction, there is less."""
    rise = beat[start : start + MARKING.rise].mean(axis=0) - beat[max(start - MARKING.rise, 0)]
    slope = derivative(beat[: start + 1] @ rise, 2 * MARKING.blur) / (np.linalg.norm(rise) or 1.0)
    return int(np.flatnonzero(slope < least / 2).max(initial=0)) if slope[-1] > least / 2 else start


def t_wave_end(beat: Array, start: int, end: int, last: int) -> int | None:
    """The row at which the T wave's return flattens out, if that is before row ``last``."""
    from scipy.signal import find_peaks

    first = end + MARKING.t_start
    if last - first < MARKING.t_reach:
        return None
    after = beat[end : last + 1]
    level, slopes = (derivative(after, MARKING.t_blur, order) for order in (0, 1))
    offsets = level - (beat[start] + level[-1]) / 2
    is_returning = np.sum(slopes * offsets, axis=1) < 0
    speed = (np.linalg.norm(slopes, axis=1) * is_returning)[MARKING.t_start : -MARKING.t_start // 2]
    peaks = find_peaks(speed)[0]
    if not len(peaks):
        return None
    steepest = MARKING.t_start + peaks[speed[peaks] >= MARKING.last_limb * speed[peaks].max()][-1]
    # The corner is where a trapezium between the steepest point and a late one is largest.
    fallen = (level[steepest : steepest + MARKING.t_reach] - level[steepest]) @ slopes[steepest]
    return end + int(steepest + np.argmax(fallen * (2 * len(fallen) - np.arange(len(fallen)))))
