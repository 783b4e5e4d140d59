"""Beats over one heart: what is minimised, and over what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.solution import AS_GIVEN, Mixing, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.sources.sites import FreeSites
from geasi_dolfinx.inference.sources.source import Source
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.parameters.block import Block, HeartState, Unknowns
from geasi_dolfinx.parameters.domain import Domain
from geasi_dolfinx.priors.prior import Prior
from geasi_dolfinx.priors.sites import Anywhere

type Values = Mapping[str, Array]  # The unknowns, by their block's name.


@dataclass(frozen=True, eq=False)
class Beat:
    """What one beat has to itself: its source with that one's prior, and its measurements."""

    source: Source
    prior: Prior
    misfits: tuple[Misfit, ...]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Beats, and the unknowns that they share.

    Attributes:
        tissue: The given one.
        heart: The blocks that change it, in turn, each with its prior.
        held: The names of blocks that keep their values.
        tracer: Gives the sites' derivatives, in place of the upwind sweep.
        speed: A known factor on the given tissue's velocities.
        mixing: That of the lead fields, if it is known.
    """

    tissue: Tissue
    domain: Domain
    beats: tuple[Beat, ...]
    heart: tuple[tuple[Block, Prior], ...] = ()
    held: frozenset[str] = frozenset()
    tracer: Tracer | None = None
    speed: float = 1.0
    mixing: Mixing = AS_GIVEN

    @classmethod
    def of_sites(cls, tissue: Tissue, domain: Domain, misfits: Sequence[Misfit]) -> "Posterior":
        """A beat for each misfit, from sites anywhere in the domain, in the given tissue."""
        beats = [
            Beat(FreeSites(domain, index), Anywhere(domain), (misfit,))
            for index, misfit in enumerate(misfits)
        ]
        return cls(tissue, domain, tuple(beats))

    def with_block(self, block: Block, prior: Prior) -> "Posterior":
        """With further unknowns of the heart, or with another prior on some."""
        by_name = {pair[0].name: pair for pair in (*self.heart, (block, prior))}
        return replace(self, heart=tuple(by_name.values()))

    def without(self, name: str) -> "Posterior":
        """A copy with one block of the heart taken out."""
        return replace(self, heart=tuple(pair for pair in self.heart if pair[0].name != name))

    def with_beat(self, index: int, **changes: Any) -> "Posterior":
        """A copy with other fields for one beat."""
        changed = replace(self.beats[index], **changes)
        return replace(self, beats=(*self.beats[:index], changed, *self.beats[index + 1 :]))

    def with_misfits(self, *misfits: Misfit) -> "Posterior":
        """A copy with other measurements of the first beat."""
        return self.with_beat(0, misfits=misfits)

    def sites_only(self) -> "Posterior":
        """A copy in which the heart's blocks are held."""
        return replace(self, held=frozenset(block.name for block, _ in self.heart))

    @property
    def misfits(self) -> list[Misfit]:
        """The misfits of each beat in turn."""
        return [misfit for beat in self.beats for misfit in beat.misfits]

    @property
    def free_heart(self) -> list[tuple[Block, Prior]]:
        """The heart's blocks that are fitted, with their priors."""
        return [pair for pair in self.heart if pair[0].size and pair[0].name not in self.held]

    @property
    def free(self) -> list[tuple[Unknowns, Prior]]:
        """All that is fitted: each beat's source, and then the heart."""
        return [*((beat.source, beat.prior) for beat in self.beats), *self.free_heart]

    def has(self, name: str) -> bool:
        """Whether the heart has a block of this name."""
        return any(block.name == name for block, _ in self.heart)

    def block[B: Block](self, kind: type[B]) -> B | None:
        """The heart's block of a kind, if it has one."""
        return next((block for block, _ in self.heart if isinstance(block, kind)), None)

    def hearts(self, values: Values) -> list[HeartState]:
        """The heart before each block has changed it, and last the one that waves spread in."""
        hearts = [HeartState(self.tissue, self.speed, self.mixing)]
        for block, _ in self.heart:
            hearts.append(
                block.apply(values.get(block.name, np.zeros((1, block.size))), hearts[-1])
            )
        return hearts

    def solve(self, values: Values, beat: int = 0) -> Solution:
        """The wave of one beat, at these values of all unknowns."""
        source = self.beats[beat].source
        return source.solve(values[source.name], self.hearts(values)[-1], self.tracer)
