"""The part that says which kind of beat an ECG has."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from geasi_dolfinx.anatomy.segments import place_of
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part, Row, as_percent

_LISTED = 0.02  # The least probability of a pattern.


@dataclass(frozen=True)
class Pattern(Part):
    """The kind of an ECG's beat, or of a simulated one, and what its map says of the ventricles."""

    name = "pattern"
    pattern: str | None = None
    pattern_probability: dict[str, float] = field(default_factory=dict)
    interventricular_delay: float | None = None
    latest_segment: int | None = None

    def likeliest(self) -> list[tuple[str, float]]:
        """The patterns that are worth naming, with their probabilities, the likeliest first."""
        likely = [pair for pair in self.pattern_probability.items() if pair[1] >= _LISTED]
        return sorted(likely, key=lambda pair: -pair[1])

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if self.pattern and self.interventricular_delay is not None:
            chances = ", ".join(f"{name} {as_percent(p)}" for name, p in self.likeliest())
            yield "Pattern", chances or self.pattern
        if (delay := self.interventricular_delay) is not None:
            late, early = ("left", "right") if delay > 0 else ("right", "left")
            yield "Free walls", f"the {late} {abs(delay):.0f} ms after the {early}, on average"
        if self.latest_segment:
            yield "Latest", place_of(self.latest_segment)
