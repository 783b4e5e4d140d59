"""Storing an outcome with its report."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from geasi_dolfinx.heart.grid import Grid
from geasi_dolfinx.io.meshes.prepared import Prepared
from geasi_dolfinx.io.results.atomic import staged
from geasi_dolfinx.io.results.folder import (
    REPORT,
    RESULT,
    earlier_files,
    kind_of,
    require_replaceable,
    write_grid,
    write_outcome,
)
from geasi_dolfinx.parallel import errors_shared, meanwhile
from geasi_dolfinx.report.page import render
from geasi_dolfinx.results.outcome import Outcome

HEART = "heart.vtu"
PICTURE = "heart.png"


def save_folder(
    outcome: Outcome, folder: Path, overwrite: bool, formats: Sequence[str], comm: MPI.Comm
) -> None:
    """Write the result folder. Collective."""
    with errors_shared(comm):
        if comm.rank == 0:
            if overwrite:
                require_replaceable(folder, kind_of([part.name for part in outcome.parts]))
            earlier = earlier_files(folder)
            with staged(folder, overwrite, RESULT) as stage:
                pages: dict[Outcome, str] = {}
                with meanwhile(render, [outcome], pages, MPI.COMM_SELF):
                    write_outcome(stage, outcome, formats)
                (stage / REPORT).write_text(pages.get(outcome) or render(outcome), encoding="utf-8")
            for stale in set(earlier) - set(earlier_files(folder)):
                stale.unlink(missing_ok=True)


def save_report(outcome: Outcome, path: Path, overwrite: bool, comm: MPI.Comm) -> None:
    """Write only the report. Collective."""
    with errors_shared(comm):
        if comm.rank == 0:
            with staged(path.parent, overwrite) as stage:
                (stage / path.name).write_text(render(outcome), encoding="utf-8")


def save_prepared(prepared: Prepared, folder: Path, overwrite: bool) -> None:
    """Write a prepared heart, and its picture."""
    from geasi_dolfinx.report.anatomy import draw_anatomy  # Matplotlib is slow to import.

    file = prepared.file
    with staged(folder, overwrite, HEART) as stage:
        write_grid(stage / HEART, Grid(file.points, file.cells, file.point_data, file.cell_data))
        draw_anatomy(prepared, stage / PICTURE)
