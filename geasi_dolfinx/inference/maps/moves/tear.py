"""The smooth fields follow the lines of block as they now are."""

from collections.abc import Iterator

from geasi_dolfinx.inference.maps.lines.adopt import torn_again
from geasi_dolfinx.inference.maps.scales import tuned
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.tissue import TissueBlock


def tear(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """The present lines may have gaps, and parts, that the modes know nothing of."""
    if best.posterior.block(TissueBlock):
        yield search.settle(tuned(search.settle(torn_again(best)), like=best))
