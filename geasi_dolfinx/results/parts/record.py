"""The part that shows the record round the fitted beat."""

from collections.abc import Iterator
from dataclasses import dataclass

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part, Row


@dataclass(frozen=True)
class MarkedShape:
    """Beats that look alike. Times are in ms.

    Attributes:
        beats: Their number in the whole record.
        onsets: Those of the ones that are shown.
        qt: Nothing, if the record does not hold their whole T wave.
    """

    name: str
    beats: int
    onsets: Array
    qrs: float
    qt: float | None
    is_fitted: bool


@dataclass(frozen=True)
class WholeRecord(Part):
    """One lead's name and its rows of time and mV, with the beats by shape."""

    name = "record"
    rhythm_lead: str | None = None
    rhythm_strip: Array | None = None
    beat_shapes: tuple[MarkedShape, ...] = ()

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        for shape in self.beat_shapes:
            if shape.is_fitted:
                qt = "" if shape.qt is None else f", QT {shape.qt:.0f} ms"
                yield "Intervals", f"QRS {shape.qrs:.0f} ms{qt}"
