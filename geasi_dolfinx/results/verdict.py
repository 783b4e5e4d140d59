"""Whether a result can be relied on. This is decided here, and nowhere else."""

from collections.abc import Iterable
from dataclasses import dataclass

from geasi_dolfinx.notes import GRAVE, Note, warn

_INHERITED = "This rests on a fit that is not reliable: "


@dataclass(frozen=True)
class Verdict:
    """Whether the work ran to its end, whether its answer is reliable, and if not, why."""

    complete: bool = True
    reliable: bool = True
    caveat: str | None = None

    @classmethod
    def of(cls, notes: Iterable[Note], complete: bool = True) -> "Verdict":
        """Any grave note makes a result unreliable. The first gives the reason."""
        reasons = (note.partition(". ")[0].rstrip(".") for note in notes if note.rank == GRAVE)
        caveat = next(reasons, None)
        return cls(complete, caveat is None, caveat)


def is_inherited(caveat: str | None) -> bool:
    """Whether a caveat comes from an earlier result."""
    return caveat is not None and caveat.startswith(_INHERITED)


def inherit(caveat: str | None) -> None:
    """Make the present work unreliable, if the result that it starts from has a caveat."""
    if caveat:
        own = caveat if is_inherited(caveat) else _INHERITED + caveat[0].lower() + caveat[1:]
        warn(f"{own}.", rank=GRAVE)
