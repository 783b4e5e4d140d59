"""Faults of wiring, which show only beside the model: the record, rewired, fits far better."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.leads import STANDARD, name_keys, standard_weights
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import GRAVE, warn

_ELECTRODES = list(dict.fromkeys(name for weights in STANDARD.values() for name in weights))
_SWAPS = {
    ("LA", "RA"): "The arm electrodes look swapped",
    ("LA", "LL"): "The left arm and leg look swapped",
    ("RA", "LL"): "The right arm and the leg look swapped",
}
_NEIGHBOURS = {(f"V{k}", f"V{k + 1}"): "Two chest electrodes look swapped" for k in range(1, 6)}


class Margins(NamedTuple):
    """How much a score must rise for each kind of fault. One that is infinite is not tried."""

    inverted: float
    arms: float
    leg: float = np.inf
    chest: float = np.inf


def _rewirings(names: tuple[str, ...], margins: Margins) -> Iterator[tuple[str, Array, float]]:
    """Each fault in words, the matrix that undoes it, and its margin."""
    yield "The leads look inverted: with every sign turned", -np.eye(len(names)), margins.inverted
    wired = standard_weights(names, _ELECTRODES)
    if not wired.any(axis=1).all():
        return
    for (one, other), fault in (_SWAPS | _NEIGHBOURS).items():
        order = [_ELECTRODES.index({one: other, other: one}.get(e, e)) for e in _ELECTRODES]
        matrix = (swapped := wired[:, order]) @ np.linalg.pinv(wired)
        if np.allclose(matrix @ wired, swapped) and not np.allclose(wired, swapped):
            margin = {"RA": margins.arms, "LL": margins.leg}.get(other, margins.chest)
            yield f"{fault}: with {one} and {other} exchanged", matrix, margin
    for k, (name, key) in enumerate(zip(names, name_keys(names), strict=True)):
        if key.startswith("v"):
            signs = np.diag(np.where(np.arange(len(names)) == k, -1.0, 1.0))
            yield f"Lead {name} looks inverted: with its sign turned", signs, margins.chest


def looks_miswired(
    misfit: ECGMisfit, score: Callable[[ECGMisfit], float], margins: Margins, as_wired: float
) -> bool:
    """Whether a rewiring clearly raises the score, ``as_wired``. If so, a note names it."""
    scores = {
        fault: score(misfit.rewired(matrix)) - margin
        for fault, matrix, margin in _rewirings(misfit.model.names, margins)
        if margin < np.inf
    }
    fault = max(scores, key=scores.__getitem__)
    if miswired := scores[fault] > as_wired:
        warn(
            "%s, the model explains the leads far better. Correct the record; this result is for "
            "it as it stands, and means little.",
            fault,
            rank=GRAVE,
        )
    return miswired
