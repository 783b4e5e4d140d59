"""The parts that tell a focus from a circuit."""

from collections.abc import Iterator
from dataclasses import dataclass

from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Finding, Headline, Part, Row, as_percent
from geasi_dolfinx.results.parts.measured import BesideMap
from geasi_dolfinx.results.parts.wave import Fit
from geasi_dolfinx.results.records import Loop


@dataclass(frozen=True)
class Mechanism(Part):
    """Whether a map is of a focus or of re-entry; and the cycle length, in ms."""

    name = "mechanism"
    mechanism: str | None = None
    mechanism_probability: float | None = None
    cycle_length: float | None = None

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if self.cycle_length:
            yield "Cycle length", f"{self.cycle_length:.1f} ms"

    def figures(self, what: str) -> list[Row]:
        """For a headline: how likely the mechanism is, if both were weighed."""
        chance = self.mechanism_probability
        return [(as_percent(chance), f"likely to be {what}")] if chance else []


@dataclass(frozen=True)
class Reentry(Finding):
    """A circuit's loops, first the one that sets the cycle; none, if it does not survive."""

    name = "circuit"
    circuit: tuple[Loop, ...] = ()

    def headline(self, outcome: Outcome) -> Headline:
        if not self.circuit:
            sentence = "The circuit does not survive: no way round is left."
            return Headline("A simulated circuit", sentence)
        first, *others = self.circuit
        loops = f"{len(others) + 1} loops, the first" if others else "one loop"
        way = f"{loops} {way_of(first)}"
        known = outcome[Mechanism]
        if Fit not in outcome:
            sentence = f"The circuit survives, at a cycle length of {known.cycle_length:.0f} ms"
            return Headline("A simulated circuit", f"{sentence}: {way}.")
        sentence = f"This is re-entry ({known.mechanism_probability:.0%} likely): {way}."
        figures = known.figures("re-entry, and no focus") + outcome[BesideMap].figures()
        return Headline("Re-entry", sentence, figures)

    def gist(self, outcome: Outcome) -> str:
        if Fit in outcome:
            return "the best fit, which is a circuit"
        return f"this simulation, in which the circuit {'survives' if self.circuit else 'ends'}"

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        for number, loop in enumerate(self.circuit):
            way = way_of(loop)
            if others := [name for name in loop.around if name not in way]:
                way += f", past {' and '.join(others)}"
            slow, narrow = (
                outcome.in_words(loop.points[row], 2, with_unit=False)
                for row in (loop.slowest, loop.narrowest)
            )
            speed = f"{loop.least_velocity:.2f} {'mm' if outcome.unit else 'mesh units'}/ms"
            width = outcome.in_words(loop.least_width, 2)
            weakest = f"slowest at {slow}, {speed}; narrowest at {narrow}, {width}"
            yield f"Loop {number}", f"{way}; {weakest}"


def way_of(loop: Loop) -> str:
    """Where a loop runs, in words."""
    return loop.way or f"round {loop.around[0] if loop.around else 'the chamber'}"
