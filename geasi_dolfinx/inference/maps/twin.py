"""A posterior with a free tissue, on the coarse heart.

There each map is shifted by the difference between the fine wave and the coarse one. A trial for
which that has just been renewed has the residuals that it has on the user's mesh.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.heart.coarse import CoarseHeart
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.parameters.tissue import TissueBlock


class Twin:
    """Leads between a fine posterior and its coarse twin, which has the same unknowns. Collective.

    Attributes:
        posterior: The coarse one, with its maps as they were measured.
        is_coarse: False if the user's mesh is coarse enough, so that both are one.
    """

    def __init__(self, fine: Posterior, heart: CoarseHeart) -> None:
        self._fine = self.posterior = fine
        self.is_coarse = heart.mesh is not None
        if self.is_coarse:
            self.posterior = _on_coarse(fine, heart)

    @contextmanager
    def searching(self, run: Run) -> Iterator[None]:
        """However a search on it ends, the run's best is then on the user's mesh."""
        try:
            yield
        finally:
            run.best = run.best and self.on_fine(run.best)

    def renewed(self, trial: Trial) -> Trial:
        """A coarse trial, with its maps shifted so that its residuals are the fine ones."""
        fine, posterior = self._fine_like(trial), trial.posterior
        heart = fine.hearts(trial.values)[-1]

        def read(index: int) -> Array:
            beat = fine.beats[index]
            return beat.source.solve(trial.values[beat.source.name], heart).at(map_of(beat).probes)

        exact = over_ranks(read, range(len(fine.beats)), fine.tissue.layout.comm)
        for index, (beat, times) in enumerate(zip(trial.beats, exact, strict=True)):
            with np.errstate(invalid="ignore"):
                late = beat.solution.at(map_of(beat).probes) - times
            shifted = map_of(fine.beats[index]).times + np.where(np.isfinite(late), late, 0.0)
            posterior = posterior.with_beat(index, misfits=(map_of(beat).with_times(shifted),))
        return trial.under(posterior)

    def on_fine(self, trial: Trial) -> Trial:
        """A trial of either mesh, on the fine one."""
        if trial.posterior.tissue is self._fine.tissue:
            return trial
        return Trial(self._fine_like(trial), trial.values, trial.history)

    def _fine_like(self, trial: Trial) -> Posterior:
        """The fine posterior with a trial's blocks, scales and noise."""
        priors = {block.name: prior for block, prior in trial.posterior.heart}
        heart = tuple(
            (block, priors.get(block.name, prior))
            for block, prior in self._fine.heart
            if block.name in priors or not block.size
        )
        fine = replace(self._fine, heart=heart)
        for index, beat in enumerate(trial.beats):
            misfit = map_of(fine.beats[index]).with_noise(map_of(beat).fixed_noise)
            fine = fine.with_beat(index, misfits=(misfit,))
        return fine


def _on_coarse(fine: Posterior, heart: CoarseHeart) -> Posterior:
    """Lines of block are holes in the coarse mesh, and so need no block."""
    posterior = replace(fine, tissue=heart.tissue).without(LineBlock.name)
    for block, prior in fine.heart:
        if isinstance(block, TissueBlock):
            posterior = posterior.with_block(block.on_coarse(heart.vertices, heart.parents), prior)
    for index, beat in enumerate(fine.beats):
        misfit = map_of(beat).on_coarse(heart.tissue, heart.fine)
        posterior = posterior.with_beat(index, misfits=(misfit,))
    return posterior
