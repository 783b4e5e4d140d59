"""A normal beat with no conduction system: early sites on the endocardium, over a fast layer.

It serves a heart that is not two ventricles, and a user who gives the sites' number or place.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.heart.lining import marked_lining
from geasi_dolfinx.inference.ecg.draws import BeatDraws
from geasi_dolfinx.inference.ecg.hypotheses.free import as_likely_map
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import (
    Expectation,
    Hypothesis,
    warn_about_speed_as,
)
from geasi_dolfinx.inference.ecg.regression import Regression
from geasi_dolfinx.inference.ecg.wiring import Margins, looks_miswired
from geasi_dolfinx.inference.ensemble import solve_members
from geasi_dolfinx.inference.run import Answer, Explanation
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.priors.beats import BeatPrior
from geasi_dolfinx.priors.endocardium import LAYER_SPEED
from geasi_dolfinx.priors.patterns import NORMAL
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.results.records import SINUS


class NormalBeat(NamedTuple):
    """What is believed of a normal beat, and how many are drawn."""

    prior: float = 0.35
    length: float = 0.37  # Of a focal complex: a second guess, as the layer depends on the mesh.
    length_sd: float = 0.2
    counts: tuple[int, ...] = tuple(range(4, 13))  # Breakthroughs of the conduction system.
    onsets: float = 15.0  # In ms, from the first to the last.
    far_speed: float = 1.5  # Either way, from what is usual for the given velocities.
    undrawn: float = 4.0  # The evidence for a shape that the few draws have missed.
    unlike: float = 0.38  # The cosine to the nearest draw. Measured normal beats have 0.5 up.
    wiring: Margins = Margins(0.15, 0.15)  # In that cosine: a right record has gained 0.12.
    draws_for_length: int = 10
    draws_for_shape: int = 100
    draws_for_map: int = 500  # Each doubling gains 4 % on the map.
    guesses: int = 2  # The draws that a descent starts from.


NORMAL_BEAT = NormalBeat()


class Lining(Hypothesis):
    """Its answer is the mean map of such beats given the record, and one map that matches it."""

    name = SINUS
    pattern = NORMAL
    in_words = "a normal beat"

    def applies(self) -> bool:
        case = self.case
        if case.has_network:
            return False
        if case.conduction is None and case.asked:
            raise InputError(
                "The rhythm 'sinus' needs an endocardium, but the mesh has no cavity and no "
                "surface named endo. Mark one with point data of 0 and 1, or leave the rhythm "
                "as 'auto'."
            )
        return case.conduction is not None

    @cached_property
    def _draws(self) -> BeatDraws:
        case = self.case
        assert case.conduction is not None
        prior = BeatPrior(*case.conduction, case.counts or NORMAL_BEAT.counts, NORMAL_BEAT.onsets)
        seed = int(case.run.rng.integers(2**31))
        return BeatDraws(prior, case.heart, case.matcher, case.tissue_varies, seed)

    def expectation(self) -> Expectation:
        drawn = self._draws.beats(self.case.run, NORMAL_BEAT.draws_for_length).usual_length()
        length = float(np.sqrt(drawn * NORMAL_BEAT.length * self.case.focal_length))
        return Expectation(NORMAL_BEAT.prior, length, NORMAL_BEAT.length_sd)

    def shape_evidence(self) -> float:
        return float(np.logaddexp(logsumexp(self._evidences), NORMAL_BEAT.undrawn))

    def answer(self) -> Answer:
        case = self.case
        tissue = self._draws.prior.tissue
        by_shape = self._regression(NORMAL_BEAT.draws_for_shape, case.matcher.misfit)
        self._warn(by_shape)
        posterior = replace(case.strategy.posterior, tissue=tissue)
        if case.tissue_varies:
            posterior = posterior.with_block(*FREE_SPEED)
        guesses = tuple(by_shape.nearest(NORMAL_BEAT.guesses))
        with self._draws.meanwhile(NORMAL_BEAT.draws_for_map):
            strategy = replace(case.strategy, posterior=posterior, guesses=guesses)
            answer = solve_members(strategy, case.run)
        layer = f"over an added endocardial layer at {LAYER_SPEED:g} times the fibre's speed"
        layer = "over the tissue's own fast layer" if tissue is case.heart.tissue else layer
        answer = answer._replace(given=posterior, explanation=Explanation(reason=layer))
        return as_likely_map(answer, self._moments)

    @cached_property
    def _evidences(self) -> Array:
        """For the record's shape in each conductor, whatever its length."""
        draws = self._draws.beats(self.case.run, NORMAL_BEAT.draws_for_shape)
        return self.case.matcher.evidences(draws)

    def _regression(self, count: int, misfit: ECGMisfit) -> Regression:
        return Regression(misfit, self._draws.draw(self.case.run, count))

    def _moments(self) -> dict[str, Array]:
        matcher = self.case.matcher
        regression = self._regression(NORMAL_BEAT.draws_for_map, matcher.misfit)
        return regression.moments(matcher.in_best_conductor(self._evidences))

    def _warn(self, by_shape: Regression) -> None:
        case = self.case

        def likeness(misfit: ECGMisfit) -> float:
            return self._regression(NORMAL_BEAT.draws_for_shape, misfit).likeness

        looks_miswired(case.matcher.misfit, likeness, NORMAL_BEAT.wiring, by_shape.likeness)
        if by_shape.likeness < NORMAL_BEAT.unlike:
            warn(
                "This may not be a normal beat: none has its shape. The spread assumes that it is.",
                rank=DOUBT,
            )
        speed = self.expectation().length / case.matcher.length
        warn_about_speed_as("normal", speed, NORMAL_BEAT.far_speed)
        if marked_lining(case.heart.tissue.medium, case.heart.marks) is None:
            warn(
                "The mesh has no surface named endo, so the surfaces that line its cavities were "
                "taken for it.",
                topic="Endocardium",
            )
