"""The findings of an ECG alone: one origin, or a map whose sites the leads leave open."""

from dataclasses import dataclass
from typing import ClassVar

from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Finding, Headline, Listing, Row, as_percent, counted
from geasi_dolfinx.results.parts.measured import BesideECG
from geasi_dolfinx.results.parts.pattern import Pattern
from geasi_dolfinx.results.parts.places import Places, named_point
from geasi_dolfinx.results.parts.sites import SitesFound
from geasi_dolfinx.results.parts.wave import Fit, rms_spread
from geasi_dolfinx.results.records import FOCAL, FREE, PACED, PATTERNS_IN_WORDS, SINUS, likely_set
from geasi_dolfinx.sites import Sites

_WORTH_NAMING = 0.02  # The probability of another rhythm.
_SURELY_PACED = 0.9  # As with a spike. With less, a paced beat and a focal one are named together.
_IN_WORDS = {FOCAL: "focal", SINUS: "a normal beat", FREE: "a beat from several sites"}


def _rhythm_figure(outcome: Outcome, rhythm: str) -> list[Row]:
    chances = outcome[BesideECG].chances
    words = _IN_WORDS.get(rhythm, rhythm)
    return [(as_percent(chances[rhythm]), f"likely to be {words}")] if chances else []


def _coverage(outcome: Outcome) -> str:
    return as_percent(likely_set(outcome.grid.fields["origin_probability"]).mean())


@dataclass(frozen=True)
class Origin(SitesFound):
    """One site, which stands for the grid's ``origin_probability``."""

    name = "origin"

    def headline(self, outcome: Outcome) -> Headline:
        others, places = dict(outcome[BesideECG].chances), outcome[Places]
        kind = "paced or focal" if outcome[Pattern].pattern == PACED else FOCAL
        chance = others.pop(FOCAL, None)
        if (paced := outcome[Pattern].pattern_probability.get(PACED, 0)) > _SURELY_PACED:
            kind, chance = PACED, paced
        subject = f"The beat is {kind} ({as_percent(chance)} likely), and" if chance else "The beat"
        figures = [(as_percent(chance), f"likely to be {kind}")] if chance else []
        title = self._title(outcome, "near")
        if outcome.heart.is_standard and places.segment_probability:
            segment, share = next(iter(places.segment_probability.items()))
            text = f"{subject} starts {places.in_clinic_words()}; the likeliest segment is "
            text += f"{segment} ({as_percent(share)})"
            title = "A focal beat"
            if name := places.clinical_place:
                title += f", in the {name}"
                figures.append((as_percent(places.clinical_probability), f"in the {name}"))
        else:
            text = f"{subject} {self._starts(outcome)}"
            text += f"; the likely origins cover {_coverage(outcome)} of the heart"
            figures += self._figures(outcome)
        if others and others[rival := max(others, key=others.__getitem__)] > _WORTH_NAMING:
            blocks = [
                name for name, _ in outcome[Pattern].likeliest() if name not in (FOCAL, PACED)
            ]
            words = _IN_WORDS.get(rival, rival)
            if rival == SINUS and blocks:
                words = PATTERNS_IN_WORDS.get(blocks[0], words)
            text += f"; it could also be {words} ({as_percent(others[rival])})"
        for segment, share in list(places.segment_probability.items())[:1]:
            figures.append((as_percent(share), f"for segment {segment}, the likeliest"))
        figures.append((_coverage(outcome), "of the heart may hold it"))
        return Headline(title.replace(FOCAL, kind, 1), f"{text}.", figures[:3])

    def table(self, outcome: Outcome) -> Listing:
        if not outcome.heart.is_standard:
            return super().table(outcome)
        chances = outcome[Places].place_probability.items()
        return ["place", "probability"], [[name, as_percent(chance)] for name, chance in chances]


@dataclass(frozen=True)
class LikelyMap(Finding):
    """The grid's mean and spread. ``alternative`` is the origin, if the beat may yet be focal."""

    name = "likely map"
    sites_are_findings = False
    matches_leads: ClassVar[bool] = True  # Whether its sites are free enough to match any record.
    alternative: Sites | None = None

    def headline(self, outcome: Outcome) -> Headline:
        beside = outcome[BesideECG]
        rhythm = (beside.ecg and beside.ecg.rhythm) or FREE
        chances = beside.chances
        kind = f"{counted(len(outcome.sites), 'site').capitalize()} can explain the leads"
        if chances:
            kind = f"This is {_IN_WORDS[rhythm]} ({as_percent(chances[rhythm])} likely)"
        elif rhythm == SINUS:
            kind = f"This is {_IN_WORDS[rhythm]}"
        spread = f"{rms_spread(outcome):.0f} ms"
        sure = "fits differ by" if outcome[Fit].ensemble else "its map is known to about"
        figures = [*_rhythm_figure(outcome, rhythm), (f"± {spread}", "spread of the map")]
        text = f"{kind}; {sure} {spread} RMS, and the ECG does not fix where it starts."
        if chances and self.alternative:
            figures += _rhythm_figure(outcome, FOCAL)
            text = (
                f"{kind}, and {sure} {spread} RMS; but it could be focal "
                f"({as_percent(chances[FOCAL])}), and would then start at "
                f"{named_point(outcome, self.alternative.positions[0])}; the likely origins cover "
                f"{_coverage(outcome)} of the heart."
            )
        return Headline(_IN_WORDS[rhythm].capitalize(), text, figures)
