"""The parts that name places in the heart."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.results.codec import Lengths
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part, Row, as_percent

_LISTED = 0.03  # The least probability of a segment.


@dataclass(frozen=True)
class Places(Part):
    """The sites in the words of the anatomy, and a vertex near the middle of each segment.

    An ECG's origin also has the clinic's places and the two chambers, each with its probability
    and the likeliest first; and the finest name that is likely, if any is. An atrium has only
    ``landmarks``: a point for the name of each of its parts.
    """

    name = "places"
    segments: tuple[int, ...] = ()
    place: str | None = None
    segment_probability: dict[int, float] = field(default_factory=dict)
    segment_middles: dict[int, Lengths] = field(default_factory=dict)
    place_probability: dict[str, float] = field(default_factory=dict)
    chamber_probability: dict[str, float] = field(default_factory=dict)
    clinical_place: str | None = None
    clinical_probability: float = 0.0
    landmarks: dict[str, Lengths] = field(default_factory=dict)

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        for label, chances in (
            ("Places", self.place_probability),
            ("Chamber", self.chamber_probability),
            ("Segments", self.segment_probability),
        ):
            if likely := [f"{k}: {as_percent(p)}" for k, p in chances.items() if p >= _LISTED]:
                yield label, ", ".join(likely)

    def in_clinic_words(self) -> str:
        """Where an origin lies, after 'starts'."""
        if self.clinical_place is None:
            return "at a place that the leads leave open"
        return f"in the {self.clinical_place} ({as_percent(self.clinical_probability)} likely)"


def named_point(outcome: Outcome, position: Array) -> str:
    """The point that a result is about, after the name of its place if that is known."""
    place, point = outcome[Places].place, outcome.in_words(position)
    if place and outcome.heart.is_standard:
        return f"the {place}"
    return f"the {place}, {point}" if place else point


@dataclass(frozen=True)
class PacingAdvice(Part):
    """Where one more paced beat would tell most."""

    name = "advice"
    next_pacing_site: Lengths | None = None

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if self.next_pacing_site is not None and not outcome.heart.is_standard:
            yield "Pace next at", outcome.in_words(self.next_pacing_site)
