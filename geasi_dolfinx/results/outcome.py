"""A whole result: a heart, one finding, further parts, and a verdict. It is stored and reported."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.heart.grid import Grid
from geasi_dolfinx.heart.model import HeartModel, SavedHeart
from geasi_dolfinx.notes import Note, pressing
from geasi_dolfinx.results.codec import Lengths
from geasi_dolfinx.results.part import Finding, Headline, Part, Row
from geasi_dolfinx.results.records import GivenTissue
from geasi_dolfinx.results.verdict import Verdict
from geasi_dolfinx.sites import Sites

_STANDARD = "a standard one, and not the patient's"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Outcome:
    """``outcome[Kind]`` is its part of that kind, or a blank one; ``Kind in outcome`` tells which.

    Attributes:
        heart: As the work has left it. Its grid also has the wave's values.
        parts: The first ``Finding`` is the answer. The summary has their sections in this order.
        given: The tissue that a map's search began with.

    ``FitResult`` describes the other fields.
    """

    heart: SavedHeart
    sites: Sites
    velocity_factor: float
    parts: tuple[Part, ...]
    verdict: Verdict = field(default_factory=Verdict)
    warnings: tuple[Note, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    unit: str | None = None
    geodesics: list[Lengths] = field(default_factory=list)
    given: GivenTissue | None = None

    def __getitem__[P: Part](self, kind: type[P]) -> P:
        return next((part for part in self.parts if isinstance(part, kind)), None) or kind()

    def __contains__(self, kind: type[Part]) -> bool:
        return any(isinstance(part, kind) for part in self.parts)

    @property
    def finding(self) -> Finding:
        """The part that answers the user's question."""
        return self[Finding]

    @property
    def grid(self) -> Grid:
        """The mesh, with the values at its vertices and in its cells."""
        return self.heart.grid

    def with_parts(self, *parts: Part) -> "Outcome":
        """With further parts, each in place of any of its kind. A finding replaces any finding."""
        kinds = {Finding if isinstance(p, Finding) else type(p): p for p in (*self.parts, *parts)}
        return replace(self, parts=tuple(kinds.values()))

    def with_grid(self, **changes: Any) -> "Outcome":
        """A copy with other values for some fields of its grid."""
        return replace(self, heart=replace(self.heart, grid=replace(self.grid, **changes)))

    def judged(self, notes: Sequence[Note], complete: bool = True) -> "Outcome":
        """With these as its warnings, and the verdict that follows from them."""
        verdict = Verdict.of(notes, complete)
        return replace(self, warnings=tuple(notes), verdict=verdict)

    def heart_on(self, layout: Layout) -> HeartModel:
        """Its heart, with its caveat, on a layout of the same mesh."""
        return replace(HeartModel.loaded(self.heart, layout), caveat=self.verdict.caveat)

    def entries(self) -> dict[str, Any]:
        """The fields of the verdict and of every kind of part, by name; blank where it has none."""
        parts = (*(kind() for kind in Part.kinds.values()), *self.parts, self.verdict)
        return {name: value for part in parts for name, value in vars(part).items()}

    def headline(self) -> Headline:
        """What is said first. An answer that is not reliable gets its caveat, and no figures."""
        if self.verdict.reliable:
            said = self.finding.headline(self)
            if self.heart.is_standard:
                return said._replace(sentence=f"{said.sentence} The heart is {_STANDARD}.")
            return said
        title = "No reliable answer" if self.verdict.complete else "The fit was stopped"
        return Headline(title, f"{self.verdict.caveat}; do not rely on {self.finding.gist(self)}.")

    def summary(self) -> list[Row]:
        """Labels and values: each part's section, and then what was assumed."""
        found = [row for part in self.parts for row in part.rows(self)]
        if self.heart.is_standard:
            found.append(("Heart", _STANDARD))
        return found + [(note.topic, note) for note in self.warnings if note.topic]

    def notes(self) -> list[Note]:
        """The warnings that neither the headline nor the summary has whole, the gravest first."""
        return [note for note in pressing(self.warnings) if note != f"{self.verdict.caveat}."]

    @cached_property
    def digits(self) -> int:
        """The decimals that suit a coordinate on this mesh."""
        size = np.linalg.norm(np.nanmax(self.grid.points, 0) - np.nanmin(self.grid.points, 0))
        return int(np.clip(4 - np.floor(np.log10(size)), 0, 9))

    @property
    def axes(self) -> list[str]:
        """The headings of its coordinates."""
        unit = f" ({self.unit})" if self.unit else ""
        return [axis + unit for axis in "xyz"[: self.grid.points.shape[1]]]

    def in_words(self, lengths: Array | float, fewer: int = 1, with_unit: bool = True) -> str:
        """A length or a point, with some decimals ``fewer`` than a coordinate has."""
        text = ", ".join(f"{x:.{max(self.digits - fewer, 0)}f}" for x in np.atleast_1d(lengths))
        text = f"({text})" if np.ndim(lengths) else text
        return f"{text} {self.unit or 'mesh units'}" if with_unit else text
