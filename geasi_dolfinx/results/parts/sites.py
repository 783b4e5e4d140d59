"""The finding that a beat starts from some sites."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Finding, Headline, Listing, Row, as_percent, counted
from geasi_dolfinx.results.parts.measured import BesideMap
from geasi_dolfinx.results.parts.places import Places, named_point
from geasi_dolfinx.results.parts.reentry import Mechanism
from geasi_dolfinx.results.parts.wave import Fit
from geasi_dolfinx.results.records import Uncertainty
from geasi_dolfinx.sites import Sites


@dataclass(frozen=True)
class SitesFound(Finding):
    """How sure the sites are, and their number; and the sites of the next likeliest number."""

    name = "sites"
    uncertainty: Uncertainty | None = None
    count_probability: dict[int, float] = field(default_factory=dict)
    alternative: Sites | None = None

    def headline(self, outcome: Outcome) -> Headline:
        if Fit not in outcome:
            return Headline("A simulated beat", f"The simulated beat {self._starts(outcome)}.")
        mechanism = outcome[Mechanism]
        subject = "The beat"
        if mechanism.mechanism_probability:
            subject = f"This is a focus ({mechanism.mechanism_probability:.0%} likely), which"
        figures = mechanism.figures("a focus, and no re-entry") + self._figures(outcome)
        figures += outcome[BesideMap].figures()
        sentence = f"{subject} {self._starts(outcome)}."
        return Headline(self._title(outcome, "in"), sentence, figures[:3])

    def gist(self, outcome: Outcome) -> str:
        return super().gist(outcome) if Fit in outcome else "this simulation"

    def table(self, outcome: Outcome) -> Listing:
        headings, rows = super().table(outcome)
        columns: dict[str, Iterable[object]] = {}
        if (known := self.uncertainty) is not None:
            columns["95% within"] = [
                f"{radius:.{outcome.digits}f}{' (loose)' if is_loose else ''}"
                for radius, is_loose in zip(known.radius, known.flagged, strict=True)
            ]
            columns["95% of t"] = [f"{low:.1f} to {high:.1f}" for low, high in known.time_interval]
            if BesideMap in outcome:
                columns["points"] = known.point_count
        if segments := outcome[Places].segments:
            columns["segment"] = segments
        joined = zip(rows, *columns.values(), strict=True)
        return [*headings, *columns], [[*row, *map(str, further)] for row, *further in joined]

    def _title(self, outcome: Outcome, preposition: str) -> str:
        count, place = len(outcome.sites), outcome[Places].place
        if count == 1:
            return f"A focal beat, {preposition} the {place}" if place else "A focal beat"
        return (
            f"{count} sites, the earliest {preposition} the {place}" if place else f"{count} sites"
        )

    def _starts(self, outcome: Outcome) -> str:
        sites = outcome.sites
        first = int(sites.times.argmin())
        text = f"starts from {counted(len(sites), 'site')}"
        if chance := self.count_probability.get(len(sites)):
            text += f" ({as_percent(chance)} likely)"
        text += ": " if len(sites) == 1 else ", the earliest at "
        text += f"{named_point(outcome, sites.positions[first])} at {sites.times[first]:.1f} ms"
        if self.uncertainty and not outcome.heart.is_standard:
            radius = outcome.in_words(self.uncertainty.radius[first])
            text += f", within {radius} with 95% probability"
        return text

    def _figures(self, outcome: Outcome) -> list[Row]:
        sites = outcome.sites
        figures = []
        if chance := self.count_probability.get(len(sites)):
            figures.append((as_percent(chance), f"likely to have {counted(len(sites), 'site')}"))
        if self.uncertainty:
            which = "site" if len(sites) == 1 else "earliest site"
            radius = outcome.in_words(self.uncertainty.radius[sites.times.argmin()])
            figures.append((radius, f"95% radius of the {which}"))
        return figures
