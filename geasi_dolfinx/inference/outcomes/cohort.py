"""Every shape of beat in one record, each fitted by itself."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.outcomes.fitting import run_fit
from geasi_dolfinx.measurements.beats import Shape, shape_name
from geasi_dolfinx.measurements.long import Excerpt, Recording, excerpt_of
from geasi_dolfinx.measurements.qrs import KnownECG
from geasi_dolfinx.measurements.record import Record, cleaned, complex_in
from geasi_dolfinx.notes import collect_warnings
from geasi_dolfinx.results.cohort import CohortRow


def rows_of(
    name: str,
    opened: Callable[[], Recording],
    as_ecg: Callable[[Excerpt], KnownECG],
    heart: HeartModel,
    options: Options,
) -> Iterator[CohortRow]:
    """A row for each shape. One that cannot be fitted says why, and does not stop the others."""
    with collect_warnings(quiet=True, passing_on=False) as shared:
        recording = opened()
        part = excerpt_of(recording, None, "typical")
        strip = cleaned(part)
    shapes: list[Shape | str] = [*strip.shapes] or ["typical"]
    for rank, shape in enumerate(shapes):
        row = CohortRow(name, shape_name(rank), 1 if isinstance(shape, str) else len(shape.numbers))
        try:
            with collect_warnings(quiet=True, passing_on=False) as own:
                if rank and recording.is_long:
                    part = excerpt_of(recording, None, shape, part.shapes)
                    strip = cleaned(part)
                ecg = as_ecg(part)
                ecg.record = complex_in(strip, None, shape)
                row = _with_marks(row, ecg.record)
                ((outcome, _),) = run_fit(heart, [ecg], ["auto"], options)
            yield row.with_fit(outcome.judged([*dict.fromkeys([*own, *shared])]))
        except InputError as error:
            yield replace(row, note=str(error))


def _with_marks(row: CohortRow, record: Record) -> CohortRow:
    qt = record.chosen and record.chosen.qt
    qrs = round(record.window.end - record.window.start)
    return replace(row, qrs_ms=qrs, qt_ms=round(qt) if qt else None)
