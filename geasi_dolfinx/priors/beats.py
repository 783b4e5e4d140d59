"""Whole beats to draw from: normal ones, and ones of any kind."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.sites import Sites

_SINUS_COUNTS = tuple(range(4, 13))  # Breakthroughs of the conduction system.
_SINUS_ONSETS = 15.0  # ms from the first to the last.
_FREE_COUNTS = (1, 2, 2, 3, 3, 4, 6, 9)  # Few sites differ most, so they need most draws.
_FREE_ONSETS = 0.3  # Of the complex's length.


@dataclass(frozen=True, eq=False)
class BeatPrior:
    """Sites at some of ``places``, in a tissue.

    Attributes:
        counts: The numbers of sites, all equally likely.
        onsets: The most that any starts after the first, in ms.
    """

    tissue: Tissue
    places: Array
    counts: tuple[int, ...]
    onsets: float

    def draw(self, rng: np.random.Generator) -> Sites:
        """Sites whose first onset is zero."""
        vertices = rng.choice(self.places, rng.choice(self.counts))
        onsets = rng.uniform(0, self.onsets, len(vertices))
        return Sites(
            self.tissue.layout.points[vertices, : self.tissue.medium.gdim], onsets - onsets.min()
        )


def sinus_prior(tissue: Tissue, endocardium: Array, count: int | None) -> BeatPrior:
    """Early endocardial sites, in a tissue that has its fast layer."""
    return BeatPrior(tissue, endocardium, (count,) if count else _SINUS_COUNTS, _SINUS_ONSETS)


def free_prior(tissue: Tissue, places: Array, count: int | None, length: float) -> BeatPrior:
    """Any sites, for a complex of this length in ms."""
    return BeatPrior(tissue, places, (count,) if count else _FREE_COUNTS, _FREE_ONSETS * length)
