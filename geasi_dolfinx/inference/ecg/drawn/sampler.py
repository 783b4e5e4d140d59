"""The leads of drawn beats."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.lumped import lumped_flux, vertex_loads
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.heart.coarse import CoarseHeart
from geasi_dolfinx.heart.leads import Poses
from geasi_dolfinx.inference.ecg.drawn.kinds import Kind
from geasi_dolfinx.parallel import over_ranks

_BATCH = 24  # Beats. Batches do not depend on the thread count, so neither does rounding.


class Drawn(NamedTuple):
    """Beats of one kind, as many in each tissue.

    Attributes:
        beats: By tissue and beat: the kind's numbers, and then those of the heart's pose.
        flux: By beat of each tissue in turn, bin, conductor and mode.
    """

    beats: Array
    flux: Array


class Sampler:
    """Gives the flux of beats on one coarse heart, in some conductors. Collective.

    Args:
        models: The leads in each conductor. All fluxes are in the modes of the first, ``model``.
        width: That of the bins of a flux, in ms.
        poses: If they are given, each beat has a pose of its own in the only conductor.
    """

    def __init__(
        self, coarse: CoarseHeart, models: Sequence[LeadModel], width: float, poses: Poses | None
    ) -> None:
        self.model, self.width, self.poses = models[0], width, poses
        self._comm = coarse.fine.layout.comm
        if poses is None:
            loads = [vertex_loads(model) @ (model.modes @ self.model.modes.T) for model in models]
        else:
            names = tuple(map(str, range(poses.patterns.shape[1])))
            fields = self.model.as_fields(names, poses.patterns)
            loads = [vertex_loads(LeadModel(self.model.tissue, fields, self.model.parameters))]
        self._loads = [coarse.gathered(own).astype(np.float32) for own in loads]

    def split(self, beats: Array) -> list[Array]:
        """The numbers of the kind, and those of the pose."""
        return np.split(beats, [beats.shape[-1] - (self.poses.size if self.poses else 0)], axis=-1)

    def draw(self, kind: Kind, rng: np.random.Generator, count: int) -> Drawn:
        """About so many beats."""
        beats = kind.draw(rng, count)
        if self.poses:
            beats = np.dstack([beats, rng.standard_normal((*beats.shape[:2], self.poses.size))])
        conductors, nowhere = range(len(self._loads)), np.empty(0, int)
        fluxes = [
            self.flux_and_times(kind, k, own, conductors, nowhere)[0] for k, own in enumerate(beats)
        ]
        return Drawn(beats, _joined(fluxes))

    def flux_and_times(
        self, kind: Kind, tissue: int, beats: Array, conductors: Sequence[int], at: Array
    ) -> tuple[Array, Array]:
        """The flux of some beats in one tissue, by beat, bin, conductor and mode.

        With it comes their activation in ms ``at`` some coarse vertices, a row each.
        """
        loads = np.hstack([self._loads[conductor] for conductor in conductors])

        def of_batch(batch: Array) -> tuple[Array, Array]:
            own, pose = self.split(batch)
            times = kind.times(tissue, own)
            flux = lumped_flux(times, loads, self.width)
            if self.poses:
                flux = flux @ (self.poses.mixture(pose) @ self.model.modes.T)
            return flux, times[:, at]

        batches = np.split(beats, range(_BATCH, len(beats), _BATCH))
        fluxes, times = zip(*over_ranks(of_batch, batches, self._comm), strict=True)
        flux = _joined(fluxes)
        return flux.reshape(*flux.shape[:2], len(conductors), -1), np.vstack(times)

    def times(self, kind: Kind, drawn: Drawn) -> Array:
        """The activation in ms, by drawn beat and coarse vertex."""
        beats = self.split(drawn.beats)[0]
        return np.vstack(
            over_ranks(lambda k: kind.times(k, beats[k]), range(len(beats)), self._comm)
        )


def _joined(fluxes: Sequence[Array]) -> Array:
    bins = max(flux.shape[1] for flux in fluxes)
    whole = np.zeros((sum(map(len, fluxes)), bins, *fluxes[0].shape[2:]), np.float32)
    ends = np.cumsum([len(flux) for flux in fluxes])
    for flux, end in zip(fluxes, ends, strict=True):
        whole[end - len(flux) : end, : flux.shape[1]] = flux
    return whole
