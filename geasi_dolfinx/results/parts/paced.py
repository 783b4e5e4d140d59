"""The finding of a calibration."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Finding, Headline, Listing, Row, counted
from geasi_dolfinx.results.records import PacedBeat


@dataclass(frozen=True)
class PacedBeats(Finding):
    """Each paced beat, with where the others put it."""

    name = "paced"
    paced: tuple[PacedBeat, ...] = ()

    @property
    def errors(self) -> Array:
        """The left-out error of each beat that was used; NaN, if they are too few to tell."""
        return np.array([beat.error for beat in self.paced if beat.is_used])

    def headline(self, outcome: Outcome) -> Headline:
        errors = self.errors
        text = f"The heart is calibrated on {counted(len(errors), 'paced beat')}"
        if aside := [beat.name for beat in self.paced if not beat.is_used]:
            text += f", without {' and '.join(aside)}"
        figures = [(f"{len(errors)} of {len(self.paced)}", "paced beats were used")]
        if np.isnan(errors).any():
            text += ", which is too few to check it."
        else:
            median, worst = map(outcome.in_words, (np.median(errors), errors.max()))
            text += f"; left out in turn, they are found a median of {median} from the catheter, "
            text += f"and {worst} at most."
            figures += [(median, "median left-out error"), (worst, "worst left-out error")]
        return Headline("A calibrated heart", text, figures)

    def gist(self, outcome: Outcome) -> str:
        return f"this calibration on {counted(len(self.errors), 'paced beat')}"

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if not np.isnan(self.errors).any():
            each = (f"{site}: {outcome.in_words(error)}" for site, error in enumerate(self.errors))
            yield "Left out, by site", "; ".join(each)

    def table(self, outcome: Outcome) -> Listing:
        sites = map(str, count())  # As the picture numbers them.
        rows = [
            [
                next(sites) if beat.is_used else "",
                beat.name,
                *(outcome.in_words(x, with_unit=False) for x in beat.position),
                "" if np.isnan(beat.error) else outcome.in_words(beat.error, with_unit=False),
                f"{beat.onset:.1f}" if beat.is_used else "set aside",
            ]
            for beat in self.paced
        ]
        error = f"left-out error ({outcome.unit})" if outcome.unit else "left-out error"
        return ["site", "beat", *outcome.axes, error, "onset (ms)"], rows
