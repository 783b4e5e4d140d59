"""Many beats of each kind in one heart. They depend on no record, so they serve any number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.waves import Share
from geasi_dolfinx.geometry.spreading import spread_over
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.drawn.kinds import ConductedBeats, FocalBeats, Kind
from geasi_dolfinx.inference.ecg.drawn.sampler import Drawn, Sampler
from geasi_dolfinx.inference.sources.junctions import JunctionWaves
from geasi_dolfinx.priors.conduction import (
    PATTERNS,
    PHYSIOLOGY,
    ConductionPrior,
    Muscle,
    conducted_tissues,
)
from geasi_dolfinx.priors.endocardium import focal_tissues
from geasi_dolfinx.results.records import FOCAL


class Banking(NamedTuple):
    """How many beats are drawn."""

    conducted: int = 576  # Of each pattern.
    origins: int = 112  # Of focal beats, to weigh them against the patterns;
    posed_origins: int = 360  # and to find the origin too, in a heart whose pose is unknown.
    each: int = 8  # From each origin.
    groups: int = 24  # Of neighbouring origins. Each has a Gaussian.
    bins: int = 22  # Of a flux, over the usual time between two places.


BANKING = Banking()


class Freedom(NamedTuple):
    """What a fit's options leave open, and what else decides its bank."""

    tissue: bool
    speed: bool
    coarse: bool
    seed: int


class Bank:
    """Each kind is drawn when it is first asked for. Collective.

    Args:
        models: The leads in each conductor.
        share: Deals out the solves of the waves.
    """

    def __init__(
        self, heart: HeartModel, models: Sequence[LeadModel], freedom: Freedom, share: Share
    ) -> None:
        self._heart, self._freedom = heart, freedom
        network = heart.network(PHYSIOLOGY.places)
        assert network is not None
        tissues = conducted_tissues(heart) if freedom.tissue else [heart.tissue]
        tables = heart.wave_tables(tissues, freedom.coarse)
        self.coarse = tables[0].heart
        waves = [JunctionWaves(table, network, share) for table in tables]
        self._muscle = Muscle.of(heart.tissue) if freedom.speed else Muscle()
        self.conducted = {
            name: ConductedBeats(waves, ConductionPrior(network, pattern, self._muscle))
            for name, pattern in PATTERNS.items()
        }
        width = waves[0].usual_time / BANKING.bins
        self.sampler = Sampler(self.coarse, models, width, heart.poses)
        self._focal: FocalBeats | None = None
        self._drawn: dict[str, Drawn] = {}
        self._times: dict[str, Array] = {}

    def focal(self, share: Share) -> FocalBeats:
        """Those from all over the skin."""
        if self._focal is None:
            heart = self._heart
            tissues = focal_tissues(heart) if self._freedom.tissue else [heart.tissue]
            count = BANKING.posed_origins if heart.poses else BANKING.origins
            skin = np.intersect1d(heart.skin, heart.tissue.medium.locator.vertices())
            origins = skin[spread_over(heart.layout.points[skin], count)]
            tables = heart.wave_tables(tissues, self._freedom.coarse)
            for table in tables:
                table.fill(origins.tolist(), share)
            self._focal = FocalBeats(tables, origins, self._muscle)
        return self._focal

    def groups(self, focal: FocalBeats) -> Array:
        """The number of each origin's group."""
        points = self._heart.layout.points[focal.origins]
        return KDTree(points[: BANKING.groups]).query(points)[1]

    def drawn(self, name: str) -> Drawn:
        """The beats of a pattern; or, once there are any, the focal ones."""
        if name not in self._drawn:
            kind: Kind | None = self.conducted.get(name, self._focal)
            assert kind is not None
            count = (
                BANKING.each * len(kind.origins)
                if isinstance(kind, FocalBeats)
                else BANKING.conducted
            )
            rng = np.random.default_rng([self._freedom.seed, [*PATTERNS, FOCAL].index(name)])
            self._drawn[name] = self.sampler.draw(kind, rng, count)
        return self._drawn[name]

    def times(self, pattern: str) -> Array:
        """The activation in ms, by drawn beat and coarse vertex."""
        if pattern not in self._times:
            times = self.sampler.times(self.conducted[pattern], self.drawn(pattern))
            self._times[pattern] = times.astype(np.float16)
        return self._times[pattern].astype(np.float32)
