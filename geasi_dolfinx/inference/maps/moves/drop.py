"""One site fewer."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.inference.maps.moves.site_move import SiteMove
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.maps.surroundings import Quadratic, Surroundings
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.sites import Sites


class Drop(SiteMove):
    """One site takes the place of two neighbours. It starts from either, or from between them."""

    def replaced(self, near: Quadratic) -> list[tuple[int, ...]]:
        positions = near.beat.sites.positions
        if len(positions) == 1:
            return []
        pairs = KDTree(positions).query(positions, 2)[1]
        return list(map(tuple, np.unique(np.sort(pairs), axis=0).tolist()))

    def starts(self, around: Surroundings, rng: np.random.Generator) -> list[Sites]:
        pair = around.near.beat.sites[list(around.replaced)]
        return [pair[0], pair[1], Sites(pair.positions.mean(axis=0), pair.times.min())]


def exchange(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """Where the number is given, let in a site that the evidence wants, and drop another."""
    for rival in sorted(search.rivals, key=lambda rival: rival.extra)[:1]:
        if rival.extra < 0 and len(rival.sites) - 1 == search.counts[rival.beat]:
            grown = search.settle(best.moved(rival.sites, rival.beat))
            dropping = MapSearch(search.run, search.given, [Drop()], search.counts)
            if (exchanged := dropping.improved(grown)) is not None:
                yield exchanged
