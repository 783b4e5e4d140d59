"""Beats from a prior, each with a tissue and lead fields that are a little off."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.waves import over_waves
from geasi_dolfinx.heart.coarse import CoarseHeart
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.templates import Beats, Matcher, stacked
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.parallel import meanwhile
from geasi_dolfinx.parameters.block import Block, HeartState
from geasi_dolfinx.priors.beats import BeatPrior
from geasi_dolfinx.priors.prior import Prior
from geasi_dolfinx.priors.tissue import smooth_tissue
from geasi_dolfinx.sites import Sites


class Drawing(NamedTuple):
    """How beats are drawn, and what moved electrodes and a real torso do to their leads."""

    group: int = 10  # Draws in one tissue, which costs as much as two of them.
    most_values: float = 3e8  # Draws times vertices: a very fine mesh gets fewer, for the memory,
    fewest: int = 60  # but at least these.
    samples: int = 120  # Of a draw's leads.
    margin: int = 3  # Upstrokes before and after its activation.
    lead_gain: float = 0.15
    lead_mixing: float = 0.14


DRAWING = Drawing()


class Draw(NamedTuple):
    """One beat, with its time at each vertex."""

    sites: Sites
    flux: Array
    width: float
    times: Array


def leads_of(draws: Sequence[Draw], model: LeadModel, weights: Array) -> list[tuple[Array, Array]]:
    """For each: the times of some samples, and the weighted leads at those in each conductor."""
    margin = DRAWING.margin * model.parameters.upstroke_time

    @cache
    def sampling(bins: int, width: float) -> tuple[Array, Array]:
        times = np.linspace(-margin, bins * width + margin, DRAWING.samples)
        return times, model.response(times, (0.0, width, bins))

    found = []
    for draw in draws:
        times, response = sampling(len(draw.flux), draw.width)
        found.append((times, response @ draw.flux.transpose(1, 0, 2) @ (model.modes * weights)))
    return found


class BeatDraws:
    """Draws beats for one record's leads. Collective.

    The first few are solved on the user's mesh, and all others on the coarse heart.

    Args:
        varies: Whether the tissue may differ from the prior's.
    """

    def __init__(
        self, prior: BeatPrior, heart: HeartModel, matcher: Matcher, varies: bool, seed: int
    ) -> None:
        self._heart = heart
        self.prior = prior
        self._groups = dict[int, list[Draw]]()
        self._matcher = matcher
        self._seed = seed
        self._sources = [matcher.models]
        self._varies = varies
        self._fields: tuple[Block, Prior] | None = None
        self._coarse: tuple[CoarseHeart, Array] | None = None

    def draw(self, run: Run, count: int) -> list[Draw]:
        """The first ``count``, which are drawn once."""
        missing = self._missing(count)
        comm = self.prior.tissue.layout.comm
        found = run.in_batches(self._group, missing, comm, DRAWING.group)
        self._groups.update(zip(missing, found, strict=True))
        return [draw for index in self._indices(count) for draw in self._groups[index]]

    def meanwhile(self, count: int) -> AbstractContextManager[None]:
        """Draw towards ``count`` on the cores that the caller leaves idle."""
        comm = self.prior.tissue.layout.comm
        return meanwhile(self._group, self._missing(count), self._groups, comm)

    def _indices(self, count: int) -> range:
        most = max(int(DRAWING.most_values / len(self.prior.tissue.layout.points)), DRAWING.fewest)
        return range(min(count, most) // DRAWING.group)

    def _missing(self, count: int) -> list[int]:
        missing = [index for index in self._indices(count) if index not in self._groups]
        if any(missing) and self._coarse is None:  # The first group is often all that is needed.
            self._prepare()
        return [index for index in missing if index not in self._groups]

    def _prepare(self) -> None:
        """Make what all groups but the first need."""
        tissue = self.prior.tissue
        coarse = self._heart.wave_tables([tissue], self._matcher.coarse)[0].heart
        if 0 not in self._groups:
            self._groups[0] = self._group(0)
        first = self._groups[0]
        rough = over_waves(lambda _, t: coarse.on_fine(t), coarse.tissue, [d.sites for d in first])
        with np.errstate(invalid="ignore"):
            lag = np.ma.masked_invalid(np.subtract(rough, [draw.times for draw in first]))
        # A coarse wall is late or early in the same places for most beats.
        self._coarse = coarse, lag.mean(axis=0).filled(0.0)
        if self._varies:
            block, prior = smooth_tissue(tissue)
            self._fields = block.on_coarse(coarse.vertices, coarse.parents), prior
        # The real layer is thinner than a cell, and so a weaker source: half the draws lack it.
        # Coarse times are too rough for it to be one at all.
        if self._matcher.misfit.model.tissue is not tissue and coarse.mesh is None:
            self._sources.append([m.with_sources_of(tissue) for m in self._matcher.models])

    def beats(self, run: Run, count: int) -> Beats:
        """The flux of the first ``count`` draws, as templates."""
        return stacked([draw.flux for draw in self.draw(run, count)], self._matcher.width)

    def _group(self, index: int) -> list[Draw]:
        rng = np.random.default_rng([self._seed, index])
        coarse = self._coarse if index else None
        tissue = coarse[0].tissue if coarse else self.prior.tissue
        if self._fields is not None and index:
            block, prior = self._fields
            tissue = block.apply(prior.draw(rng, (1, block.size)), HeartState(tissue)).tissue
        drawn = [(self.prior.draw(rng), self._lead_error(rng)) for _ in range(DRAWING.group)]
        starts, errors = zip(*drawn, strict=True)

        def draw(k: int, times: Array) -> Draw:
            if coarse:
                times = (coarse[0].on_fine(times) - coarse[1]).clip(min=0)
            models = self._sources[k % len(self._sources) if index else 0]
            flux = self._matcher.flux(times, models) @ errors[k]
            return Draw(starts[k], flux, self._matcher.width, times.astype(np.float32))

        return over_waves(draw, tissue, starts)

    def _lead_error(self, rng: np.random.Generator) -> Array:
        """A matrix that mixes the modes."""
        weights = self._matcher.misfit.lead_weights
        modes = self._matcher.misfit.model.modes
        mixing = rng.normal(
            0, DRAWING.lead_mixing / np.sqrt(len(weights)), (len(weights), len(weights))
        )
        mixing += np.diag(rng.lognormal(0, DRAWING.lead_gain, len(weights)))
        return (modes @ (mixing * weights[:, None] / weights) @ modes.T).astype(np.float32)
