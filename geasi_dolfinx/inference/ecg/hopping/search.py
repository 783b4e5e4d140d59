"""Pools of minima, each bred until it stalls, and the exact descent from their best."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.forward.ecg.blended import BlendedWaves
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.hopping.blended import BlendedMisfit, Minimum
from geasi_dolfinx.inference.ecg.hopping.pool import Pool
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.sites import Sites


class Hopping(NamedTuple):
    """How large the search is. A finer mesh gets fewer places and rounds, for the same cost."""

    most_sites: int = 12  # The minima of more are too many for any search.
    places: int = 1400  # About 5 mm apart on a human endocardium.
    rounds: int = 260
    vertices: int = 55_000  # Up to so many get all of both,
    least_share: float = 0.25  # and any number this share.
    children: int = 24  # In a round.
    patience: float = 1.0  # Rounds with no gain, over the squared number of sites.
    gain: float = 0.03  # Of the misfit.
    early: float = 0.15  # Of the window: where the first random onsets fall.
    promising: float = 0.06  # A blended misfit that the true sites may have.
    exact: float = 0.012  # And the exact misfit that leaves nothing to find.


HOPPING = Hopping()
type Polish = Callable[[int, Sites], Trial]  # The exact descent, in the conductor of that number.


def hop(
    run: Run,
    heart: HeartModel,
    given: Posterior,
    misfits: Sequence[ECGMisfit],
    local: Trial,
    count: int,
    polish: Polish,
) -> Trial:
    """A better trial than a ``local`` search's, if sites on a surface have one. Collective.

    ``misfits`` are the record's in each conductor.
    """
    domain, tissue = given.domain, given.tissue
    is_surface = not domain.is_whole and domain.locator.cells.shape[1] <= 3
    if not is_surface or count > HOPPING.most_sites or local.rmse < HOPPING.exact:
        return local
    share = float(np.clip(HOPPING.vertices / len(tissue.layout.points), HOPPING.least_share, 1))
    times = misfits[0].times
    longest = 2.0 ** np.ceil(np.log2(2 * np.ptp(times)))  # So that other records share the waves.
    size = int(share * HOPPING.places), longest
    solve = partial(BlendedWaves, tissue, domain.locator, *size, run.in_batches)
    waves = heart.solved("blended waves", (tissue, domain.locator.cells.tobytes(), size), solve)
    onsets = domain.earliest, domain.latest
    blended = [BlendedMisfit(waves, one.smoothed(one.qrs.stages[-2]), onsets) for one in misfits]
    early = onsets[0], min(onsets[0] + HOPPING.early * np.ptp(times), onsets[1])
    pools = _Pools(run, given, [partial(Pool, one, count, early) for one in blended], count)
    trials = [local]
    for conductor, found in pools.best_minima(int(share * HOPPING.rounds)):
        trials.append(polish(conductor, Sites(found.sites[:, : domain.gdim], found.sites[:, 3])))
        if trials[-1].rmse < HOPPING.exact:
            break
    run.best = min(local, trials[-1], key=lambda trial: trial.rmse)
    return run.best


class _Pools:
    """One pool for each conductor, and then further ones in the best. Collective."""

    def __init__(
        self, run: Run, given: Posterior, makers: Sequence[Callable[[], Pool]], count: int
    ) -> None:
        self._run, self._makers, self._comm = run, makers, given.tissue.layout.comm
        self._patience = HOPPING.patience * count**2
        self._left = 0

    def best_minima(self, rounds: int) -> Iterator[tuple[int, Minimum]]:
        """Each new best one that may be the truth, with its conductor; and last the best of all.

        It ends when a fresh pool arrives at the best of the earlier ones, or the rounds are spent.
        """
        self._left = rounds
        pools = [make() for make in self._makers]
        for conductor, pool in enumerate(pools):
            yield from ((conductor, best) for best in self._bred(pool, rounds // (len(pools) + 1)))
        conductor = int(np.argmin([pool.members[0].misfit for pool in pools]))
        whole = pools[conductor]
        while self._left > 0:
            fresh = self._makers[conductor]()
            yield from ((conductor, best) for best in self._bred(fresh, self._left * 2 // 3 + 1))
            is_confirmed = whole.are_same(whole.members[0], fresh.members[0])
            whole.admit(fresh.members)
            if is_confirmed:
                break
            yield from ((conductor, best) for best in self._bred(whole, self._left))
        yield conductor, whole.members[0]

    def _bred(self, pool: Pool, rounds: int) -> Iterator[Minimum]:
        """Breed until it stalls, and give each new best that is promising."""
        run, idle, level = self._run, 0, pool.members[0].misfit if pool.members else np.inf
        for _ in range(rounds):
            children = [pool.child(run.rng) for _ in range(HOPPING.children)]
            pool.admit(run.in_batches(pool.descend, children, self._comm))
            self._left -= 1
            best, idle = pool.members[0], idle + 1
            if best.misfit < (1 - HOPPING.gain) * level:
                level, idle = best.misfit, 0
                if level < HOPPING.promising:
                    yield best
            if idle > self._patience:
                return
