"""Whether a site is really two, or two are one.

First order cannot judge that, so each way is probed by a few steps.
"""

from itertools import combinations

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Probes
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.evidence import promised, score
from geasi_dolfinx.inference.posterior import Trial, Values
from geasi_dolfinx.inference.splits import forks_of, merge, split_of
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.sites import Sites

_FEWEST_POINTS = 16  # Two for each unknown of a pair.
# A site whose points changed by less, and that stayed put, is not tried again.
_SAME_TERRITORY = 0.2
_SPLIT_PROMISE = 5.0  # In the cost: noise alone promises about this much to the best of the splits.
# The outlook is the score that a trial is heading for, less the present one. A division that gains
# nothing ends near 15, the price of a site.
_HOPEFUL, _WON = 6.0, -25.0
_PROBE_STEPS, _FALLING = 4, 0.55  # A probe goes on while each step cuts its outlook to this part.
_MERGE_GAP = 0.25  # Of the diagonal: one site's breakthroughs lie no further apart.
_MERGES = 3  # The nearest pairs.


class Divider:
    """Tries the divisions of a search's sites, and remembers which came to nothing."""

    def __init__(self, probes: Probes) -> None:
        self._probes = probes
        self._undivided: list[tuple[Array, float]] = []
        self._unmerged: list[Array] = []

    def hopeful(self, best: Trial) -> list[Trial]:
        """Trials with one site more that may win once settled, the best first. Collective."""
        sizes, starts = best.trust @ best.shares(), list[tuple[int, Sites]]()
        for site in np.flatnonzero(sizes > _FEWEST_POINTS).tolist():
            if not self._was_tried(best, site, sizes[site]):
                split, promise = split_of(best, site)
                options = [
                    *forks_of(best, site, self._probes),
                    *[split] * (promise > _SPLIT_PROMISE),
                ]
                starts += [(site, sites) for sites in options]
        present = score(best) - promised(best)
        comm = best.posterior.tissue.layout.comm
        probed = over_ranks(lambda start: _probe(best.moved(start[1]), present), starts, comm)
        by_site: dict[int, Values] = {}
        for i in np.argsort([outlook for outlook, _ in probed], kind="stable"):
            if probed[i][0] < _HOPEFUL:
                by_site.setdefault(starts[i][0], probed[i][1])
        for site in {site for site, _ in starts} - set(by_site):
            self._undivided.append((best.sites.positions[site], sizes[site]))
        return [best.changed(values) for values in by_site.values()]

    def merged(self, best: Trial) -> list[Trial]:
        """Trials with one site fewer that may win once settled, the best first. Collective."""
        positions, medium = best.sites.positions, best.posterior.tissue.medium
        pairs = sorted(
            combinations(range(len(positions)), 2),
            key=lambda p: np.linalg.norm(positions[p[0]] - positions[p[1]]),
        )
        fresh = []
        for pair in pairs[:_MERGES]:
            ends = positions[list(pair)]
            known = any(
                np.linalg.norm(ends - other, axis=1).max() < 2 * medium.spacing
                for other in self._unmerged
            )
            if not known and np.linalg.norm(ends[0] - ends[1]) < _MERGE_GAP * medium.diameter:
                fresh.append(pair)
        present, comm = score(best) - promised(best), best.posterior.tissue.layout.comm
        probed = over_ranks(lambda pair: _probe(merge(best, pair), present), fresh, comm)
        self._unmerged += [
            positions[list(p)] for p, (o, _) in zip(fresh, probed, strict=True) if o >= _HOPEFUL
        ]
        return [
            best.changed(values) for o, values in sorted(probed, key=lambda p: p[0]) if o < _HOPEFUL
        ]

    def _was_tried(self, best: Trial, site: int, size: float) -> bool:
        position, spacing = best.sites.positions[site], best.posterior.tissue.medium.spacing
        return any(
            np.linalg.norm(position - x) < spacing and abs(size - n) < _SAME_TERRITORY * n
            for x, n in self._undivided
        )


def _probe(start: Trial, present: float) -> tuple[float, Values]:
    descent = Descent(start, DampedRule(1.0), "")
    before, outlook = np.inf, score(start) - promised(start) - present
    for _ in range(_PROBE_STEPS):
        falling = outlook < _FALLING * before or outlook < 2 * _HOPEFUL
        if outlook < _WON or not falling:
            break
        trial = descent.run(1)
        before, outlook = outlook, score(trial) - promised(trial) - present
    return outlook, descent.best.values
