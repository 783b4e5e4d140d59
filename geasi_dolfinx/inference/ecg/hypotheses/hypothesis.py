"""What the weighing needs to know of a hypothesis, and what all hypotheses share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.ecg.drawn.bank import Freedom
from geasi_dolfinx.inference.ecg.drawn.comparison import Comparison
from geasi_dolfinx.inference.ecg.scan import OriginScan
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.priors.endocardium import LAYER_SPEED, focal_tissues
from geasi_dolfinx.priors.rhythms import odds_of
from geasi_dolfinx.results.records import FOCAL, FREE, UNCLEAR
from geasi_dolfinx.sites import Sites

ROUGH_NETWORK = 64  # Places for junctions: enough to tell a conducted beat from a focal one.


class Case:
    """One record beside one heart. Collective.

    Attributes:
        asked: The name of the hypothesis that the user's options call for, if they call for one.
        counts: The number of sites that the user asks for, if any.
        matcher: Holds simulated beats against the record.
        odds: What the rest of the record says of the beat's kind.
    """

    def __init__(self, strategy: Strategy, run: Run) -> None:
        options = strategy.options
        self.strategy = strategy
        self.run = run
        self.heart = strategy.heart
        self.matcher = Matcher(strategy.measured.ecgs, options.time_bounds)
        self.odds = odds_of(self.matcher.misfit.qrs.record)
        self.tissue_varies = options.tissue != "given"
        self.speed_varies = self.tissue_varies or options.fit_velocity
        start = strategy.start
        self.counts = (len(start) if isinstance(start, Sites) else start,) if start else ()
        self.asked: str | None = None
        if options.rhythm != "auto":
            self.asked = options.rhythm
        elif self.counts or not options.is_plain:
            self.asked = FOCAL if start == 1 and options.is_plain else FREE

    @cached_property
    def scan(self) -> OriginScan:
        """Focal beats from all over the heart; also over a fast layer, if the tissue varies."""
        tissues = focal_tissues(self.heart) if self.tissue_varies else [self.heart.tissue]
        vertices = self.strategy.posterior.domain.locator.vertices()
        return OriginScan(self.run, self.heart, vertices, self.matcher, tissues, self.speed_varies)

    @cached_property
    def comparison(self) -> Comparison:
        """The record beside many beats of each kind, in a heart with a conduction system."""
        seed = self.strategy.options.seed
        freedom = Freedom(self.tissue_varies, self.speed_varies, self.matcher.coarse, seed)
        return Comparison(self.heart, self.run, self.matcher, freedom)

    @property
    def is_posed(self) -> bool:
        """Whether the heart's pose is an unknown, which only the drawn beats allow for."""
        return self.heart.poses is not None and self.strategy.posterior.domain.is_whole

    @cached_property
    def focal_length(self) -> float:
        """The median length of a focal complex in the given tissue, in ms."""
        return self.scan.templates(0, tissues=1).usual_length()

    @cached_property
    def focal_evidence(self) -> float:
        """The first look's log evidence for the shape, if the beat has one origin."""
        return self.matcher.evidence(self.scan.templates(1))

    @cached_property
    def has_network(self) -> bool:
        """Whether the heart has a conduction system, and the options leave the sites to it."""
        is_open = self.strategy.posterior.domain.is_whole and not self.counts
        return is_open and self.heart.network(ROUGH_NETWORK) is not None

    @property
    def may_be_normal(self) -> bool:
        """Whether any hypothesis stands for a normal beat."""
        return self.has_network or self.conduction is not None

    @cached_property
    def conduction(self) -> tuple[Tissue, Array] | None:
        """The tissue with a fast layer, and the vertices where normal beats start, if any can."""
        domain = self.strategy.posterior.domain
        if (lining := self.heart.endocardium) is None:
            return None
        places = lining if domain.is_whole else domain.locator.vertices()
        if self.asked is None and np.isin(places, lining).mean() <= 0.5:
            return None
        return self.heart.layered(LAYER_SPEED), places


class Expectation(NamedTuple):
    """A prior probability; the complex's usual length in ms; and the deviation of its logarithm."""

    prior: float
    length: float
    sd: float


class Hypothesis(ABC):
    """One kind of beat, as the explanation of one record. Collective.

    Attributes:
        name: The result's ``rhythm``.
        pattern: The result's ``pattern``.
        in_words: What it is called in the reason.
        confirmed: Why it needs no rivals, if beats of known origin vouch for it.
        drawn_prior: Its prior probability, if the bank of drawn beats has its pattern.
    """

    name: ClassVar[str]
    pattern: str = UNCLEAR
    in_words: str
    confirmed: str | None = None
    drawn_prior: float = 0.0

    def __init__(self, case: Case) -> None:
        self.case = case

    @classmethod
    def rivals(cls, case: Case) -> Sequence["Hypothesis"]:
        """The hypotheses of this kind: one, unless it has several patterns."""
        return [cls(case)]

    def applies(self) -> bool:
        """Whether this heart can have such a beat."""
        return True

    @abstractmethod
    def expectation(self) -> Expectation:
        """What is believed before the record's shape is seen. This should cost few solves."""

    @abstractmethod
    def shape_evidence(self) -> float:
        """The log of the shape's mean likelihood over such beats, as ``Matcher.evidence`` gives."""

    @abstractmethod
    def answer(self) -> Answer:
        """What is found if it holds. Its explanation may give a reason to add to the weighing's."""

    def beside(self, answer: Answer, probability: float) -> Answer:
        """The answer of a likelier hypothesis, with whatever this one adds as a rival."""
        return answer


def warn_about_speed_as(kind: str, speed: float, most: float) -> None:
    """Doubt a kind of beat that would be over ``most`` times as fast as usual, or as slow."""
    if abs(np.log(speed)) > np.log(most):
        warn(
            "This may not be a %s beat: as one, it runs at %.2g times the usual speed for the "
            "given velocities. Check those, the mesh's unit and the ECG's rate.",
            *(kind, speed),
            rank=DOUBT,
        )
