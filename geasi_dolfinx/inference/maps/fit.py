"""A whole fit of maps by the default method."""

from collections.abc import Sequence

from geasi_dolfinx.inference.maps.first_guess import first_guess
from geasi_dolfinx.inference.maps.moves import moves_for
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.options import Start, TissueChoice
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.priors.sites import Anywhere
from geasi_dolfinx.sites import Sites

FEWEST_POINTS = 30  # With fewer, sites and a speed leave nothing that could tell of the tissue.
MOST_POINTS = 200_000  # With more, the matrices of points by unknowns would take gigabytes.
_ONSET_SPREAD = 0.3  # Of the times' spread: about 10 ms in a human heart.


def with_map_priors(posterior: Posterior) -> Posterior:
    """With each beat's onsets likely to lie together, on its own map's clock."""
    for index, misfit in enumerate(map(map_of, posterior.beats)):
        prior = Anywhere(posterior.domain, together=_ONSET_SPREAD * misfit.spread)
        posterior = posterior.with_beat(index, prior=prior)
    return posterior


def map_search(
    run: Run, given: Posterior, starts: Sequence[Start], choice: TissueChoice
) -> MapSearch:
    """The search that keeps to the starts' numbers of sites, and to the choice of tissue."""
    counts = [len(start) if isinstance(start, Sites) else start for start in starts]
    return MapSearch(run, with_map_priors(given), moves_for(choice), counts)


def fit_maps(run: Run, given: Posterior, starts: Sequence[Start], choice: TissueChoice) -> Trial:
    """The best state that the search finds. Collective."""
    search = map_search(run, given, starts, choice)
    return search.find(first_guess(search, starts, choice))
