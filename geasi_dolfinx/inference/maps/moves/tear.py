"""The smooth fields follow the lines of block as they now are."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.inference.maps.lines.adopt import torn_again
from geasi_dolfinx.inference.maps.lines.screen import lines_in
from geasi_dolfinx.inference.maps.scales import map_of, tuned
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.priors.lines import torn_places


def tear(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """The present lines may have gaps, and parts, that the modes know nothing of."""
    places = torn_places(best.posterior.tissue.medium, lines_in(best))
    is_torn = np.array_equal(places, map_of(best.beats[0]).places)
    if best.posterior.block(TissueBlock) and not is_torn:
        yield search.settle(tuned(search.settle(torn_again(best)), like=best))
