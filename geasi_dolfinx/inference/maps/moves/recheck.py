"""The nearest rivals again, this time with the heart fitted in full."""

from collections.abc import Iterator

from geasi_dolfinx.inference.maps.score import score
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch
from geasi_dolfinx.inference.trial import Trial


def recheck(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """A probe cannot undo what the heart has done to make up for a wrong count.

    So it may be too high by about the heart's prior cost, once for that and once for the misfit.
    """
    for index, beat in enumerate(best.beats):
        for change, tries in zip((-1, 1), EFFORT.rechecks, strict=True):
            count = len(beat.sites) + change
            probed = [
                (search.predicted(best, rival), place)
                for place, rival in enumerate(search.rivals)
                if rival.beat == index and len(rival.sites) == count and not rival.is_settled
            ]
            for rank, (predicted, place) in enumerate(sorted(probed)):
                if predicted < 2 * best.prior_cost * (rank < tries):
                    rival = search.rivals[place]
                    yield (found := search.settle(best.moved(rival.sites, index)))
                    sites = found.beats[index].sites
                    extra = score(found) - score(best)
                    search.rivals[place] = rival._replace(extra=extra, sites=sites, is_settled=True)
