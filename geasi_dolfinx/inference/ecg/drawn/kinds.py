"""The kinds of beat that a table of waves gives with no solve.

A beat is a row of standard normal numbers. Each kind may have several tissues.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.heart.waves import WaveTable
from geasi_dolfinx.inference.sources.junctions import JunctionWaves
from geasi_dolfinx.priors.conduction import ConductionPrior, Muscle


class Kind(Protocol):
    """Beats that can be drawn."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """About so many in all, by tissue and beat."""

    def times(self, tissue: int, beats: Array) -> Array:
        """The activation in ms from its start, shaped (beats, coarse vertices)."""


@dataclass(frozen=True, eq=False)
class ConductedBeats:
    """Those of one pattern."""

    waves: Sequence[JunctionWaves]
    prior: ConductionPrior

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """So many in all, by tissue and beat."""
        return rng.standard_normal((len(self.waves), count // len(self.waves), self.prior.size))

    def times(self, tissue: int, beats: Array) -> Array:
        """The activation in ms from the first junction, shaped (beats, coarse vertices)."""
        return self.waves[tissue].times(self.prior, beats)


@dataclass(frozen=True, eq=False)
class FocalBeats:
    """Those from one of some vertices. Their numbers choose that, and the muscle's speed."""

    tables: Sequence[WaveTable]
    origins: Array
    muscle: Muscle

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """As many from each origin, by tissue and beat."""
        each = count // len(self.tables) // len(self.origins) * len(self.origins)
        beats = rng.standard_normal((len(self.tables), each, 2))
        beats[..., 0] = ndtri((np.arange(each) + 0.5) / each)
        return beats

    def rows(self, beats: Array) -> Array:
        """Each beat's number among the origins."""
        return (len(self.origins) * ndtr(beats[..., 0])).astype(int)

    def speeds(self, beats: Array) -> Array:
        """Each beat's factor on the velocities."""
        return self.muscle.speeds(beats[..., 1])

    def times(self, tissue: int, beats: Array) -> Array:
        """The activation in ms from the origin, shaped (beats, coarse vertices)."""
        waves = [self.tables[tissue].rows[vertex] for vertex in self.origins[self.rows(beats)]]
        return waves / self.speeds(beats).astype(np.float32)[:, None]
