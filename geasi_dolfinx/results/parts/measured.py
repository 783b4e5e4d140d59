"""The parts that set the model beside a map or an ECG."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.part import Part, Row, as_percent
from geasi_dolfinx.results.parts.wave import Fit
from geasi_dolfinx.results.records import (
    NO_VALUE,
    NO_WEIGHT,
    THINNED,
    TOO_FAR,
    USED,
    WRONG,
    ECGFit,
    MapFit,
)

_SET_ASIDE = {
    WRONG: "as outliers",
    TOO_FAR: "too far from the wall",
    NO_VALUE: "with no time",
    NO_WEIGHT: "with zero weight",
    THINNED: "as the others imply them",
}


@dataclass(frozen=True)
class BesideMap(Part):
    """The model's times at some points; for a fit, with its leave-one-out errors in ms."""

    name = "map"
    map: MapFit | None = None
    cross_validated_rmse: float | None = None
    cross_validated_median: float | None = None

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if (fit := self.map) is None or Fit not in outcome:
            return
        used = fit.status == USED
        yield "Residual", f"{outcome[Fit].rmse:.2f} ms RMS at {used.sum():,} points"
        left_out = f"{self.cross_validated_rmse:.2f} ms RMS"
        if (median := self.cross_validated_median) is not None:
            left_out = f"{median:.2f} ms median and {left_out}, over every point"
        yield "Cross-validated", f"{left_out} (leave-one-out, linearised)"
        counts = {text: int((fit.status == status).sum()) for status, text in _SET_ASIDE.items()}
        aside = ", ".join(f"{count} {text}" for text, count in counts.items() if count)
        yield "Points set aside", aside or "none"
        usual, most = (outcome.in_words(f(fit.distance[used]), 0) for f in (np.median, np.max))
        yield "Distance to the wall", f"{usual} median, {most} at most"

    def figures(self) -> list[Row]:
        """For a headline: the usual error between the points, if it is known."""
        if (error := self.cross_validated_median) is None:
            return []
        return [(f"{error:.1f} ms", "usual error at a point that is left out")]


@dataclass(frozen=True)
class BesideECG(Part):
    """The model's leads; for a fit, with the measured ones."""

    name = "ecg"
    ecg: ECGFit | None = None

    @property
    def chances(self) -> dict[str, float]:
        """The probability of each rhythm; empty unless they were weighed."""
        return (self.ecg and self.ecg.rhythm_probability) or {}

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        if (fit := self.ecg) is None or not fit.measured:
            return
        if fit.rhythm:
            chances = ", ".join(f"{name} {as_percent(p)}" for name, p in self.chances.items())
            yield "Rhythm", f"{chances or fit.rhythm}: {fit.reason}"
        if fit.conductor:
            yield "Conductor", fit.conductor
        if fit.beats:
            yield "Beats", fit.beats
        yield "ECG window", f"{fit.times[0]:g} to {fit.times[-1]:g} ms"
        found = fit.correlation
        worst = min(found, key=found.__getitem__)
        mean = f"{np.mean(list(found.values())):.3f} mean over {len(found)} leads"
        yield "Correlation", f"{mean}; lowest {found[worst]:.3f} in {worst}"
        yield "Gain", f"{fit.gain:.3g}"
