"""Blocks of the heart become unknowns, or stop being so."""

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.evidence import newton_step
from geasi_dolfinx.inference.maps.scales import map_of, tuned
from geasi_dolfinx.inference.maps.score import score
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.block import Block
from geasi_dolfinx.priors.prior import Prior

type Blocks = list[tuple[Block, Prior]]

MESH_LAG = 0.04  # In the logarithm: a coarse mesh alone makes a wave this much slower.
# A block stays if the residual grows by this factor without it. The score cannot see that where the
# noise is at its floor, as on a coarse mesh, and the regions would then be far too small.
_PLAIN_GAIN = 2.0


class FreeBlocks:
    """Makes some blocks unknowns. ``blocks`` gives them, with their priors, for a tissue."""

    def __init__(self, blocks: Callable[[Tissue], Blocks]) -> None:
        self._blocks = blocks
        self._made: WeakKeyDictionary[Tissue, Blocks] = WeakKeyDictionary()

    def __call__(self, search: MapSearch, best: Trial) -> Iterator[Trial]:
        is_inexact = best.tissue_blocks or _leaves_smooth_error(best)
        if is_inexact and (start := self.freed(best)) is not best:
            yield from _if_promising(search, best, start)

    def freed(self, trial: Trial) -> Trial:
        """A trial with the same wave, and these blocks as unknowns that have not moved yet."""
        posterior = self.added_to(trial.posterior)
        return trial if posterior is trial.posterior else trial.under(posterior)

    def added_to(self, posterior: Posterior) -> Posterior:
        """A posterior with these blocks; itself, if it has them."""
        if posterior.tissue not in self._made:
            self._made[posterior.tissue] = self._blocks(posterior.tissue)
        for block, prior in self._made[posterior.tissue]:
            if not posterior.has(block.name):
                posterior = posterior.with_block(block, prior)
        return posterior


class FreeSpeed(FreeBlocks):
    """Makes the speed an unknown, unless it would only make up for the mesh."""

    def __call__(self, search: MapSearch, best: Trial) -> Iterator[Trial]:
        if (start := self.freed(best)) is not best and abs(newton_step(start)[0][-1]) > MESH_LAG:
            yield from _if_promising(search, best, start)


def fix(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """Go back to the given heart, one block at a time."""
    # A tissue's variation is round its mean speed, so that goes last.
    for name in sorted(best.tissue_blocks or (block.name for block, _ in best.posterior.heart)):
        if not search.given.has(name):
            fixed = _if_promising(search, best, best.under(best.posterior.without(name)))
            yield from (trial for trial in fixed if trial.rmse < _PLAIN_GAIN * best.rmse)


def _leaves_smooth_error(trial: Trial) -> bool:
    """Whether neighbouring points share a larger error than the mesh could explain."""
    beats = tuned(trial, tissue_is_exact=False).beats
    return any(b.noise.smooth_sd > map_of(b).mesh_error(b.solution) for b in beats)


def _if_promising(search: MapSearch, best: Trial, start: Trial) -> Iterator[Trial]:
    start = tuned(start, like=best)
    if score(start) - newton_step(start)[1] < score(best) + EFFORT.out_of_reach:
        yield search.settle(tuned(search.settle(start), like=best))
