"""The findings of a plan: where to ablate, and where to pace."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from geasi_dolfinx.anatomy.segments import RIGHT_FREE_WALL, place_of
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Finding, Headline, Listing, Row, as_percent, counted
from geasi_dolfinx.results.parts.places import Places
from geasi_dolfinx.results.parts.reentry import Reentry, way_of
from geasi_dolfinx.results.records import PATTERNS_IN_WORDS, AblationLine

_PREDICTION = "a model's prediction, for research"


@dataclass(frozen=True)
class AblationPlan(Finding):
    """Lines, the recommended one first. It stands before the finding of the fit that it is for.

    Attributes:
        lesion_length: That of the first line, in mm.
    """

    name = "ablation"
    ablation_lines: tuple[AblationLine, ...] = ()
    lesion_length: float | None = None

    def headline(self, outcome: Outcome) -> Headline:
        line = self.ablation_lines[0]
        works = as_percent(line.success)
        if loops := outcome[Reentry].circuit:
            length = f"{line.length:.0f} mm"
            text = f"A line of {length}, {line.course}, ends the circuit {way_of(loops[0])} in "
            text += f"{works} of the fit's draws"
            figures = [(length, "of lesions"), (works, "of the draws lose their circuit")]
        else:
            radius = outcome.in_words(line.radius)
            text = f"The beat starts from a focus, and so no line ends it; it lies {line.course}, "
            text += f"within {radius} with {works} probability"
            figures = [(radius, "radius of its region"), (works, "likely to lie there")]
        return Headline("Where to ablate", f"{text}. This is {_PREDICTION}.", figures)

    def gist(self, outcome: Outcome) -> str:
        return f"this plan, which is {_PREDICTION}"

    def table(self, outcome: Outcome) -> Listing:
        verdicts = {True: "ends it", False: "fails", None: ""}
        rows = [
            [
                *(str(number), line.course, f"{line.length:.0f}", str(len(line.centres))),
                *(as_percent(line.success), verdicts[line.ends_circuit]),
            ]
            for number, line in enumerate(self.ablation_lines, 1)
        ]
        return ["line", "course", "length (mm)", "lesions", "works in", "simulated"], rows


@dataclass(frozen=True)
class PacingPlan(Finding):
    """The sites are the left lead and the right. A duration is the time in ms to activate 95 %.

    Attributes:
        paced_duration: That of the two leads, as the mean over the fit's draws and patterns.
        paced_duration_spread: Its standard deviation.
        own_duration: That of the fitted beat; ``None`` if the fit had no beat of the patient's own.
        right_duration: That of the right lead alone.
        duration_margin: How far the draws differ on the gap between the best places and the chosen.
        as_good: The share of the left lead's places that are within that margin of the chosen.
        duration_by_pattern: The two leads' duration, if the beat has each pattern that is likely.
    """

    name = "pacing"
    paced_duration: float | None = None
    paced_duration_spread: float | None = None
    own_duration: float | None = None
    right_duration: float | None = None
    duration_margin: float | None = None
    as_good: float | None = None
    as_good_segments: tuple[int, ...] = ()
    duration_by_pattern: dict[str, float] = field(default_factory=dict)

    def _gain(self) -> tuple[float, str]:
        """In ms, and over what."""
        assert self.paced_duration is not None and self.right_duration is not None
        if self.own_duration is None:
            return self.right_duration - self.paced_duration, "the right lead alone"
        return self.own_duration - self.paced_duration, "the patient's own beat"

    def headline(self, outcome: Outcome) -> Headline:
        left, right = _lead_places(outcome)
        takes = f"{self.paced_duration:.0f} ± {self.paced_duration_spread:.0f} ms"
        gain, other = self._gain()
        change = f"{'sooner' if gain > 0 else 'later'} than {other}"
        text = f"A left lead on the {left} and a right lead on the {right} activate 95% of the "
        text += f"muscle in {takes}, which is {abs(gain):.0f} ms {change}. This is {_PREDICTION}."
        figures = [
            (takes, "to activate 95% of the muscle"),
            (f"{abs(gain):.0f} ms", change),
            (as_percent(self.as_good or 0), "of the left lead's places are as good"),
        ]
        return Headline("Where to pace", text, figures)

    def gist(self, outcome: Outcome) -> str:
        return f"this plan, which is {_PREDICTION}"

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        yield "Both leads", f"{self.paced_duration:.0f} ± {self.paced_duration_spread:.0f} ms"
        yield "Right lead alone", f"{self.right_duration:.0f} ms"
        if self.own_duration is not None:
            yield "Own beat", f"{self.own_duration:.0f} ms"
        if len(self.duration_by_pattern) > 1:
            each = self.duration_by_pattern.items()
            yield "If it is", "; ".join(f"{PATTERNS_IN_WORDS[k]}, {ms:.0f} ms" for k, ms in each)
        segments = self.as_good_segments
        region = f"within {self.duration_margin:.0f} ms: {as_percent(self.as_good or 0)} of the "
        region += f"left lead's places, in {counted(len(segments), 'segment')}"
        yield "As good", f"{region} ({', '.join(map(str, segments))})"

    def table(self, outcome: Outcome) -> Listing:
        headings, rows = super().table(outcome)
        leads = zip(rows, ("left", "right"), _lead_places(outcome), strict=True)
        shown = slice(0, 1 if outcome.heart.is_standard else -1)
        rows = [[*row[shown], side, place] for row, side, place in leads]
        return [*headings[shown], "lead", "place"], rows


def _lead_places(outcome: Outcome) -> tuple[str, str]:
    """The left lead's and the right's, in words. The septum has only the left's segments."""
    left, right = outcome[Places].segments
    wall, other = (place_of(segment).partition(", ")[2] for segment in (left, right))
    return wall, other if right in RIGHT_FREE_WALL else f"septum (beside segment {right})"
