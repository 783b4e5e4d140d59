"""Which hypothesis explains an ECG alone: all are weighed on one scale of evidence.

A hypothesis's log evidence is that of the complex's length, plus that of its shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg import hypotheses
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case, Expectation, Hypothesis
from geasi_dolfinx.inference.run import Answer, Explanation, Run
from geasi_dolfinx.inference.strategy import Strategy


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
        if case.asked in (None, kind.name) and (hypothesis := kind(case)).applies():
            if case.asked or hypothesis.confirmed:
                return _explained(hypothesis, hypothesis.confirmed or "as asked", None)
            rivals.append(hypothesis)
    expected = [rival.expectation() for rival in rivals]
    chances = softmax(log_evidences(rivals, expected, case.matcher.length)).tolist()
    best = rivals[int(np.argmax(chances))]
    first, *others = (
        (rival.in_words, own.length / case.matcher.length)
        for rival, own in zip(rivals, expected, strict=True)
    )
    reason = "{} would usually take {:.1f} times as long as this complex".format(*first)
    reason += "".join(f", {words} {ratio:.1f}" for words, ratio in others)
    probability = {rival.name: chance for rival, chance in zip(rivals, chances, strict=True)}
    answer = _explained(best, reason, probability)
    for rival in rivals:
        if rival is not best and answer.complete:
            answer = rival.beside(answer, probability[rival.name])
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


def _explained(hypothesis: Hypothesis, reason: str, chances: dict[str, float] | None) -> Answer:
    answer = hypothesis.answer()
    reason = "; ".join(filter(None, [reason, answer.explanation.reason]))
    return answer._replace(explanation=Explanation(hypothesis.name, reason, chances))
