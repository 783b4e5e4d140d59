"""A beat that comes down the conduction system: normal, or with a block."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from geasi_dolfinx.inference.ecg.drawn.comparison import allowing_for_mimicry
from geasi_dolfinx.inference.ecg.drawn.kinds import ConductedBeats
from geasi_dolfinx.inference.ecg.drawn.likely_beat import likely_beat
from geasi_dolfinx.inference.ecg.drawn.patterns import Moments, mixed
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
from geasi_dolfinx.priors.conduction import PHYSIOLOGY, ConductionPrior, Form, Muscle
from geasi_dolfinx.priors.patterns import FORMS, PATTERNS, forms_of, prior_of
from geasi_dolfinx.results.parts import Pattern
from geasi_dolfinx.results.records import PATTERNS_IN_WORDS, SINUS


class ConductedBeat(NamedTuple):
    """The first look, which is on a rough network; and what the map allows for."""

    draws: int = 48  # Of each pattern.
    length: float = 0.9  # Of theirs, as a full network has more junctions.
    length_sd: float = 0.22
    undrawn: float = 3.0  # The evidence for a shape that the few draws have missed.
    negligible: float = 0.005  # The probability of a form that the map leaves out.
    # The map's error that no drawn beat has: of the complex's length, times its unlikeness to them.
    foreign: float = 0.24
    wiring: Margins = Margins(8.0, 8.0, chest=5.0)  # In the evidence.


CONDUCTED = ConductedBeat()
_PRIORS = {pattern: prior_of(pattern) for pattern in PATTERNS}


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
        score, misfit = comparison.scorer(_PRIORS), case.matcher.misfit
        looks_miswired(misfit, score, CONDUCTED.wiring, score(misfit))
        logs = np.array([logsumexp(comparison.evidences(pattern)) for pattern in PATTERNS])
        shares = softmax(np.log([*_PRIORS.values()]) + allowing_for_mimicry(logs))
        chances = dict(zip(PATTERNS, shares.tolist(), strict=True))
        pattern = max(chances, key=chances.__getitem__)

        joint = np.array([comparison.joint(form) for form in FORMS])
        conductor = int(logsumexp(joint, axis=0).argmax())
        by_form = dict(zip(FORMS, softmax(logsumexp(joint, axis=1)).tolist(), strict=True))
        form = max(forms_of(pattern), key=by_form.__getitem__)
        expected = self._expected_map(by_form, conductor)
        beat = likely_beat(case, form, conductor, expected)
        reasons = [form.remark]
        if beat.trial.solution.tissue is not case.heart.tissue:
            reasons.append(
                f"in muscle whose velocities differ by a factor of only {PHYSIOLOGY.anisotropy:g}"
            )
        mean, variance = map(comparison.bank.coarse.on_fine, expected)
        moments = {
            "activation_mean": np.where(np.isfinite(mean), mean, np.inf),
            "activation_spread": np.where(np.isfinite(mean), np.sqrt(variance), np.nan),
        }
        return Answer(
            beat.trial,
            [moments],
            finding=beat.finding,
            parts=(Pattern(pattern, chances),),
            given=beat.trial.posterior,
            ecg=beat.misfit,
            explanation=Explanation(reason=", ".join(filter(None, reasons)) or None),
        )

    def _expected_map(self, by_form: dict[Form, float], conductor: int) -> Moments:
        """The map on the coarse heart, over forms that have these probabilities."""
        comparison = self.case.comparison
        likely = {form: share for form, share in by_form.items() if share > CONDUCTED.negligible}

        def moments(form: Form) -> tuple[Moments, float]:
            (gaussian,) = comparison.gaussians(form, conductor)
            return gaussian.moments(comparison.reader, comparison.bank.times(form))

        with np.errstate(invalid="ignore"):  # No wave reaches an island.
            parts, unlikeness = zip(*map(moments, likely), strict=True)
            mean, variance = mixed(parts, np.array([*likely.values()]))
        foreign = CONDUCTED.foreign * min(unlikeness) * self.case.matcher.length
        return Moments(mean, variance.clip(min=0) + foreign**2)


def _rough_waves(case: Case) -> tuple[JunctionWaves, Sampler]:
    heart, matcher = case.heart, case.matcher
    network = heart.network(ROUGH_NETWORK)
    assert network is not None
    (table,) = heart.wave_tables([heart.tissue], matcher.coarse)
    waves = JunctionWaves(table, network, case.run.in_batches)
    return waves, Sampler(table.heart, matcher.models, matcher.width, None)
