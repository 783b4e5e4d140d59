"""Whole beats to draw from: normal ones, and ones of any kind."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.sites import Sites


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
