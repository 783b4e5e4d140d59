"""A normal beat: early sites on the endocardium, over a fast layer."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.draws import BeatDraws
from geasi_dolfinx.inference.ecg.regression import Regression
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.ecg.wiring import looks_miswired
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.notes import warn
from geasi_dolfinx.priors.beats import sinus_prior
from geasi_dolfinx.priors.endocardium import (
    LAYER_SPEED,
    lining_of,
    marked_endocardium,
    with_layer_if_none,
)
from geasi_dolfinx.priors.prior import FREE_SPEED

# Draws. Each doubling gains 4 % on the map.
_FOR_LENGTH = 10
_FOR_SHAPE = 100
_FOR_MAP = 560
_GUESSES = 2
# The cosine to the nearest draw, round which a record is another shape. Measured ones have 0.5 up.
_UNLIKE = 0.38
_UNLIKE_SD = 0.06
_WIRING = (0.15, 0.15)  # In the likeness. Rewiring a right record has gained up to 0.12.


class SinusBeats:
    """Normal beats of one heart, for one record. Collective.

    Attributes:
        tissue: The given one, with a fast layer.
        places: Where they start.
    """

    def __init__(self, strategy: Strategy, run: Run, matcher: Matcher, lining: Array) -> None:
        given = strategy.posterior.tissue
        domain = strategy.posterior.domain
        self._strategy = strategy
        self._run = run
        self._matcher = matcher
        self.lining = lining
        self.tissue = with_layer_if_none(given, lining)
        self.places = lining if domain.is_whole else domain.locator.vertices()
        self.is_endocardial = bool(np.isin(self.places, lining).mean() > 0.5)
        prior = sinus_prior(
            self.tissue, self.places, strategy.start if isinstance(strategy.start, int) else None
        )
        self._draws = BeatDraws(
            prior, matcher, strategy.options.tissue != "given", int(run.rng.integers(2**31))
        )

    @classmethod
    def of(cls, strategy: Strategy, run: Run, matcher: Matcher) -> "SinusBeats | None":
        """Unless the mesh has no inner surface."""
        lining = lining_of(strategy.posterior.tissue)
        return None if lining is None else cls(strategy, run, matcher, lining)

    def usual_length(self) -> float:
        """The median length of a complex, in ms."""
        return self._draws.beats(self._run, _FOR_LENGTH).usual_length()

    @cached_property
    def evidences(self) -> Array:
        """In each conductor: for the record's shape, whatever its length."""
        return self._matcher.evidences(self._draws.beats(self._run, _FOR_SHAPE))

    @cached_property
    def unlikeness(self) -> float:
        """From 0 to 1: how surely no normal beat has the record's shape, as it is wired."""

        def likeness(misfit: ECGMisfit) -> float:
            return self._regression(_FOR_SHAPE, misfit).likeness

        if looks_miswired(self._matcher.misfit, likeness, _WIRING):
            return 1.0
        return float(expit((_UNLIKE - self._by_shape.likeness) / _UNLIKE_SD))

    def moments(self) -> dict[str, Array]:
        """Of the map."""
        return self._regression(_FOR_MAP).moments(self._matcher.in_best_conductor(self.evidences))

    @cached_property
    def _by_shape(self) -> Regression:
        return self._regression(_FOR_SHAPE)

    def _regression(self, count: int, misfit: ECGMisfit | None = None) -> Regression:
        draws = self._draws.draw(self._run, count)
        return Regression(misfit or self._matcher.misfit, draws)

    def drawing(self) -> AbstractContextManager[None]:
        """Get on with the draws for that meanwhile."""
        return self._draws.meanwhile(_FOR_MAP)

    def strategy(self) -> Strategy:
        """The fit of one map over the layer, from the beats that are most like the record."""
        strategy = self._strategy
        options = self._strategy.options
        if marked_endocardium(strategy.posterior.tissue) is None:
            warn(
                "The mesh has no surface named endo, so the surfaces that line its cavities were "
                "taken for it.",
                topic="Endocardium",
            )
        posterior = replace(strategy.posterior, tissue=self.tissue)
        if options.tissue != "given":
            posterior = posterior.with_block(*FREE_SPEED)
        guesses = self._by_shape.nearest(self.tissue, _GUESSES)
        return replace(strategy, posterior=posterior, guesses=tuple(guesses))

    @property
    def layer(self) -> str:
        """Which fast layer is used, in words."""
        if self.tissue is self._strategy.posterior.tissue:
            return "over the tissue's own fast layer"
        return f"over an added endocardial layer at {LAYER_SPEED:g} times the fibre's speed"
