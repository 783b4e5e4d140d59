"""When a beat that comes down the conduction system enters the muscle.

All works on many beats at once, so every array has a row for each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.network import Network
from geasi_dolfinx.forward.waves import earliest

_TERRITORY_EDGE = 5.0  # mm: the width of the border between two roots' territories.
_NO_WAY = 1e6  # mm.


class Conduction(NamedTuple):
    """The state of a conduction system. Times are in ms.

    Attributes:
        heights: Of each root, as are the next three; shaped (beats, 5).
        angles: In degrees.
        onsets: Infinite where the branch is blocked.
        lags: A further delay of the junctions that are nearest to the root.
        speed: That of the network in mm/ms, shaped (beats, 1).
        backward: The time that a wave takes from the muscle into the network, likewise.
        junctions: The delay of each, and infinite where there is none; (beats, junctions).
    """

    heights: Array
    angles: Array
    onsets: Array
    lags: Array
    speed: Array
    backward: Array
    junctions: Array


def junction_onsets(
    network: Network, state: Conduction, muscle: Callable[[Array], Array], entries: int = 1
) -> Array:
    """When the network fires at each junction, shaped (beats, junctions); infinite if never.

    Args:
        muscle: From such onsets to the times at which the muscle's wave reaches each junction.
        entries: How often that wave may go back into the network: once for each ventricle that
            no root reaches.
    """
    distances = network.from_roots(state.heights, state.angles)
    territories = softmax(-distances.clip(max=_NO_WAY) / _TERRITORY_EDGE, axis=1)
    delays = state.junctions + np.einsum("br,brj->bj", state.lags, territories)
    onsets = (state.onsets[..., None] + distances / state.speed[..., None]).min(axis=1) + delays
    for _ in range(entries):
        entering = np.where(np.isfinite(delays), muscle(onsets) + state.backward, np.inf)
        backwards = earliest(network.between, entering * state.speed) / state.speed
        onsets = np.minimum(onsets, backwards + delays)
    return onsets
