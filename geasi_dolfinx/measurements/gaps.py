"""Samples with no value, and leads that were not recorded together."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.notes import warn

_STRIP = 600.0  # ms. A lead with a shorter signal is a fragment, and no column of a printout.
_STEP = 40.0  # ms: the pieces in which a lead's activity is told.
_SEVERAL_BEATS = 40  # Pieces.
_PEAKED = 0.6  # Of a lead's activity: what lies in the most active seventh of the pieces.
_CAPPED = 96  # Per cent.
_JUMP, _BEFORE_JUMP = 3.0, 20  # Times the largest of so many steps before it.
_TOGETHER = 0.3  # The correlation of activity. Leads of one instant have about 0.9.


def require_simultaneous(times: Array, values: Array, names: Sequence[str]) -> None:
    """Refuse leads that follow one another, as on a printout, on one clock or each on its own."""
    changes = np.abs(np.diff(values, axis=0)) > 0
    if not changes.any():
        return
    starts = times[changes.argmax(axis=0)]
    ends = times[len(changes) - changes[::-1].argmax(axis=0)]
    own = np.flatnonzero(changes.any(axis=0) & (ends - starts > _STRIP))
    if len(own) and ends[own].min() <= starts[own].max() + _STEP:
        first, last = own[ends[own].argmin()], own[starts[own].argmax()]
        raise InputError(
            f"The leads were not recorded at the same time: {names[first]} ends at "
            f"{ends[first]:g} ms, and {names[last]} begins at {starts[last]:g} ms, as on a "
            "printout. Export the simultaneous record, or choose one column's --window."
        )
    if len(groups := _beating_apart(times, values)) > 1:
        listed = " and ".join(", ".join(names[k] for k in group) for group in groups[:2])
        raise InputError(
            f"The leads were not recorded at the same time: the beats of {listed} do not "
            "coincide. Export the simultaneous record, or choose one group with --leads."
        )


def _beating_apart(times: Array, values: Array) -> list[Array]:
    """Groups of three leads or more, each with sharp beats at times of its own."""
    pieces = ((times[1:] - times[0]) / _STEP).astype(int)
    if not _SEVERAL_BEATS <= pieces[-1] <= len(pieces):
        return []
    slopes = np.nan_to_num(np.diff(values, axis=0)) ** 2
    activity = np.array([np.convolve(np.bincount(pieces, s), [1, 2, 1], "same") for s in slopes.T])
    # One artefact, such as a step as the recorder settles, must not outweigh all beats.
    activity = np.minimum(activity, np.percentile(activity, _CAPPED, axis=1, keepdims=True))
    busiest = np.sort(activity, axis=1)[:, -(activity.shape[1] // 7) :]
    leads = np.flatnonzero(busiest.sum(axis=1) > _PEAKED * activity.sum(axis=1))
    if len(leads) < 2:
        return []
    count, labels = connected_components(np.corrcoef(activity[leads]) > _TOGETHER)
    return [leads[labels == k] for k in range(count) if np.sum(labels == k) > 2]


def mostly_known(known: Array, names: Sequence[str]) -> Array:
    """Which leads have values for most of the samples that any has. The others are named."""
    kept = known.sum(axis=0) > known.any(axis=1).sum() / 2
    if kept.any() and not kept.all():
        listed = ", ".join(np.array(names)[~kept])
        warn("These signals of the ECG are mostly empty, and were left out: %s.", listed)
    return kept if kept.any() else ~kept


def bridged(times: Array, values: Array) -> Array:
    """With straight lines across the gaps, so that filters can run. They are never fitted."""
    values = values.copy()
    for lead in values.T:
        if (gaps := np.isnan(lead)).any():
            lead[gaps] = 0.0 if gaps.all() else np.interp(times[gaps], times[~gaps], lead[~gaps])
    return values


def require_no_gap(times: Array, known: Array, names: Sequence[str]) -> None:
    """Refuse a gap in the samples that are to be fitted."""
    if not known.all():
        sample, lead = np.argwhere(~known)[0]
        raise InputError(
            f"Lead {names[lead]} has no value at {times[sample]:g} ms, which is in the complex to "
            "be fitted. Choose another --beat or --window, or leave the lead out with --leads."
        )


def without_padding(times: Array, values: Array) -> Array:
    """With no value in a closing run that all leads jump to, and then keep."""
    is_changed = (values != values[-1]).any(axis=1)
    last = len(values) - 1 - int(is_changed[::-1].argmax())
    if not (is_changed.any() and 2 < last < len(values) - 2 and np.isfinite(values[-1]).all()):
        return values
    steps = np.linalg.norm(np.diff(values[max(last - _BEFORE_JUMP, 0) : last + 2], axis=0), axis=1)
    if not steps[-1] > _JUMP * steps[:-1].max():
        return values
    warn("The ECG is only padding after %g ms, which was left out.", times[last], topic="Padding")
    return np.where((np.arange(len(values)) > last)[:, None], np.nan, values)
