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
    """The sites in the words of the anatomy, and a vertex near the middle of each segment."""

    name = "places"
    segments: tuple[int, ...] = ()
    place: str | None = None
    segment_probability: dict[int, float] = field(default_factory=dict)
    segment_middles: dict[int, Lengths] = field(default_factory=dict)

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if likely := [pair for pair in self.segment_probability.items() if pair[1] >= _LISTED]:
            yield "Segments", ", ".join(f"{k}: {as_percent(chance)}" for k, chance in likely)


def named_point(outcome: Outcome, position: Array) -> str:
    """The point that a result is about, after the name of its place if that is known."""
    place, point = outcome[Places].place, outcome.in_words(position)
    return f"the {place}, {point}" if place else point


@dataclass(frozen=True)
class PacingAdvice(Part):
    """Where one more paced beat would tell most."""

    name = "advice"
    next_pacing_site: Lengths | None = None

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if self.next_pacing_site is not None:
            yield "Pace next at", outcome.in_words(self.next_pacing_site)
