"""What a part of a result offers: its fields, and its section of the summary and the report."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

if TYPE_CHECKING:
    from geasi_dolfinx.results.outcome import Outcome

type Row = tuple[str, str]
type Listing = tuple[list[str], list[list[str]]]  # Headings, and rows of text.


class Headline(NamedTuple):
    """A result at a glance. Each figure is a value, and what that is."""

    title: str
    sentence: str
    figures: Sequence[Row] = ()


@dataclass(frozen=True)
class Part:
    """One kind of thing that a result may hold.

    Its fields are keys of ``result.json``, and their defaults stand for a result without it.
    """

    name: ClassVar[str]
    kinds: ClassVar[dict[str, type[Part]]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Part.kinds[cls.name] = cls

    def rows(self, outcome: Outcome) -> Iterable[Row]:
        """Its section: labels, each with a value in words."""
        return ()


@dataclass(frozen=True)
class Finding(Part):
    """The part that answers the user's question. Each result has one.

    Attributes:
        sites_are_findings: False where the data leave the sites open, and only the map counts.
    """

    sites_are_findings: ClassVar[bool] = True

    def headline(self, outcome: Outcome) -> Headline:
        """What is said first, if the result is reliable."""
        raise NotImplementedError

    def gist(self, outcome: Outcome) -> str:
        """What is not to be relied on, if it is not. It names no probability."""
        return f"the best fit, which starts from {counted(len(outcome.sites), 'site')}"

    def table(self, outcome: Outcome) -> Listing:
        """The sites, a row each."""
        sites = outcome.sites
        headings = ["site", *outcome.axes, "t (ms)"]
        rows = [
            [str(i), *(f"{x:.{outcome.digits}f}" for x in position), f"{sites.times[i]:.1f}"]
            for i, position in enumerate(sites.positions)
        ]
        return headings, rows


def as_percent(probability: float) -> str:
    """A probability in words, and never as certain."""
    return "under 1%" if probability < 0.005 else f"{min(probability, 0.99):.0%}"


def counted(count: int, thing: str) -> str:
    """A number of things in words: ``one site``, ``2 sites``."""
    return f"one {thing}" if count == 1 else f"{count} {thing}s"
