"""How likely each number of sites is, from the rivals that a search has weighed."""

from collections.abc import Sequence

import numpy as np

from geasi_dolfinx.inference.maps.score import COUNTS
from geasi_dolfinx.inference.run import Rival
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.sites import Sites

WORTH_TELLING = 0.05  # A probability that a user who reads 95 % regions cannot ignore.


def odds(rival: Rival) -> float:
    """A rival's probability over the best's. One that the search has turned down is no likelier."""
    return float(np.exp(-max(rival.extra, 0) / 2))


def weigh_counts(count: int, rivals: Sequence[Rival]) -> tuple[dict[int, float], Sites | None]:
    """The probability of each number, and the sites of the second most likely if that matters."""
    if count >= COUNTS.most:
        warn(
            "The search stopped at its limit of %d sites, so there may be more. So many usually "
            "make up for a wrong tissue. Leave --tissue at auto, or give their number with "
            "--sites.",
            COUNTS.most,
            rank=DOUBT,
        )
    # Starts that replace the same sites mostly end in one minimum, which must count only once.
    distinct: dict[tuple[int, tuple[int, ...]], Rival] = {}
    for rival in sorted(rivals, key=lambda rival: rival.extra):
        if len(rival.sites) != count:
            distinct.setdefault((len(rival.sites), rival.replaced), rival)
    if not distinct:
        return {}, None
    numbers = np.array([count, *(number for number, _ in distinct)])
    floors = [COUNTS.overlooked * (n > count and bool(replaced)) for n, replaced in distinct]
    shares = np.append(1, np.maximum([odds(rival) for rival in distinct.values()], floors))
    shares /= shares.sum()
    chances = {int(n): float(shares[numbers == n].sum()) for n in np.unique(numbers)}
    second = max(set(chances) - {count}, key=chances.__getitem__)
    if chances[second] <= WORTH_TELLING:
        return chances, None
    warn(
        "The number of sites is not sure: %d has a probability of %.0f%%, and %d of %.0f%%. "
        "The other sites are in alternative_sites.csv (result.alternative in Python).",
        *(count, 100 * chances[count], second, 100 * chances[second]),
        rank=DOUBT,
    )
    other = next(rival.sites for rival in distinct.values() if len(rival.sites) == second)
    return chances, other[np.argsort(other.times, kind="stable")]
