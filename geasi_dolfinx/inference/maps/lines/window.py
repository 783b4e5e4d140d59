"""The window of a tachycardia's map: where it cuts the cycle, and whether it can be one beat."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.maps.lines.jumps import Reading

_WINDOWS = 48  # Starts that are tried.
_MEETING = 0.75  # Of the times' span, between neighbours. Mapping systems flag from about there.
_SHORTEST_CYCLE = 60.0  # ms. Muscle does not recover sooner.


def as_one_beat(reading: Reading) -> Array:
    """A map's times, moved by whole cycles to make one beat that ends where its front is least."""
    cycle = reading.misfit.cycle
    times = reading.misfit.times
    assert cycle is not None
    joined = reading.excess <= 0
    first, second = reading.near.pairs[:, joined]
    rises = reading.rises[joined]
    starts = cycle * np.arange(_WINDOWS)[:, None] / _WINDOWS
    ends = (times[first] - starts) % cycle + rises
    straddles = (ends < 0) | (ends >= cycle)
    window = (straddles @ reading.near.rims[joined]).argmin()
    found = starts[window] + (times - starts[window]) % cycle
    # A beat may outlast the cycle, and then its last parts join on across the window's end.
    costs = 1 + np.abs(rises) + cycle * straddles[window]
    ends = first.astype(np.int32), second.astype(np.int32)
    tree = minimum_spanning_tree(sparse.coo_array((costs, ends), (len(times),) * 2))
    root = np.bincount(first, minlength=1).argmax()
    order, parents = breadth_first_order(tree, root, directed=False)
    for point in order[1:]:
        found[point] = found[parents[point]] + reading.rise(parents[point], point)
    # The beat's start keeps the map's own clock.
    early = np.argsort(np.where(reading.is_right, found, np.inf))[: 1 + len(found) // 20]
    return found - cycle * np.round(np.median(found[early] - times[early]) / cycle)


def early_meets_late(reading: Reading) -> Array:
    """The pairs of neighbours that lie at opposite ends of the map's times, in two rows."""
    span = np.ptp(np.percentile(reading.misfit.times[reading.is_right], [1, 99]))
    least = max(_MEETING * span, _SHORTEST_CYCLE)
    return reading.near.pairs[:, (np.abs(reading.rises) > least) & (reading.excess > 0)]
