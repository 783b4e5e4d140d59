"""Draws conducted beats of any pattern, and gives their leads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.lumped import lumped_flux, vertex_loads
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.sources.network import Network
from geasi_dolfinx.heart.waves import WaveTable
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.sources.junctions import JunctionWaves
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.priors.conduction import PATTERNS, ConductionPrior

_BATCH = 24  # Beats. Batches do not depend on the thread count, so neither does rounding.


class Drawn(NamedTuple):
    """Beats of one pattern, as many in each tissue.

    Attributes:
        beats: The prior's numbers, by tissue and beat.
        flux: By beat of each tissue in turn, bin, conductor and mode.
    """

    beats: Array
    flux: Array


class Sampler:
    """Beats on one network, in some tissues and conductors. Collective.

    Args:
        tables: One for each tissue.
        models: The leads in each conductor. All fluxes are in the modes of the first.
        width: That of the bins of a flux, in ms.
    """

    def __init__(
        self,
        run: Run,
        network: Network,
        tables: Sequence[WaveTable],
        models: Sequence[LeadModel],
        width: float,
        muscle_varies: bool,
    ) -> None:
        self._rng, self.width = run.rng, width
        self._comm = tables[0].heart.fine.layout.comm
        self.waves = [JunctionWaves(table, network, run.in_batches) for table in tables]
        self.priors = {
            name: ConductionPrior(network, pattern, muscle_varies)
            for name, pattern in PATTERNS.items()
        }
        loads = [vertex_loads(model) @ (model.modes @ models[0].modes.T) for model in models]
        self._loads = [tables[0].heart.gathered(own).astype(np.float32) for own in loads]

    def draw(self, pattern: str, count: int) -> Drawn:
        """So many beats in each tissue."""
        beats = self._rng.standard_normal((len(self.waves), count, self.priors[pattern].size))
        conductors = range(len(self._loads))
        fluxes = [self.flux(pattern, k, own, conductors) for k, own in enumerate(beats)]
        return Drawn(beats, _joined(fluxes))

    def flux(self, pattern: str, tissue: int, beats: Array, conductors: Sequence[int]) -> Array:
        """The flux of some beats in one tissue: by beat, bin, conductor and mode."""
        loads = np.hstack([self._loads[conductor] for conductor in conductors])

        def of_batch(batch: Array) -> Array:
            times = self.waves[tissue].times(self.priors[pattern], batch)
            return lumped_flux(times, loads, self.width)

        batches = np.split(beats, range(_BATCH, len(beats), _BATCH))
        flux = _joined(over_ranks(of_batch, batches, self._comm))
        return flux.reshape(*flux.shape[:2], len(conductors), -1)

    def times(self, pattern: str, drawn: Drawn) -> Array:
        """The activation in ms, by drawn beat and coarse vertex."""

        def in_tissue(tissue: int) -> Array:
            return self.waves[tissue].times(self.priors[pattern], drawn.beats[tissue])

        return np.vstack(over_ranks(in_tissue, range(len(self.waves)), self._comm))


def _joined(fluxes: Sequence[Array]) -> Array:
    bins = max(flux.shape[1] for flux in fluxes)
    whole = np.zeros((sum(map(len, fluxes)), bins, *fluxes[0].shape[2:]), np.float32)
    ends = np.cumsum([len(flux) for flux in fluxes])
    for flux, end in zip(fluxes, ends, strict=True):
        whole[end - len(flux) : end, : flux.shape[1]] = flux
    return whole
