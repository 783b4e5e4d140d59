"""One row of a cohort's table."""

from dataclasses import dataclass, replace

import numpy as np

from geasi_dolfinx.results.outcome import Outcome
from geasi_dolfinx.results.parts import BesideECG, Origin, Pattern, Places, Repolarisation


@dataclass(frozen=True)
class CohortRow:
    """One shape of beat in one record. The fields are the columns; what is not known is blank."""

    record: str
    shape: str | None = None
    beats: int | None = None
    pattern: str | None = None
    probability: float | None = None
    chamber: str | None = None
    segment: int | None = None
    place: str | None = None
    qrs_ms: int | None = None
    qt_ms: int | None = None
    interventricular_delay_ms: int | None = None
    correlation: float | None = None
    t_correlation: float | None = None
    reliable: bool = False
    note: str = ""

    def with_fit(self, outcome: Outcome) -> "CohortRow":
        """With what a fit of its beats has found."""
        found = outcome[Pattern]
        places = outcome[Places] if Origin in outcome else Places()
        chance, delay = (
            found.pattern_probability.get(found.pattern or ""),
            found.interventricular_delay,
        )
        qrs, t_wave = (
            round(float(np.mean([*fit.correlation.values()])), 3) if fit else None
            for fit in (outcome[BesideECG].ecg, outcome[Repolarisation].t_wave)
        )
        return replace(
            self,
            pattern=found.pattern,
            probability=None if chance is None else round(chance, 3),
            chamber=next(iter(places.chamber_probability), None),
            segment=next(iter(places.segment_probability), None),
            place=places.clinical_place,
            interventricular_delay_ms=None if delay is None else round(delay),
            correlation=qrs,
            t_correlation=t_wave,
            reliable=outcome.verdict.reliable,
            note=" ".join(sorted(outcome.warnings, key=lambda note: note.rank)),
        )
