"""The part of an ECG that is fitted: cleaned, cut to one complex, and with its leads weighed."""

from typing import Any

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.fields import AnyLeads
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.measurements.beats import Shape
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.measurements.long import Excerpt, Recording, excerpt_of
from geasi_dolfinx.measurements.record import Record, prepare
from geasi_dolfinx.notes import warn

_FEWEST_SAMPLES = 8
_WEAKEST_LEAD = 0.1  # A lead is weighted as if its RMS were at least this part of the largest.
_SMOOTHING = (8.0, 4.0, 2.0, 1.5)  # In ms, for a QRS of _TYPICAL_QRS or longer.
_TYPICAL_QRS = 50.0


class KnownECG(ECG):
    """An ECG of which more is known than its samples.

    Attributes:
        shapes: The beats of the long record that it is an excerpt of.
        record: Its complex, if that has been found already.
    """

    shapes: list[Shape] | None = None
    record: Record | None = None

    @classmethod
    def of(cls, excerpt: Excerpt, leads: AnyLeads, **options: Any) -> "KnownECG":
        """With the ``options`` of an ``ECG``."""
        ecg = cls(excerpt.times, excerpt.signals, leads, **options)
        ecg.shapes = excerpt.shapes
        return ecg


def record_of(data: ECG) -> Record:
    """An ECG's leads, cleaned, and the complex that it asks for."""
    if isinstance(data, KnownECG):
        excerpt = Excerpt(data.times, data.signals, data.shapes)
        return data.record or prepare(excerpt, data.window, data.beat)
    excerpt = excerpt_of(Recording.of(data.times, data.signals), data.window, data.beat)
    return prepare(excerpt, data.window, data.beat)


class QRS:
    """One complex, with no model beside it. Its first sample is its baseline.

    Attributes:
        record: The whole record, as it was cleaned.
        times: The samples in the window, in ms.
        names: The leads that are not flat there.
        measured: Their values in mV, shaped (samples, leads).
        lead_weights: 1/RMS of each lead.
        stages: The widths of smoothing that a descent goes through, in ms.
    """

    def __init__(self, data: ECG) -> None:
        self.data = data
        self.record = record = record_of(data)
        start, end = self.record.window
        inside = (start <= record.times) & (record.times <= end)
        if inside.sum() < _FEWEST_SAMPLES:
            raise InputError(
                f"The window {start:g} to {end:g} ms holds {inside.sum()} of the ECG's samples, "
                f"which run from {data.times[0]:g} to {data.times[-1]:g} ms. Give one with at "
                f"least {_FEWEST_SAMPLES}."
            )
        require_within(int(inside.sum()), "samples in the window", "The ECG")
        self.times = record.times[inside]
        self.measured = self.record.values[inside]
        size = np.sqrt(np.mean((self.measured - self.measured[0]) ** 2, axis=0))
        if not size.any():
            raise InputError("Every lead of the ECG is flat in the window. Give another window.")
        names = np.array(self.record.names)
        if not size.all():
            warn("Flat leads were left out of the fit: %s.", ", ".join(names[size == 0]))
        if np.ptp(self.times) < 2 * data.parameters.upstroke_time:
            raise InputError(f"The ECG lasts only {np.ptp(self.times):g} ms. Give its times in ms.")
        self.measured = self.measured[:, size > 0]
        self.names = tuple(names[size > 0].tolist())
        size = size[size > 0]
        self.lead_weights = 1 / np.maximum(size, _WEAKEST_LEAD * size.max())
        energy = np.cumsum((((self.measured - self.measured[0]) / size) ** 2).sum(axis=1))
        duration = np.ptp(np.interp([0.005, 0.995], energy / energy[-1], self.times))
        shrink = min(max(duration, data.parameters.upstroke_time) / _TYPICAL_QRS, 1.0)
        self.stages = tuple(float(width * shrink) for width in _SMOOTHING)
