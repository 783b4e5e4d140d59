"""What the moves of sites share: starts are probed in their surroundings, and the best proposed."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import newton_step
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch
from geasi_dolfinx.inference.maps.surroundings import Quadratic, Surroundings
from geasi_dolfinx.inference.run import Rival
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parallel import over_ranks, over_threads
from geasi_dolfinx.sites import Sites


class SiteMove:
    """Puts other sites in the place of some of one beat's. Collective."""

    def replaced(self, near: Quadratic) -> list[tuple[int, ...]]:
        """The groups of sites to try others for; by default, each loose site alone."""
        return [(site,) for site in np.flatnonzero(is_loose(near)).tolist()]

    def starts(self, around: Surroundings, rng: np.random.Generator) -> list[Sites]:
        """The sites to try in the place of one group."""
        raise NotImplementedError

    def __call__(self, search: MapSearch, best: Trial) -> Iterator[Trial]:
        groups = [(near, group) for near in search.quadratics for group in self.replaced(near)]
        starts = [
            (around, sites)
            for around in over_threads(lambda pair: Surroundings(*pair), groups)
            for sites in self.starts(around, search.run.rng)
        ]
        rivals = over_ranks(lambda pair: _probe(*pair), starts, best.posterior.tissue.layout.comm)
        search.rivals += rivals
        winner = min(rivals, key=lambda rival: search.predicted(best, rival), default=None)
        if winner and search.predicted(best, winner) < -EFFORT.clear_win:
            yield search.settle(best.moved(winner.sites, winner.beat))


def is_loose(near: Quadratic) -> Array:
    """For each site, whether the map leaves it room to hide another, or to lie elsewhere."""
    return near.deviations > EFFORT.sharp * near.beat.solution.tissue.medium.spacing


def _probe(around: Surroundings, start: Sites) -> Rival:
    trial = Trial.at(around.posterior, around.posterior.domain.place(start))
    descent = Descent(trial, DampedRule(EFFORT.settled), "")
    seen = [(around.extra(trial), trial.sites)]
    for _ in range(EFFORT.steps // 2):
        if descent.rule.converged or seen[-1][0] - newton_step(trial)[1] > EFFORT.out_of_reach:
            break
        trial = descent.run(1)
        seen.append((around.extra(trial), trial.sites))
    extra, sites = min(seen, key=lambda pair: pair[0])
    return Rival(around.near.index, extra, around.replaced, sites, around.joined(sites))
