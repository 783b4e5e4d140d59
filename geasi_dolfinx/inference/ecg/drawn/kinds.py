"""The kinds of beat that a table of waves gives with no solve.

A beat is a row of standard normal numbers. Each kind may have several tissues.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from geasi_dolfinx.anatomy.places import Placed
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.heart.waves import WaveTable
from geasi_dolfinx.inference.sources.junctions import JunctionWaves
from geasi_dolfinx.priors.conduction import ConductionPrior, Muscle
from geasi_dolfinx.priors.endocardium import FOCAL_LENGTH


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
    """Those from one of some vertices. Their numbers choose that, and the muscle's speed.

    Attributes:
        placed: Each origin's place.
        groups: The number of each one's group of neighbours.
    """

    tables: Sequence[WaveTable]
    origins: Array
    placed: Placed
    groups: Array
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

    @cached_property
    def _muscles(self) -> list[Muscle]:
        """A fast layer changes a beat's shape. It is too thick to be believed on its length."""
        waves = ([table.rows[vertex] for vertex in self.origins] for table in self.tables)
        usual = np.array([np.ma.masked_invalid(own).mean() for own in waves])
        return [self.muscle.slowed(np.log(FOCAL_LENGTH * usual[0] / own)) for own in usual]

    def speeds(self, tissue: int, beats: Array) -> Array:
        """Each beat's factor on the velocities."""
        return self._muscles[tissue].speeds(beats[..., 1])

    def times(self, tissue: int, beats: Array) -> Array:
        """The activation in ms from the origin, shaped (beats, coarse vertices)."""
        waves = [self.tables[tissue].rows[vertex] for vertex in self.origins[self.rows(beats)]]
        return waves / self.speeds(tissue, beats).astype(np.float32)[:, None]
