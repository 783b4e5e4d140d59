"""Where to pace: the pair of leads that activates the ventricles soonest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.geometry.spreading import interpolated, spread_over
from geasi_dolfinx.inference.outcomes.places import with_places
from geasi_dolfinx.inference.outcomes.snapshot import outcome_of
from geasi_dolfinx.notes import DOUBT, collect_warnings, warn
from geasi_dolfinx.planning.draws import Hearts, durations
from geasi_dolfinx.planning.fitted_heart import FittedHeart
from geasi_dolfinx.planning.places import lead_places
from geasi_dolfinx.results.framing import in_file_terms
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import as_percent
from geasi_dolfinx.results.parts import PacingPlan, Pattern
from geasi_dolfinx.results.records import PATTERNS_IN_WORDS
from geasi_dolfinx.results.verdict import inherit
from geasi_dolfinx.sites import Sites


class Sweep(NamedTuple):
    """The places that are tried, and what is said of them."""

    left: int = 80  # About 12 mm apart on a human heart.
    right: int = 40
    best: float = 0.2  # The share of the left places whose gaps to the chosen give the margin.
    likely: float = 0.1  # The probability of a pattern that is worth a warning,
    differs: float = 1.25  # if its prediction differs by this factor.


SWEEP = Sweep()


def plan_pacing(fitted: FittedHeart, on: Sequence[str] = (), seed: int = 0) -> Outcome:
    """The wave of the best pair in the fitted tissue, in the unit of the fit's file. Collective."""
    heart, points = fitted.heart, fitted.heart.layout.points
    with collect_warnings() as warnings, threadpool_limits(1, "blas"):
        inherit(heart.caveat)
        allowed = lead_places(heart, on)
        left, right = (
            own[spread_over(points[own], count)]
            for own, count in zip(allowed, (SWEEP.left, SWEEP.right), strict=True)
        )
        hearts = Hearts(fitted, np.append(left, right), np.random.default_rng(seed))
        patterns, paired, alone = [], [], []
        for pattern, waves in hearts.draws():
            lefts, rights = np.split(waves, [len(left)])
            paired.append([durations(np.minimum(lefts, own)) for own in rights])
            alone.append(durations(rights))
            patterns.append(pattern)
        mean = np.mean(paired, axis=0)
        best_right, best_left = np.unravel_index(mean.argmin(), mean.shape)
        drawn: Array = np.array(paired)[:, best_right]
        mean = mean[best_right]
        chosen = drawn[:, best_left].astype(np.float64)
        near = np.argsort(mean)[: 2 + int(SWEEP.best * len(left))]
        margin = float(np.sqrt(np.var(drawn[:, near] - chosen[:, None], axis=0).mean()))

        is_live = np.isfinite(mean)  # A lead on an island may activate too little.
        field = np.full(len(points), np.nan)
        field[allowed[0]] = interpolated(
            points[left[is_live]], mean[is_live], points[allowed[0]], 0.1
        )
        is_good = field <= chosen.mean() + margin + 0.1
        assert heart.atlas is not None
        by_pattern = {
            name: float(chosen[[own == name for own in patterns]].mean())
            for name in dict.fromkeys(filter(None, patterns))
        }
        _warn_about_patterns(fitted.fit[Pattern].pattern_probability, by_pattern)
        plan = PacingPlan(
            paced_duration=float(chosen.mean()),
            paced_duration_spread=float(chosen.std()),
            own_duration=hearts.own_duration,
            right_duration=float(np.mean(alone, axis=0)[best_right]),
            duration_margin=margin,
            as_good=float(is_good[allowed[0]].mean()),
            as_good_segments=tuple(np.unique(heart.atlas(points[is_good])).tolist()),
            duration_by_pattern=by_pattern,
        )
    outcome = _outcome(fitted, points[[left[best_left], right[best_right]]], plan, field)
    return replace(outcome, settings={"on": list(on), "seed": seed}).judged(warnings)


def _outcome(fitted: FittedHeart, leads: Array, plan: PacingPlan, field: Array) -> Outcome:
    heart = replace(fitted.heart, leads=None, calibration=None, waves=None)
    wave = SiteWave(heart.tissue, Sites(leads))
    outcome = outcome_of(heart, wave, [plan], {"activation_duration": field}, {})
    outcome = in_file_terms(with_places(outcome, fitted.heart), heart.layout.frame)
    return replace(outcome, unit=fitted.fit.unit)


def _warn_about_patterns(chances: dict[str, float], by_pattern: dict[str, float]) -> None:
    likely = {name: ms for name, ms in by_pattern.items() if chances[name] > SWEEP.likely}
    if likely and max(likely.values()) > SWEEP.differs * min(likely.values()):
        each = (
            f"{ms:.0f} ms if it is {PATTERNS_IN_WORDS[name]} ({as_percent(chances[name])})"
            for name, ms in likely.items()
        )
        warn(
            "The prediction depends on the kind of beat, which the ECG leaves open: %s. Fit with "
            "--rhythm if you know it, or calibrate.",
            "; ".join(each),
            rank=DOUBT,
        )
