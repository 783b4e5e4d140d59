"""The smooth fields follow the lines of block as they now are."""

from collections.abc import Iterator

from geasi_dolfinx.inference.maps.lines.adopt import torn
from geasi_dolfinx.inference.maps.scales import tuned
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.tissue import TissueBlock


def tear(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """Nearly the same tissue, in modes that do not reach across the present lines."""
    if old := best.posterior.block(TissueBlock):
        posterior = torn(best.posterior)
        new = posterior.block(TissueBlock)
        assert new is not None
        values = best.values | {new.name: new.nearest_to(old.sampled(best.values[old.name]))}
        yield search.settle(tuned(search.settle(Trial(posterior, values, best.history)), like=best))
