"""The parts that tell of the conduction system, and of the heart's recovery."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Finding, Headline, Listing, Part, Row, as_percent
from geasi_dolfinx.results.parts.pattern import Pattern
from geasi_dolfinx.results.parts.rhythms import LikelyMap
from geasi_dolfinx.results.parts.wave import Duration, rms_spread
from geasi_dolfinx.results.records import PATTERNS_IN_WORDS, TWaveFit


@dataclass(frozen=True)
class ConductedBeat(LikelyMap):
    """A beat that comes down the conduction system. Its sites are one likely set of junctions.

    Attributes:
        root_onsets: When each root fires in that beat, in ms after the first.
        network_speed: In mm/ms.
    """

    name = "conducted"
    matches_leads = False
    root_onsets: dict[str, float] = field(default_factory=dict)
    network_speed: float | None = None

    def headline(self, outcome: Outcome) -> Headline:
        found = outcome[Pattern]
        assert found.pattern is not None
        words, chance = PATTERNS_IN_WORDS[found.pattern], found.pattern_probability[found.pattern]
        spread = f"{rms_spread(outcome):.0f} ms"
        text = f"This is {words} ({as_percent(chance)} likely), and its map is known to about "
        text += f"{spread} RMS"
        for rival, own in [pair for pair in found.likeliest() if pair[0] != found.pattern][:1]:
            text += f"; it could also be {PATTERNS_IN_WORDS.get(rival, rival)} ({as_percent(own)})"
        figures = [
            (as_percent(chance), f"likely to be {words}"),
            (f"± {spread}", "spread of the map"),
        ]
        if (delay := found.interventricular_delay) is not None:
            figures.append((f"{delay:+.0f} ms", "left free wall after the right"))
        return Headline(words.capitalize(), f"{text}.", figures)

    def gist(self, outcome: Outcome) -> str:
        return f"the best fit, which is {PATTERNS_IN_WORDS[outcome[Pattern].pattern or 'normal']}"

    def table(self, outcome: Outcome) -> Listing:
        rows = [[name, f"{onset:.0f}"] for name, onset in self.root_onsets.items()]
        return ["root", "onset in one likely beat (ms)"], rows


@dataclass(frozen=True)
class SimulatedPattern(Finding):
    """A simulated beat, whose sites are the junctions of a conduction system."""

    name = "simulated pattern"
    sites_are_findings = False

    def headline(self, outcome: Outcome) -> Headline:
        words = PATTERNS_IN_WORDS[outcome[Pattern].pattern or "normal"]
        lasts = f"{outcome[Duration].qrs_duration:.0f} ms"
        text = f"{words.capitalize()} enters the muscle at {len(outcome.sites)} sites, and takes "
        return Headline(words.capitalize(), f"{text}{lasts}.", [(lasts, "QRS duration")])

    def gist(self, outcome: Outcome) -> str:
        return "this simulated beat"


@dataclass(frozen=True)
class Repolarisation(Part):
    """The grid's ``repolarisation_time``; for a fit, with the model beside the T wave."""

    name = "repolarisation"
    t_wave: TWaveFit | None = None

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        times = outcome.grid.fields["repolarisation_time"]
        first, last = np.percentile(times[np.isfinite(times)], [2.5, 97.5])
        yield "Repolarisation", f"{first:.0f} to {last:.0f} ms, for 95% of the vertices"
        if (fit := self.t_wave) is not None:
            mean = np.mean([*fit.correlation.values()])
            window = f"{fit.times[0]:.0f} to {fit.times[-1]:.0f} ms"
            yield "T wave", f"{window}; correlation {mean:.2f} mean over the leads"
