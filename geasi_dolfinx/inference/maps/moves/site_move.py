"""What the moves of sites share: starts are probed in their surroundings, and the best proposed."""

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import newton_step
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch
from geasi_dolfinx.inference.maps.surroundings import Quadratic, Surroundings, quadratics_of
from geasi_dolfinx.inference.run import Rival
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parallel import over_ranks, over_threads
from geasi_dolfinx.parameters.domain import as_parameters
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
        quadratics = search.shared(quadratics_of, best)
        groups = [(near, group) for near in quadratics for group in self.replaced(near)]
        starts = [
            (around, sites)
            for around in over_threads(lambda pair: Surroundings(*pair), groups)
            for sites in self.starts(around, search.run.rng)
        ]
        rivals = over_ranks(lambda pair: _probe(*pair), starts, best.posterior.tissue.layout.comm)
        search.rivals += rivals
        winners: list[Rival] = []
        for rival in sorted(rivals, key=lambda rival: search.predicted(best, rival)):
            if search.predicted(best, rival) < -EFFORT.clear_win and all(
                _are_apart(rival, other) for other in winners
            ):
                winners.append(rival)
        if len(winners) > 1:
            yield search.settle(_with_all(best, winners))
        if winners:
            yield search.settle(_with_all(best, winners[:1]))


def _are_apart(one: Rival, other: Rival) -> bool:
    """Two additions to a beat may be the same site, but changes of different sites add up."""
    return one.beat != other.beat or bool(one.replaced and not {*one.replaced} & {*other.replaced})


def _with_all(best: Trial, rivals: list[Rival]) -> Trial:
    changed = {}
    for index in {rival.beat for rival in rivals}:
        beat = best.beats[index]
        changes = {rival.replaced: rival.new for rival in rivals if rival.beat == index}
        changed[beat.name] = as_parameters(_replaced(beat.sites, changes))
    return best.changed(changed)


def _replaced(sites: Sites, changes: dict[tuple[int, ...], Sites]) -> Sites:
    """New sites stand where the first of their group stood, so that a user's order is kept."""
    gone = {site for group in changes for site in group}
    parts = {site: sites[site] for site in range(len(sites)) if site not in gone}
    parts |= {min(group, default=len(sites)): new for group, new in changes.items()}
    return reduce(add, (parts[site] for site in sorted(parts)))


def is_loose(near: Quadratic) -> Array:
    """For each site, whether the map leaves it room to hide another, or to lie elsewhere.

    A fitted tissue always does, as it can make up for either.
    """
    spacing = near.beat.solution.tissue.medium.spacing
    return (near.deviations > EFFORT.sharp * spacing) | bool(near.trial.tissue_blocks)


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
    whole = _replaced(around.near.beat.sites, {around.replaced: sites})
    return Rival(around.near.index, extra, around.replaced, sites, whole)
