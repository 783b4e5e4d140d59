"""A beat that comes down the conduction system: normal, or with a block."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.inference.ecg.conduction.fitting import conducted_answer
from geasi_dolfinx.inference.ecg.conduction.sampler import Sampler
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import (
    ROUGH_NETWORK,
    Case,
    Expectation,
    Hypothesis,
)
from geasi_dolfinx.inference.ecg.templates import Beats
from geasi_dolfinx.inference.run import Answer
from geasi_dolfinx.priors.conduction import PATTERNS
from geasi_dolfinx.results.records import PATTERNS_IN_WORDS, SINUS


class FirstLook(NamedTuple):
    """How the patterns are weighed against other kinds of beat, on a rough network."""

    prior: float = 0.45  # Of all together.
    draws: int = 48  # Of each.
    length: float = 0.9  # Of theirs, as a full network has more junctions.
    length_sd: float = 0.22
    undrawn: float = 3.0  # The evidence for a shape that the few draws have missed.


FIRST_LOOK = FirstLook()


class Conducted(Hypothesis):
    """One pattern. Whichever is asked for the answer, it weighs them all again, in full."""

    name = SINUS

    def __init__(self, case: Case, pattern: str, sampler: Callable[[], Sampler]) -> None:
        super().__init__(case)
        self.pattern, self.in_words = pattern, PATTERNS_IN_WORDS[pattern]
        self._sampler = sampler

    @classmethod
    def rivals(cls, case: Case) -> Sequence[Hypothesis]:
        sampler = cache(partial(_rough_sampler, case))
        return [cls(case, pattern, sampler) for pattern in PATTERNS]

    def applies(self) -> bool:
        return self.case.has_network

    @cached_property
    def _beats(self) -> Beats:
        sampler = self._sampler()
        flux = sampler.draw(self.pattern, FIRST_LOOK.draws).flux
        return Beats(np.ascontiguousarray(flux.swapaxes(0, 1)), sampler.width)

    def expectation(self) -> Expectation:
        prior = FIRST_LOOK.prior * PATTERNS[self.pattern].prior
        length = FIRST_LOOK.length * self._beats.usual_length()
        return Expectation(prior, length, FIRST_LOOK.length_sd)

    def shape_evidence(self) -> float:
        return float(np.logaddexp(self.case.matcher.evidence(self._beats), FIRST_LOOK.undrawn))

    def answer(self) -> Answer:
        case = self.case
        return conducted_answer(case.strategy, case.run, case.matcher, case.tissue_varies)


def _rough_sampler(case: Case) -> Sampler:
    heart, matcher = case.heart, case.matcher
    network = heart.network(ROUGH_NETWORK)
    assert network is not None
    tables = heart.wave_tables([heart.tissue], matcher.coarse)
    return Sampler(case.run, network, tables, matcher.models, matcher.width, case.speed_varies)
