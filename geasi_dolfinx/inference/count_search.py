"""The number of a map's sites, by the evidence, with everything else fitted again for each."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.inference.additions import best_additions
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.evidence import marginal_weigh, surprise
from geasi_dolfinx.inference.posterior import Trial
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.scales import Scales, T
from geasi_dolfinx.inference.selection import CLEAR_WIN, MOST_SITES, each_left_out, most_sites
from geasi_dolfinx.inference.splits import best_split
from geasi_dolfinx.priors.tissue import TissueModel

_SITE_PRICE = T("PRICE", 10.0)
_SETTLED, _SETTLE_STEPS, _FIRST_DAMPING = 1.0, 12, 0.01
_POLISHED, _POLISH_STEPS = 0.1, 30
_REMOVABLE = T("REM", 150.0)
_ADDABLE = T("ADD", 12.0)
_RETUNE_WITHIN = 15.0
DEBUG = T("DEBUG", 0)
import time

T0 = time.time()


def dbg(what, t, *x):
    if DEBUG:
        print(
            f"{time.time() - T0:.1f}",
            what,
            list(t.slices)[1:],
            len(t.sites),
            f"score {score(t):.1f} cost {t.cost:.1f} rmse {t.rmse:.2f} sd {t.noise.sd:.2f} nu {t.noise.freedom} speed {t.solution.speed:.2f}",
            t.shares().sum(0).round(),
            *x,
        )


def score(trial: Trial) -> float:
    """Twice the negative logarithm of the probability of a trial's count and kind of tissue."""
    return surprise(trial) + _SITE_PRICE * len(trial.sites)


class CountSearch:
    """One search, in a tissue that is fitted or, with no ``tissue``, not. Collective."""

    def __init__(self, run: Run, scales: Scales, tissue: TissueModel | None) -> None:
        self._run, self._scales, self._tissue = run, scales, tissue
        self._stage = "weighing" if tissue is None else "tissue"
        self.rivals: dict[int, tuple[float, Trial]] = {}

    def settle(self, start: Trial) -> Trial:
        """Descend far enough to compare evidences."""
        rule = DampedRule(_SETTLED, _FIRST_DAMPING)
        return self._run.refine(start, rule, self._stage, _SETTLE_STEPS, True).without_inactive()

    def retune(self, trial: Trial) -> Trial:
        """Set the noise and the tissue's prior, and settle under them."""
        return self.settle(self._scales.tuned(trial, self._tissue))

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
        for _ in range(2 * MOST_SITES):
            to_beat = score(best)
            self.rivals = {len(best.sites): (to_beat, best)}
            dbg("best", best)
            for start in self._proposals(best):
                candidate = self.settle(start)
                if abs(score(candidate) - to_beat) < _RETUNE_WITHIN:
                    candidate = self.retune(candidate)
                value, size = score(candidate), len(candidate.sites)
                dbg("  try", candidate)
                if value < to_beat - CLEAR_WIN * (size >= len(best.sites)):
                    best = self._run.best = self.retune(candidate)
                    break
                if value < self.rivals.get(size, (np.inf,))[0] and size != len(best.sites):
                    self.rivals[size] = value, candidate
            else:
                break
        return best

    def _proposals(self, best: Trial) -> Iterator[Trial]:
        removals = self._removals(best)
        yield from (fewer for cost, fewer in removals[:2] if cost < _REMOVABLE)
        if len(best.sites) < most_sites(best):
            gain, site = best_additions(best, self._scales.misfit, self._run.rng)[0]
            sites, by_split = best_split(best)
            dbg("    first order", best, [round(c) for c, _ in removals], gain, by_split)
            if gain > _ADDABLE:
                yield best.moved(best.sites + site)
            if by_split > _ADDABLE:
                yield best.moved(sites)

    def _removals(self, best: Trial) -> list[tuple[float, Trial]]:
        """The trial without each site, and what that costs once all else adapts, cheapest first."""
        if not (others := each_left_out(best)):
            return []
        changes = np.column_stack([fewer.residual - best.residual for fewer in others])
        linear = np.einsum("ij,ij->j", changes, marginal_weigh(best, best.weights, changes))
        costs = np.minimum(linear, [fewer.cost - best.cost for fewer in others])
        return [(float(costs[i]), others[i]) for i in np.argsort(costs, kind="stable")]

    def _grown(self, best: Trial) -> Trial:
        site = best_additions(best, self._scales.misfit, self._run.rng)[0][1]
        start = best.moved(best.sites + site)
        return max(self.settle(start), start.without_inactive(), key=lambda trial: len(trial.sites))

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
