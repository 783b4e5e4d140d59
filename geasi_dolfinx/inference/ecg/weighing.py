"""Which hypothesis explains an ECG alone: all are weighed on one scale of evidence.

A hypothesis's log evidence is that of the complex's length, plus that of its shape. A first
look takes few solves. If it leaves a conducted beat open, a bank of drawn beats decides.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg import hypotheses
from geasi_dolfinx.inference.ecg.drawn.comparison import allowing_for_mimicry
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case, Expectation, Hypothesis
from geasi_dolfinx.inference.run import Answer, Explanation, Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.priors.patterns import PATTERNS
from geasi_dolfinx.results.parts import Pattern


class Weighing(NamedTuple):
    """How far a record's shape is believed, as its evidence rests on few simulated beats."""

    tempering: float = 0.5  # The power of that evidence.
    mimicry: float = 3.0  # No shape gives larger log odds, as one kind of beat may mimic another.
    negligible: float = 3.0  # In log odds: a hypothesis that cannot come this near gets no solves.
    open_question: float = 0.03  # The probability of a conducted beat that is worth a closer look.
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
    shares, reason = np.ones(len(rivals)) / len(rivals), "by drawn beats of each kind"
    if not case.is_posed or not all(rival.drawn_prior for rival in rivals):
        shares, reason = _first_look(case, rivals)
    is_conducted = [rival.pattern in PATTERNS and rival.drawn_prior > 0 for rival in rivals]
    if shares[is_conducted].sum() > WEIGHING.open_question:
        shares = _closer_look(case, rivals, shares)
    chances = dict(zip(rivals, shares.tolist(), strict=True))
    by_rhythm = _summed(chances, "name")
    ranked = sorted(rivals, key=lambda rival: (by_rhythm[rival.name], chances[rival]))
    *others, best = {rival.name: rival for rival in ranked}.values()
    answer = _explained(best, reason, chances)
    for rival in others:
        if answer.complete:
            answer = rival.beside(answer, by_rhythm[rival.name])
    return answer


def _first_look(case: Case, rivals: Sequence[Hypothesis]) -> tuple[Array, str]:
    """Each one's probability from a few solves, and the reason in words."""
    expected = [rival.expectation() for rival in rivals]
    lengths: dict[str, tuple[str, float]] = {}
    for rival, own in zip(rivals, expected, strict=True):
        lengths.setdefault(rival.name, (rival.in_words, own.length / case.matcher.length))
    first, *others = lengths.values()
    reason = "{} would usually take {:.1f} times as long as this complex".format(*first)
    reason += "".join(f", {words} {ratio:.1f}" for words, ratio in others)
    return softmax(log_evidences(rivals, expected, case.matcher.length)), reason


def _closer_look(case: Case, rivals: Sequence[Hypothesis], shares: Array) -> Array:
    """With all that the drawn kinds have together shared anew, by the bank's evidence."""
    drawn = [k for k, rival in enumerate(rivals) if rival.drawn_prior]
    logs = np.array([logsumexp(case.comparison.evidences(rivals[k].pattern)) for k in drawn])
    priors = np.log([rivals[k].drawn_prior for k in drawn])
    shares = shares.copy()
    shares[drawn] = shares[drawn].sum() * softmax(priors + allowing_for_mimicry(logs))
    return shares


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
