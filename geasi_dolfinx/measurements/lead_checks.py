"""Leads that cannot be right, told from the record alone."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.leads import STANDARD, name_key, name_keys
from geasi_dolfinx.measurements.cleaning import without_hum, without_spikes
from geasi_dolfinx.notes import GRAVE, warn

_RAIL_TIME, _RAIL_SAMPLES = 10.0, 4  # The least stay at a lead's extreme, in ms and in samples.
_RAIL_STEP = 0.04  # Of its range: a round peak reaches its top by smaller steps.
_HUGE = 3.0  # Times the median lead's range, or its noise.
# The share of a lead's deviation that changes from sample to sample.
_SMOOTH, _ROUGH, _ALL_ROUGH = 0.25, 0.6, 0.9
_LOCKED, _UNLOCKED = 3.0, 1.4  # How much faster a lead changes in complexes than between them.
_LONG, _BLURS = 600.0, (4.0, 12.0)  # ms. A weak lead's complexes show only at the wider blur.
_EINTHOVEN = 0.3  # Of the limb leads' RMS: the most by which they may contradict each other.
_LIMBS = {
    name_key(name): [w.get("LA", 0), w.get("LL", 0)] for name, w in list(STANDARD.items())[:6]
}


def usable_leads(times: Array, values: Array, names: Sequence[str]) -> Array:
    """Which leads are neither flat, railed, nor only noise. The others are named in a warning."""
    spans = np.ptp(values, axis=0)
    faults = np.where(spans > 0, "", "flat").astype(object)
    if len(times) > 2 * _RAIL_SAMPLES and spans.any():
        for k in np.flatnonzero(spans):
            faults[k] = "railed" * _is_railed(
                times, values[:, k], float(np.median(spans[spans > 0]))
            )
        if len(alive := np.flatnonzero(faults == "")) > 2:
            cleaned = without_hum(times, without_spikes(times, values[:, alive])[0])[0]
            faults[alive[_only_noise(times, cleaned)]] = "only noise"
    if np.mean(faults == "railed") > 0.5:
        warn(
            "Most leads are clipped at their peaks, so the fit cannot match them there. Record "
            "with less gain."
        )
        faults[faults == "railed"] = ""
    for fault in dict.fromkeys(filter(None, faults)):
        listed = ", ".join(np.array(names)[faults == fault])
        if fault == "flat":
            warn("Flat leads were left out of the fit: %s.", listed)
        else:
            warn(
                "These leads are %s, as from a loose electrode, and were left out: %s.",
                fault,
                listed,
            )
    return np.asarray(faults == "", dtype=bool)


def _is_railed(times: Array, lead: Array, usual_span: float) -> bool:
    span = np.ptp(lead)
    for extreme in lead.min(), lead.max():
        on = np.abs(lead - extreme) <= 1e-3 * span
        starts, ends = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2).T
        stays = (ends - starts >= _RAIL_SAMPLES) & (times[ends - 1] - times[starts] >= _RAIL_TIME)
        steps = np.abs(
            lead[np.append(starts[stays] - 2, ends[stays] + 1).clip(0, len(lead) - 1)] - extreme
        )
        # A lead that only rises, or only falls, rests at one extreme.
        is_baseline = abs(lead[0] - extreme) < 0.05 * span and (
            span < _HUGE * usual_span or abs(extreme) < 0.05 * span
        )
        if not is_baseline and (
            (steps > _RAIL_STEP * span).any() or np.any(times[ends - 1] - times[starts] > _LONG / 2)
        ):
            return True
    return False


def _only_noise(times: Array, values: Array) -> Array:
    noise = np.diff(values, 2, axis=0).std(axis=0) / np.sqrt(6)
    is_loud = noise > _HUGE * np.median(noise)  # A weak lead is no noisier than the others.
    if np.ptp(times) < _LONG:
        rough = noise / values.std(axis=0).clip(min=1e-300)
        return ((is_loud & (rough > _ROUGH)) | (rough > _ALL_ROUGH)) & (np.median(rough) < _SMOOTH)
    sharp, blurred = (_locking(times, values, blur) for blur in _BLURS)
    return (sharp < _UNLOCKED) & (is_loud | (blurred < _UNLOCKED)) & (np.median(sharp) > _LOCKED)


def _locking(times: Array, values: Array, blur: float) -> Array:
    """How much faster each lead changes in complexes than between them, at a blur in ms."""
    from scipy.ndimage import gaussian_filter1d

    blur = max(blur / np.median(np.diff(times)), 0.5)
    squares = gaussian_filter1d(values, blur, axis=0, order=1, mode="nearest") ** 2
    together = np.median(squares / squares.mean(axis=0).clip(min=1e-300), axis=1)
    together = gaussian_filter1d(together, 3 * blur)
    active, calm = together >= np.percentile(together, 90), together <= np.median(together)
    return np.sqrt(squares[active].mean(axis=0) / squares[calm].mean(axis=0).clip(min=1e-300))


def consistent_limb_leads(values: Array, names: Sequence[str]) -> Array:
    """Which leads to keep. Any two limb leads fix the other four, so wrong labels show."""
    keys, kept = name_keys(names), np.ones(len(names), dtype=bool)
    limbs = [k for k, key in enumerate(keys) if key in _LIMBS]
    leads = values - values.mean(axis=0)

    def contradiction(chosen: Sequence[int]) -> float:
        axes = np.array([_LIMBS[keys[k]] for k in chosen], dtype=float)
        left = leads[:, chosen] - leads[:, chosen] @ axes @ np.linalg.pinv(axes)
        return float(
            np.sqrt(
                np.sum(left**2) / (len(chosen) - 2) / np.mean(leads[:, limbs] ** 2) / len(leads)
            )
        )

    if len(limbs) < 3 or not leads[:, limbs].any() or contradiction(limbs) < _EINTHOVEN:
        return kept
    subsets = (min(combinations(limbs, n), key=contradiction) for n in range(len(limbs) - 1, 2, -1))
    agreeing = next((s for s in subsets if contradiction(s) < _EINTHOVEN / 3), ())
    wrong = [k for k in limbs if k not in agreeing]
    plain = [k for k in limbs if keys[k] in ("i", "ii", "iii")]
    fault = (
        "III is not II - I"
        if len(plain) == 3 and contradiction(plain) > _EINTHOVEN / 3
        else "aVR, aVL and aVF do not follow from I and II"
    )
    kept[wrong] = len(wrong) == len(names)
    warn(
        "The limb leads contradict each other: %s. Check the labels and the signs of %s%s.",
        *(fault, ", ".join(names[k] for k in wrong), ", which were left out" * (not kept.all())),
        rank=GRAVE,
    )
    return kept
