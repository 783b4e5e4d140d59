"""Many beats of each kind in one heart. They depend on no record, so they serve any number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geasi_dolfinx.anatomy.places import placed
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.leads import frontal_axis
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.waves import Share
from geasi_dolfinx.geometry.spreading import spread_over
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.drawn.kinds import ConductedBeats, FocalBeats
from geasi_dolfinx.inference.ecg.drawn.sampler import Drawn, Sampler
from geasi_dolfinx.inference.sources.junctions import JunctionWaves
from geasi_dolfinx.priors.conduction import (
    PHYSIOLOGY,
    ConductionPrior,
    Form,
    Muscle,
    conducted_tissues,
)
from geasi_dolfinx.priors.endocardium import focal_tissues
from geasi_dolfinx.priors.patterns import FORMS
from geasi_dolfinx.results.records import FOCAL


class Banking(NamedTuple):
    """How many beats are drawn."""

    conducted: int = 576  # Of each form,
    by_axis: int = 960  # or so many where only some are kept;
    rare: float = 0.05  # and half as many of a form whose prior is no more than this.
    origins: int = 112  # Of focal beats, to weigh them against the patterns;
    posed_origins: int = 360  # and to find the origin too, in a heart whose pose is unknown.
    each: int = 16  # From each origin.
    group: int = 12  # Neighbouring origins that share a Gaussian.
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
            form: ConductedBeats(waves, ConductionPrior(network, form, self._muscle))
            for form in FORMS
        }
        width = waves[0].usual_time / BANKING.bins
        self.sampler = Sampler(self.coarse, models, width, heart.poses)
        self._focal: FocalBeats | None = None
        self._drawn: dict[Form | str, Drawn] = {}
        self._times: dict[Form, Array] = {}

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
            assert heart.coordinates is not None
            points = heart.layout.points[origins]
            places = placed(heart.coordinates, points)
            # The two sides of the septum are near, but their beats are not alike.
            apart = np.column_stack([points, np.ptp(points) * places.is_right])
            groups = KDTree(apart[: count // BANKING.group]).query(apart)[1]
            muscle = self._muscle._replace(mean=0.0)  # As in the first look.
            self._focal = FocalBeats(tables, origins, places, groups, muscle)
        return self._focal

    def drawn(self, kind: Form | str) -> Drawn:
        """The beats of a form; or, once there are any, the ``FOCAL`` ones."""
        if kind not in self._drawn:
            rng = np.random.default_rng([self._freedom.seed, [*FORMS, FOCAL].index(kind)])
            if isinstance(kind, Form):
                drawn = self._of_form(kind, rng)
            else:
                assert self._focal is not None
                drawn = self.sampler.draw(self._focal, rng, BANKING.each * len(self._focal.origins))
            self._drawn[kind] = drawn
        return self._drawn[kind]

    def _of_form(self, form: Form, rng: np.random.Generator) -> Drawn:
        """An unknown pose can give a block any axis, so there only those of its name are kept."""
        axes, model = form.axes if self.sampler.poses else None, self.sampler.model
        count = BANKING.by_axis if axes else BANKING.conducted
        if form.prior <= BANKING.rare:
            count //= 2
        drawn = self.sampler.draw(self.conducted[form], rng, count)
        if axes is None:
            return drawn
        axis = frontal_axis(model.names, -drawn.flux[:, :, 0].sum(axis=1) @ model.modes)
        kept = (axes[0] < axis) & (axis < axes[1])
        return Drawn(drawn.beats[:, kept], drawn.flux[kept])

    def times(self, form: Form) -> Array:
        """The activation in ms, by drawn beat and coarse vertex."""
        if form not in self._times:
            times = self.sampler.times(self.conducted[form], self.drawn(form))
            self._times[form] = times.astype(np.float16)
        return self._times[form].astype(np.float32)
