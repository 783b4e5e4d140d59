"""Taking pacing spikes, mains hum and baseline wander out of a record.

Each step gives the leads and what it removed; a record without that fault comes back as it is.
SciPy's modules are loaded late, as they are slow to import and a map needs none of them.
"""

import numpy as np

from geasi_dolfinx.arrays import Array

type Cleaned = tuple[Array, str | None]

_SHORTEST = 60.0  # ms. A shorter record may be a rodent's, whose whole QRS is like a spike.
_COARSEST = 5.0  # ms between samples: beyond it, neither a spike nor hum is resolved.
_SPIKE, _RECHARGE = 8.0, 8.0  # ms: the widest, and the tail of the other sign that follows it.
# Of the leads' size. A small one must stand on level ground.
_SMALL_SPIKE, _LARGE_SPIKE = 0.04, 1.0
_RINGING, _RINGS = 30.0, 0.01  # ms either side of a spike; and of its size.
_ABOVE_NOISE = 8.0
_MAINS, _DRIFT = (50.0, 60.0), np.linspace(-1, 1, 41)  # Hz.
# ms: a blur that hum does not survive; and one over which hum is steady.
_SLOW, _STEADY = 10.0, 300.0
_QUIET = 65  # Percent of the samples: those in which the leads change least.
_HUM_SHARE = (0.6, 0.2)  # Of their fast part, in one complex and in a longer record.
_LONG = 500.0  # ms.
_FAINT = 0.004  # Of the leads' size: fainter hum is left.
_LOOKED_AT = 4000  # Samples, for the frequency.
_WANDER = 0.015  # Of the leads' size, in 100 ms: a slower drift does a complex no harm.
_LEVEL = 16.0  # ms before a complex, over which the baseline is read.


def _step(times: Array) -> float:
    """The time between samples; infinite if the record is too short or coarse to clean."""
    step = float(np.median(np.diff(times))) if np.ptp(times) >= _SHORTEST else np.inf
    return step if step <= _COARSEST else np.inf


def _size(values: Array) -> float:
    return float(np.linalg.norm(np.ptp(values, axis=0)))


def without_spikes(times: Array, values: Array) -> tuple[Array, Array]:
    """Bridge what a median filter shows to be a brief and large excursion; and give its times."""
    if np.isinf(step := _step(times)):
        return values, times[:0]
    from scipy.ndimage import binary_dilation, maximum_filter1d, median_filter

    reach = max(int(_SPIKE / step), 1)
    level = np.column_stack(
        [median_filter(lead, 2 * reach + 1, mode="mirror") for lead in values.T]
    )
    excess, size = np.linalg.norm(values - level, axis=1), _size(level)
    # The beat that a spike starts follows it closely, so the ground is mostly that before it.
    rows = np.arange(len(level))
    ground = np.max(
        [
            np.linalg.norm(level[(rows + lag).clip(0, rows[-1])] - level, axis=1)
            for lag in (-2 * reach, -reach, reach)
        ],
        axis=0,
    )
    noise = np.percentile(excess, 75)
    small = (excess > _SMALL_SPIKE * size) & (excess > 4 * ground)
    spikes = (excess > _ABOVE_NOISE * noise) & (small | (excess > _LARGE_SPIKE * size))
    if not spikes.any():
        return values, times[:0]
    # A recorder's filter makes a large spike ring, before it and after.
    largest = maximum_filter1d(excess * spikes, 1 + 2 * int(_RINGING / step))
    rings = (largest > 0) & (excess > np.maximum(_RINGS * largest, _SMALL_SPIKE * size))
    spikes = binary_dilation(spikes | rings, iterations=max(reach // 4, 1))
    spikes = np.convolve(spikes, np.ones(1 + int(_RECHARGE / step)))[: len(times)] > 0
    if spikes.mean() > 0.25:
        return values, times[:0]
    bridged = np.column_stack(
        [np.interp(times, times[~spikes], lead[~spikes]) for lead in values.T]
    )
    runs = np.flatnonzero(np.diff(spikes, prepend=False, append=False)).reshape(-1, 2)
    peaks = [start + excess[start:end].argmax() for start, end in runs]
    return bridged, times[[row for row in peaks if reach < row < len(times) - reach]]


def without_hum(times: Array, values: Array) -> Cleaned:
    """Subtract the hum that is measured between complexes. A notch filter would ring in them."""
    if np.isinf(step := _step(times)):
        return values, None
    from scipy.ndimage import gaussian_filter1d

    slow = gaussian_filter1d(values, _SLOW / step, axis=0, mode="nearest")
    speed = gaussian_filter1d(np.linalg.norm(np.gradient(slow, axis=0), axis=1), _SLOW / step)
    quiet = speed <= np.percentile(speed, _QUIET)
    fast, first = (values - slow) * quiet[:, None], slice(_LOOKED_AT)
    tried = np.add.outer(_MAINS, _DRIFT).ravel()
    phases = np.outer(2 * np.pi * tried / 1000, times[first] - times[0]).astype(np.float32)
    power = (np.cos(phases) @ fast[first]) ** 2 + (np.sin(phases) @ fast[first]) ** 2
    energy = 2 * power / max(quiet[first].sum(), 1)
    # Hum may be in one lead alone.
    strong = energy > _HUM_SHARE[int(np.ptp(times) > _LONG)] * (fast[first] ** 2).sum(axis=0)
    energy = (energy * strong).sum(axis=1)
    if (
        energy.max() <= (_FAINT * _size(slow)) ** 2 * quiet[first].sum()
        or np.ptp(times) < 2 * _SHORTEST
    ):
        return values, None
    mains = tried[energy.argmax()]
    weight = gaussian_filter1d(1.0 * quiet, _STEADY / step).clip(min=1e-9)[:, None]
    for frequency in (f for f in mains * np.arange(1, 4) if f < 450 / step):
        wave = np.exp(2j * np.pi * frequency * times / 1000)[:, None]
        values = (
            values
            - 2 * (gaussian_filter1d(fast / wave, _STEADY / step, axis=0) / weight * wave).real
        )
    return values, f"{round(mains, -1):g} Hz hum"


def without_wander(times: Array, values: Array, onsets: Array) -> Cleaned:
    """Subtract a spline through the levels before the complexes that start at ``onsets``.

    With one complex, the level at the record's end serves too.
    """
    from scipy.interpolate import CubicSpline

    knots = onsets if len(onsets) > 1 else np.append(onsets, times[-1])
    spans = np.searchsorted(times, [knots - _LEVEL, knots], side="right").T
    levels = np.array([values[min(a, b - 1) : b].mean(axis=0) for a, b in spans])
    baseline = CubicSpline(knots, levels, bc_type="natural")(
        times.clip(knots[0] - _LONG, knots[-1] + _LONG / 2)
    )
    drift = 100 * np.linalg.norm(np.diff(levels, axis=0), axis=1) / np.diff(knots)
    if np.percentile(drift, 80) < _WANDER * _size(values - baseline):
        return values, None
    return values - baseline, "baseline wander"
