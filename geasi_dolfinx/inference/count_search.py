"""The number of a map's sites, by the evidence, with everything else fitted again for each."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.inference.additions import best_addition
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.divisions import Divider
from geasi_dolfinx.inference.evidence import marginal_weigh, score
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.scales import Scales
from geasi_dolfinx.inference.selection import CLEAR_WIN, MOST_SITES, each_left_out, most_sites
from geasi_dolfinx.priors.tissue import TissueModel

_SETTLED, _SETTLE_STEPS = 1.0, 15  # In the cost: well within the evidence's own roughness.
_POLISHED, _POLISH_STEPS = 0.1, 20  # Below this, steps only cross the kinks where paths switch.
# First-order costs. A site's price is about 15, and first order misjudges large moves severalfold.
_SURELY_SPARE, _REMOVABLE, _ADDABLE = 15.0, 150.0, 8.0
_REMOVALS_TRIED = 2  # The cheapest; the others get their turn in later rounds.
# A rival gets scales of its own if its score is this near, or its residual this much smaller.
_NEAR_SCORE, _SMALLER_RESIDUAL = 15.0, 0.95


class CountSearch:
    """One search, in a tissue that is fitted or, with no ``tissue``, not. Collective."""

    def __init__(
        self, run: Run, scales: Scales, tissue: TissueModel | None, divider: Divider | None
    ) -> None:
        self._run, self._scales, self._tissue = run, scales, tissue
        self._stage = "weighing" if tissue is None else "tissue"
        self._divider = divider
        self.rivals: dict[int, tuple[float, Trial]] = {}

    def settle(self, start: Trial) -> Trial:
        """Descend far enough to compare evidences."""
        rule = DampedRule(_SETTLED)
        return self._run.refine(start, rule, self._stage, _SETTLE_STEPS, True).without_inactive()

    def retune(self, trial: Trial, same_tails: bool = False) -> Trial:
        """Set the noise and the tissue's prior, and settle under them.

        Laplace's approximation errs differently for each kind of tail, so rivals keep the same.
        """
        return self.settle(self._scales.tuned(trial, self._tissue, same_tails))

    def polish(self, trial: Trial) -> Trial:
        """The last descent."""
        start = self._scales.tuned(trial, self._tissue)
        return self._run.refine(
            start, DampedRule(_POLISHED), "refining", _POLISH_STEPS
        ).without_inactive()

    def improve(self, best: Trial, count: int | None) -> Trial:
        """Drop and add sites while the evidence rises. With a ``count``, only exchange them."""
        if count is not None:
            return self._exchange(best, count)
        left = set()  # Going back to a count takes a clear win, or the search could circle.
        for _ in range(2 * MOST_SITES):
            to_beat = score(best)
            self.rivals = {len(best.sites): (to_beat, best)}
            for start in self._proposals(best):
                candidate = self.settle(start)
                if (
                    abs(score(candidate) - to_beat) < _NEAR_SCORE
                    or candidate.rmse < _SMALLER_RESIDUAL * best.rmse
                ):
                    candidate = self.retune(candidate, same_tails=True)
                value, size = score(candidate), len(candidate.sites)
                if value < to_beat - CLEAR_WIN * (size == len(best.sites) or size in left):
                    left.add(len(best.sites))
                    best = self._run.best = self.retune(candidate)
                    break
                if value < self.rivals.get(size, (np.inf,))[0] and size != len(best.sites):
                    self.rivals[size] = value, candidate
            else:
                break
        return best

    def _proposals(self, best: Trial) -> Iterator[Trial]:
        removals = self._removals(best)
        if (pruned := self._pruned(best, removals)) is not None:
            yield pruned
        yield from (fewer for cost, fewer in removals[:_REMOVALS_TRIED] if cost < _REMOVABLE)
        yield from self._divider.merged(best) if self._divider and self._tissue else ()
        if len(best.sites) < most_sites(best):
            gain, site = best_addition(best, self._scales.misfit, self._run.rng)
            if gain > _ADDABLE:
                yield best.moved(best.sites + site)
            yield from self._divider.hopeful(best) if self._divider else ()

    def _removals(self, best: Trial) -> list[tuple[float, Trial]]:
        """The trial without each site, and what that costs once all else adapts, cheapest first."""
        if not (others := each_left_out(best)):
            return []
        changes = np.column_stack([fewer.residual - best.residual for fewer in others])
        linear = np.einsum("ij,ij->j", changes, marginal_weigh(best, best.weights, changes))
        costs = np.minimum(linear, [fewer.cost - best.cost for fewer in others])
        return [(float(costs[i]), others[i]) for i in np.argsort(costs, kind="stable")]

    def _pruned(self, best: Trial, removals: list[tuple[float, Trial]]) -> Trial | None:
        """The trial without all the sites that are plainly spare, if there are several."""
        kept, pruned, spent = np.ones(len(best.sites), dtype=bool), None, 0.0
        for cost, fewer in removals:
            stay = kept & (best.sites.positions[:, None] == fewer.sites.positions).all(axis=2).any(
                axis=1
            )
            if cost > _SURELY_SPARE or not stay.any():
                break
            start = fewer if pruned is None else best.moved(best.sites[stay])
            change = (start.residual - best.residual)[:, None]
            total = (change.T @ marginal_weigh(best, best.weights, change)).item()
            if total < spent + _SURELY_SPARE:
                kept, pruned, spent = stay, start, total
        return pruned if (~kept).sum() > 1 else None

    def _grown(self, best: Trial) -> Trial:
        site = best_addition(best, self._scales.misfit, self._run.rng)[1]
        start = best.moved(best.sites + site)
        divided = self._divider.hopeful(best)[:1] if self._divider else []
        options = [*map(self.settle, [start, *divided]), start.without_inactive()]
        return min(options, key=lambda trial: (-len(trial.sites), score(trial)))

    def _exchange(self, best: Trial, count: int) -> Trial:
        for _ in range(2 * count):
            grown = self._grown(best)
            if len(grown.sites) <= count:
                if len(best.sites) == count:
                    break
                best = grown
                continue
            if score(grown) > score(best):
                break
            candidate = self.settle(self._removals(grown)[0][1])
            if len(candidate.sites) < count or score(candidate) > score(best) - CLEAR_WIN:
                break
            best = self._run.best = self.retune(candidate)
        return best
