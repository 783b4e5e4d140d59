"""A beat from any sites, such as a fusion beat."""

from collections.abc import Callable
from typing import NamedTuple

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.draws import BeatDraws
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Expectation, Hypothesis
from geasi_dolfinx.inference.ecg.regression import Regression
from geasi_dolfinx.inference.ecg.templates import stacked
from geasi_dolfinx.inference.ensemble import solve_members
from geasi_dolfinx.inference.run import Answer
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.priors.beats import BeatPrior
from geasi_dolfinx.results.parts import LikelyMap
from geasi_dolfinx.results.records import FREE


class AnyBeat(NamedTuple):
    """What is believed of a beat that is neither focal nor normal. Lengths are of a focal one."""

    prior: float = 0.15
    length: float = 0.6
    length_sd: float = 0.3
    # Where the heart has no endocardium, normal beats are of this kind too.
    prior_with_normal: float = 0.5
    length_with_normal: float = 0.45
    prior_if_rare: float = 0.03  # Where blocks have hypotheses of their own, or after a spike.
    evidence: float = 5.0  # For any shape: some sites explain it, though no few draws hold them.
    counts: tuple[int, ...] = (1, 2, 2, 3, 3, 4, 6, 9)  # Few sites differ most, so need most draws.
    onsets: float = 0.3  # Of the complex's length, from the first to the last.
    draws: int = 240


ANY_BEAT = AnyBeat()


class Free(Hypothesis):
    """Its answer is the mean map of such beats given the record, and one map that matches it."""

    name = FREE
    in_words = "several sites"

    def applies(self) -> bool:
        return bool(self.case.asked) or not self.case.is_posed

    def expectation(self) -> Expectation:
        prior, length = ANY_BEAT.prior, ANY_BEAT.length
        if not self.case.may_be_normal:
            prior, length = ANY_BEAT.prior_with_normal, ANY_BEAT.length_with_normal
        if self.case.has_network or self.case.matcher.misfit.qrs.record.is_paced:
            prior = ANY_BEAT.prior_if_rare
        return Expectation(prior, length * self.case.focal_length, ANY_BEAT.length_sd)

    def shape_evidence(self) -> float:
        return ANY_BEAT.evidence

    def answer(self) -> Answer:
        return as_likely_map(solve_members(self.case.strategy, self.case.run), self._moments)

    def _moments(self) -> dict[str, Array]:
        case = self.case
        matcher = case.matcher
        counts, onsets = case.counts or ANY_BEAT.counts, ANY_BEAT.onsets * matcher.length
        kinds = [(case.heart.tissue, case.strategy.posterior.domain.locator.vertices())]
        if not case.asked and case.conduction:
            kinds.append(case.conduction)
        draws = []
        for tissue, places in kinds:
            prior = BeatPrior(tissue, places, counts, onsets)
            seed = int(case.run.rng.integers(2**31))
            source = BeatDraws(prior, case.heart, matcher, case.tissue_varies, seed)
            draws += source.draw(case.run, ANY_BEAT.draws // len(kinds))
        evidences = matcher.evidences(stacked([draw.flux for draw in draws], matcher.width))
        return Regression(matcher.misfit, draws).moments(matcher.in_best_conductor(evidences))


def as_likely_map(answer: Answer, moments: Callable[[], dict[str, Array]]) -> Answer:
    """An answer whose sites only match the leads, with the map's ``moments`` unless it has some."""
    warn(
        "Very different activation maps give the same ECG. These sites are one explanation of it, "
        "not the only one, however well the leads match. Use activation_mean with its spread.",
        rank=DOUBT,
    )
    answer = answer._replace(finding=LikelyMap())
    if answer.members or not answer.complete:
        return answer
    try:
        return answer._replace(fields=[moments()])
    except KeyboardInterrupt:
        return answer._replace(complete=False)
