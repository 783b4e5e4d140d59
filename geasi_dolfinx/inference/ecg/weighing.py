"""Which hypothesis explains an ECG alone: all are weighed on one scale of evidence.

A hypothesis's log evidence is that of the complex's length, plus that of its shape.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg import hypotheses
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case, Expectation, Hypothesis
from geasi_dolfinx.inference.run import Answer, Explanation, Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.results.parts import Pattern


class Weighing(NamedTuple):
    """How far a record's shape is believed, as its evidence rests on few simulated beats."""

    tempering: float = 0.5  # The power of that evidence.
    mimicry: float = 3.0  # No shape gives larger log odds, as one kind of beat may mimic another.
    negligible: float = 3.0  # In log odds: a hypothesis that cannot come this near gets no solves.
    # Of the shortest usual length. A shorter complex tells of the velocities, not of the rhythm.
    shortest: float = 0.75


WEIGHING = Weighing()


def best_explanation(strategy: Strategy, run: Run) -> Answer:
    """The answer of the likeliest hypothesis, with what its rivals add. Collective."""
    case = Case(strategy, run)
    rivals = []
    for kind in hypotheses.HYPOTHESES:
        for hypothesis in kind.rivals(case) if case.asked in (None, kind.name) else ():
            if hypothesis.applies():
                if case.asked or hypothesis.confirmed:
                    return _explained(hypothesis, hypothesis.confirmed or "as asked", {})
                rivals.append(hypothesis)
    expected = [rival.expectation() for rival in rivals]
    logs = log_evidences(rivals, expected, case.matcher.length)
    chances = dict(zip(rivals, softmax(logs).tolist(), strict=True))
    by_rhythm = _summed(chances, "name")
    best = max(rivals, key=lambda rival: (by_rhythm[rival.name], chances[rival]))
    firsts = {
        rival.name: (rival, own) for rival, own in zip(rivals[::-1], expected[::-1], strict=True)
    }
    first, *others = (
        (rival.in_words, own.length / case.matcher.length)
        for rival, own in map(firsts.__getitem__, by_rhythm)
    )
    reason = "{} would usually take {:.1f} times as long as this complex".format(*first)
    reason += "".join(f", {words} {ratio:.1f}" for words, ratio in others)
    answer = _explained(best, reason, chances)
    for rival in rivals:
        if rival.name != best.name and answer.complete:
            answer = rival.beside(answer, chances[rival])
    return answer


def log_evidences(
    rivals: Sequence[Hypothesis], expected: Sequence[Expectation], length: float
) -> Array:
    """Each hypothesis's log probability, less a constant, for a complex of this many ms."""
    prior, usual, sd = np.transpose(expected)
    gaps = np.log(usual / max(length, WEIGHING.shortest * usual.min())) / sd
    by_length = np.log(prior / sd) - gaps**2 / 2
    is_open = by_length > by_length.max() - WEIGHING.mimicry - WEIGHING.negligible
    by_shape = np.full(len(rivals), -np.inf)
    for index in np.flatnonzero(is_open).tolist():
        by_shape[index] = WEIGHING.tempering * rivals[index].shape_evidence()
    return by_length + np.logaddexp(by_shape, by_shape.max() - WEIGHING.mimicry)


def _summed(chances: dict[Hypothesis, float], key: str) -> dict[str, float]:
    """The probability of each value of one of the hypotheses' attributes."""
    sums: dict[str, float] = defaultdict(float)
    for hypothesis, chance in chances.items():
        sums[getattr(hypothesis, key)] += chance
    return dict(sums)


def _explained(hypothesis: Hypothesis, reason: str, chances: dict[Hypothesis, float]) -> Answer:
    """Its answer, with the rhythm and the pattern. An answer may split its own probability."""
    answer = hypothesis.answer()
    own = next(
        (part for part in answer.parts if isinstance(part, Pattern)), Pattern(hypothesis.pattern)
    )
    by_rhythm = _summed(chances, "name")
    share = by_rhythm.get(hypothesis.name, 1.0)
    split = {name: share * chance for name, chance in own.pattern_probability.items()}
    pattern = replace(own, pattern_probability=_summed(chances, "pattern") | split)
    reason = "; ".join(filter(None, [reason, answer.explanation.reason]))
    return answer._replace(
        explanation=Explanation(hypothesis.name, reason, by_rhythm or None),
        parts=(pattern, *(part for part in answer.parts if part is not own)),
    )
