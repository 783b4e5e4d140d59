"""Distinct minima, from which further starts are bred."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.hopping.blended import BlendedMisfit, Minimum


class Breeding(NamedTuple):
    """How many minima are kept, and how their children differ from them."""

    kept: int = 40
    mixed: float = 0.3  # The share of children that have two parents.
    one_moved: float = 0.6  # Of the others, that of those with one site put elsewhere, not more.
    same: float = 2.0  # In distances between places: minima whose sites lie nearer are one.


BREEDING = Breeding()


class Pool:
    """The best minima of one misfit, for ``count`` sites. First onsets lie within ``early``.

    Attributes:
        members: The best first.
    """

    def __init__(self, misfit: BlendedMisfit, count: int, early: tuple[float, float]) -> None:
        self.misfit, self._count, self._early = misfit, count, early
        self.members: list[Minimum] = []

    def child(self, rng: np.random.Generator) -> Array:
        """A member with some sites put elsewhere, or a mixture of two; at first, random sites."""
        waves = self.misfit.waves
        places = rng.integers(len(waves.locator.points), size=self._count)
        points = waves.locator.points[places]
        if not self.members or self._count == 1:
            return np.column_stack([points, rng.uniform(*self._early, self._count)])
        first, second = (self.members[int(len(self.members) * r**2)].sites for r in rng.random(2))
        if rng.random() < BREEDING.mixed and first is not second:
            is_first = rng.random((self._count, 1)) < 0.5
            return np.where(is_first, first, _matched(first, second))
        sites = rng.permutation(first)
        moved = min(rng.geometric(BREEDING.one_moved), self._count - 1)
        earliest = sites[moved:, 3].min()
        for k in range(moved):  # A site that another's wave has passed would have no gradient.
            sites[k] = *points[k], rng.uniform(earliest, waves.arrival(sites[moved:], places[k]))
        return sites

    def descend(self, sites: Array) -> Minimum:
        """The nearest minimum, unless that is unlikely to be kept."""
        is_full = len(self.members) == BREEDING.kept
        return self.misfit.descend(sites, self.members[-1].misfit if is_full else np.inf)

    def admit(self, found: Sequence[Minimum]) -> None:
        """Let each take the place of any worse members that are the same, or of the worst."""
        for new in found:
            if len(self.members) == BREEDING.kept and new.misfit >= self.members[-1].misfit:
                continue
            is_same = [self.are_same(new, old) for old in self.members]
            pairs = list(zip(self.members, is_same, strict=True))
            if all(new.misfit < old.misfit for old, same in pairs if same):
                others = [old for old, same in pairs if not same]
                self.members = sorted([*others, new], key=lambda one: one.misfit)[: BREEDING.kept]

    def are_same(self, one: Minimum, other: Minimum) -> bool:
        """Whether their sites lie in the same places."""
        gaps = np.linalg.norm((one.sites - _matched(one.sites, other.sites))[:, :3], axis=1)
        return bool(gaps.mean() < BREEDING.same * self.misfit.waves.spacing)


def _matched(sites: Array, others: Array) -> Array:
    """The others, each in the row of the site that it stands for."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and seldom needed.

    return others[linear_sum_assignment(cdist(sites[:, :3], others[:, :3]))[1]]
