"""Faults of wiring, which show only beside the model: the record, rewired, fits far better."""

from collections.abc import Callable, Iterator

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.leads import STANDARD, name_key, name_keys
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import GRAVE, warn

_ELECTRODES = list(dict.fromkeys(name for weights in STANDARD.values() for name in weights))


def _rewirings(names: tuple[str, ...]) -> Iterator[tuple[str, Array]]:
    yield "The leads look inverted: with every sign turned", -np.eye(len(names))
    by_key = {name_key(name): weights for name, weights in STANDARD.items()}
    if set(keys := name_keys(names)) <= set(by_key):
        wired = np.array([[by_key[key].get(e, 0.0) for e in _ELECTRODES] for key in keys])
        swapped = wired[
            :, [_ELECTRODES.index({"LA": "RA", "RA": "LA"}.get(e, e)) for e in _ELECTRODES]
        ]
        matrix = swapped @ np.linalg.pinv(wired)
        if np.allclose(matrix @ wired, swapped) and not np.allclose(wired, swapped):
            yield "The arm electrodes look swapped: with LA and RA exchanged", matrix


def looks_miswired(
    misfit: ECGMisfit,
    score: Callable[[ECGMisfit], float],
    margins: tuple[float, float],
    as_wired: float,
) -> bool:
    """Whether a rewiring raises the score clearly. If so, a warning names it.

    ``margins`` are for inverted leads, and for swapped arms. ``as_wired`` is the record's score.
    """
    rewirings = zip(_rewirings(misfit.model.names), margins, strict=False)
    scores = {
        fault: score(misfit.rewired(matrix)) - margin for (fault, matrix), margin in rewirings
    }
    fault = max(scores, key=scores.__getitem__)
    if miswired := scores[fault] > as_wired:
        warn(
            "%s, the model explains them far better. Correct the record; this result is for it "
            "as it stands, and means little.",
            fault,
            rank=GRAVE,
        )
    return miswired
