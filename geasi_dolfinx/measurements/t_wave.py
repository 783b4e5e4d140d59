"""The part of a record that follows a QRS, and holds its T wave."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.measurements.beats import Shape, read_at
from geasi_dolfinx.measurements.window import Complex


class Following(NamedTuple):
    """Where a T wave is sought, in ms; and what counts as one."""

    after: float = 20.0  # The QRS's end.
    longest: float = 480.0  # From there.
    before: float = 0.22  # Of the time to the next beat: its P wave lies in this last part.
    shortest: float = 120.0
    step: float = 4.0
    level: float = 10.0  # Before the QRS, where the baseline is read.
    faintest: float = 0.03  # Of the QRS's size.


FOLLOWING = Following()


class TWave(NamedTuple):
    """Samples' times in ms, and the leads in mV from the level before the QRS, a column each."""

    times: Array
    values: Array


def t_wave_of(
    times: Array, values: Array, shape: Shape, window: Complex, starts: Array
) -> TWave | None:
    """The mean over the beats of one shape, on the clock of ``window``; nothing if it is flat.

    ``starts`` are those of all the record's complexes.
    """
    shifts = np.subtract(shape.middles, shape.middles[shape.central])
    own = np.array([found.start for found in shape.complexes])
    gaps = np.append(starts, np.inf)[np.searchsorted(starts, own, side="right")] - own
    ends = np.minimum(window.start + (1 - FOLLOWING.before) * gaps, times[-1] - shifts)
    first = window.end + FOLLOWING.after
    last = min(np.percentile(ends, 50, method="higher"), first + FOLLOWING.longest)
    if last - first < FOLLOWING.shortest:
        return None
    samples = np.arange(first, last, FOLLOWING.step)
    before = window.start - np.arange(FOLLOWING.level)
    near = np.linspace(-0.5, 0.5, 5) * FOLLOWING.step
    beats = [
        read_at(times, values, samples[:, None] + near + shift).mean(axis=1)
        - read_at(times, values, before + shift).mean(axis=0)
        for shift in shifts[ends >= last]
    ]
    mean = np.mean(beats, axis=0)
    qrs = values[(window.start <= times) & (times <= window.end)]
    spans = (
        np.linalg.norm(np.subtract(*np.percentile(part, [95, 5], axis=0))) for part in (mean, qrs)
    )
    return TWave(samples, mean) if next(spans) > FOLLOWING.faintest * next(spans) else None
