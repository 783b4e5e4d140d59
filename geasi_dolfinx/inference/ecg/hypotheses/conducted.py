"""A beat that comes down the conduction system: normal, or with a block."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.drawn.comparison import allowing_for_mimicry
from geasi_dolfinx.inference.ecg.drawn.kinds import ConductedBeats
from geasi_dolfinx.inference.ecg.drawn.likely_beat import likely_beat
from geasi_dolfinx.inference.ecg.drawn.patterns import mixed
from geasi_dolfinx.inference.ecg.drawn.sampler import Sampler
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import (
    ROUGH_NETWORK,
    Case,
    Expectation,
    Hypothesis,
)
from geasi_dolfinx.inference.ecg.templates import Beats
from geasi_dolfinx.inference.ecg.wiring import Margins, looks_miswired
from geasi_dolfinx.inference.run import Answer, Explanation
from geasi_dolfinx.inference.sources.junctions import JunctionWaves
from geasi_dolfinx.priors.conduction import PATTERNS, PHYSIOLOGY, ConductionPrior, Muscle
from geasi_dolfinx.results.parts import Pattern
from geasi_dolfinx.results.records import PATTERNS_IN_WORDS, SINUS


class ConductedBeat(NamedTuple):
    """The first look, which is on a rough network; and what the map allows for."""

    draws: int = 48  # Of each pattern.
    length: float = 0.9  # Of theirs, as a full network has more junctions.
    length_sd: float = 0.22
    undrawn: float = 3.0  # The evidence for a shape that the few draws have missed.
    negligible: float = 0.005  # The probability of a pattern that the map leaves out.
    # The map's error that no drawn beat has: of the complex's length, times its unlikeness to them.
    foreign: float = 0.24
    wiring: Margins = Margins(8.0, 8.0, chest=5.0)  # In the evidence.


CONDUCTED = ConductedBeat()
_PRIORS = {name: pattern.prior for name, pattern in PATTERNS.items()}


class Conducted(Hypothesis):
    """One pattern. Whichever is asked for the answer, it weighs them all again, in full."""

    name = SINUS

    def __init__(
        self, case: Case, pattern: str, rough: Callable[[], tuple[JunctionWaves, Sampler]]
    ) -> None:
        super().__init__(case)
        self.pattern, self.in_words = pattern, PATTERNS_IN_WORDS[pattern]
        self.drawn_prior = case.odds.conducted * _PRIORS[pattern]
        self._rough = rough

    @classmethod
    def rivals(cls, case: Case) -> Sequence[Hypothesis]:
        rough = cache(partial(_rough_waves, case))
        return [cls(case, pattern, rough) for pattern in PATTERNS]

    def applies(self) -> bool:
        return self.case.has_network

    @cached_property
    def _beats(self) -> Beats:
        case, (waves, sampler) = self.case, self._rough()
        muscle = Muscle.of(case.heart.tissue) if case.speed_varies else Muscle()
        kind = ConductedBeats(
            [waves], ConductionPrior(waves.network, PATTERNS[self.pattern], muscle)
        )
        flux = sampler.draw(kind, case.run.rng, CONDUCTED.draws).flux
        return Beats(np.ascontiguousarray(flux.swapaxes(0, 1)), sampler.width)

    def expectation(self) -> Expectation:
        length = CONDUCTED.length * self._beats.usual_length()
        return Expectation(self.drawn_prior, length, CONDUCTED.length_sd)

    def shape_evidence(self) -> float:
        return float(np.logaddexp(self.case.matcher.evidence(self._beats), CONDUCTED.undrawn))

    def answer(self) -> Answer:
        case, comparison = self.case, self.case.comparison
        logs = np.array([comparison.evidences(pattern) for pattern in PATTERNS])
        priors = np.array([*_PRIORS.values()])
        conductor = int(logsumexp(logs, axis=0, b=priors[:, None]).argmax())
        logs = logsumexp(logs, axis=1)
        score, misfit = comparison.scorer(_PRIORS), case.matcher.misfit
        looks_miswired(misfit, score, CONDUCTED.wiring, score(misfit))
        shares = softmax(np.log(priors) + allowing_for_mimicry(logs))
        chances = dict(zip(PATTERNS, shares.tolist(), strict=True))
        pattern = max(chances, key=chances.__getitem__)
        beat = likely_beat(case, pattern, conductor)
        reason = None
        if beat.trial.solution.tissue is not case.heart.tissue:
            reason = (
                f"in muscle whose velocities differ by a factor of only {PHYSIOLOGY.anisotropy:g}"
            )
        return Answer(
            beat.trial,
            [self._moments(softmax(np.log(priors) + logs), conductor)],
            finding=beat.finding,
            parts=(Pattern(pattern, chances),),
            given=beat.trial.posterior,
            ecg=beat.misfit,
            explanation=Explanation(reason=reason),
        )

    def _moments(self, shares: Array, conductor: int) -> dict[str, Array]:
        """The time's mean and deviation at each vertex, over patterns that have these shares."""
        comparison = self.case.comparison
        bank, is_likely = comparison.bank, shares > CONDUCTED.negligible
        names, reader = np.array([*PATTERNS])[is_likely].tolist(), comparison.reader
        likely = {name: comparison.gaussians(name, conductor)[0] for name in names}
        with np.errstate(invalid="ignore"):  # No wave reaches an island.
            parts = [own.moments(reader, bank.times(name)) for name, own in likely.items()]
            mean, variance = map(bank.coarse.on_fine, mixed(parts, shares[is_likely]))
        unlikeness = min(own.unlikeness(reader) for own in likely.values())
        foreign = CONDUCTED.foreign * unlikeness * self.case.matcher.length
        spread, is_reached = np.sqrt(variance.clip(min=0) + foreign**2), np.isfinite(mean)
        return {
            "activation_mean": np.where(is_reached, mean, np.inf),
            "activation_spread": np.where(is_reached, spread, np.nan),
        }


def _rough_waves(case: Case) -> tuple[JunctionWaves, Sampler]:
    heart, matcher = case.heart, case.matcher
    network = heart.network(ROUGH_NETWORK)
    assert network is not None
    (table,) = heart.wave_tables([heart.tissue], matcher.coarse)
    waves = JunctionWaves(table, network, case.run.in_batches)
    return waves, Sampler(table.heart, matcher.models, matcher.width, None)
