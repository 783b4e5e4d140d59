"""The mean of a shape's beats: its complex, and the part after that which holds its T wave."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.measurements.beats import LIKENESS, Shape, robust_mean
from geasi_dolfinx.measurements.window import Complex


class Following(NamedTuple):
    """What is averaged, in ms; and what counts as a T wave."""

    around: float = 60.0  # The QRS, on each side.
    after: float = 20.0  # The QRS's end.
    longest: float = 480.0  # From there, if the T wave's end is not known,
    beyond: float = 40.0  # and else so far beyond that.
    shortest: float = 120.0
    step: float = 4.0
    level: float = 10.0  # Before the QRS, where the baseline is read.
    faintest: float = 0.03  # Of the QRS's size.


FOLLOWING = Following()


class TWave(NamedTuple):
    """Samples' times in ms, and the leads in mV from the level before the QRS, a column each."""

    times: Array
    values: Array


def read_at(times: Array, values: Array, at: Array) -> Array:
    """The leads at times of any shape, along a further axis."""
    first, last = np.searchsorted(times, [at.min(), at.max()])
    part = slice(max(first - 1, 0), last + 1)
    return np.stack([np.interp(at, times[part], lead) for lead in values[part].T], axis=-1)


def _shifts(shape: Shape) -> Array:
    """From the beat that stands for all, which is the middle one, to each."""
    return np.subtract(shape.middles, shape.middles[(len(shape.middles) - 1) // 2])


def averaged(times: Array, values: Array, shape: Shape) -> tuple[Array, Complex]:
    """The record with one of the shape's beats replaced by the mean of all; and its complex."""
    shifts = _shifts(shape)
    start, end = np.clip(shape.complexes[np.abs(shifts).argmin()], times[0], times[-1]).tolist()
    if len(shifts) > 1:
        near = (start - FOLLOWING.around <= times) & (times <= end + FOLLOWING.around)
        values = values.copy()
        values[near] = robust_mean(read_at(times, values, shifts[:, None] + times[near]))
    return values, Complex(start, end)


def t_wave_of(
    times: Array, values: Array, shape: Shape, window: tuple[float, float], every: Array
) -> TWave | None:
    """On the clock of ``window``; nothing if it is flat. ``every`` has all beats' middles."""
    (start, end), shifts = window, _shifts(shape)
    gaps = np.append(every, np.inf)[np.searchsorted(every, shape.middles, "right")] - shape.middles
    ends = np.minimum(start + (1 - LIKENESS.before_next) * gaps, times[-1] - shifts)
    first = end + FOLLOWING.after
    last = first + FOLLOWING.longest
    if shape.t_end is not None:
        last = start - shape.onset + shape.t_end + FOLLOWING.beyond
    last = min(np.percentile(ends, 50, method="higher"), last)
    if last - first < FOLLOWING.shortest:
        return None
    samples, shifts = np.arange(first, last, FOLLOWING.step), shifts[ends >= last]
    near = np.linspace(-0.5, 0.5, 5) * FOLLOWING.step
    levels = read_at(times, values, shifts[:, None] + start - np.arange(FOLLOWING.level))
    beats = read_at(times, values, (shifts[:, None] + samples)[..., None] + near).mean(axis=2)
    mean = robust_mean(beats - levels.mean(axis=1, keepdims=True))
    qrs = values[(start <= times) & (times <= end)]
    spans = (
        np.linalg.norm(np.subtract(*np.percentile(part, [95, 5], axis=0))) for part in (mean, qrs)
    )
    return TWave(samples, mean) if next(spans) > FOLLOWING.faintest * next(spans) else None
