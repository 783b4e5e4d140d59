"""A site in another minimum."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.inference.evidence import covariance
from geasi_dolfinx.inference.maps.moves.site_move import SiteMove
from geasi_dolfinx.inference.maps.surroundings import Surroundings
from geasi_dolfinx.parameters.domain import as_parameters, as_sites
from geasi_dolfinx.sites import Sites


@dataclass(frozen=True)
class Shift(SiteMove):
    """Jumps along the valley in which a site trades its depth against its onset."""

    jump: float = 2.0  # To either side, in edge lengths: beyond the kinks that stop a descent.

    def starts(self, around: Surroundings, rng: np.random.Generator) -> list[Sites]:
        present = around.present
        assert present is not None
        spread = covariance(present)
        variances, axes = np.linalg.eigh(spread[:-1, :-1])
        valley = spread[:, :-1] @ axes[:, -1] / variances[-1]
        step = self.jump * present.posterior.tissue.medium.spacing * valley
        return [as_sites(as_parameters(present.sites) + side * step) for side in (1, -1)]
