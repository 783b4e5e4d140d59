"""The end of a command: a result in the terms of the user's files, stored and shown."""

from argparse import Namespace
from dataclasses import replace
from itertools import count
from pathlib import Path

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.cli.tissue_options import Tissue
from geasi_dolfinx.inverse.outcome import Grid, Outcome
from geasi_dolfinx.inverse.problem import Iteration
from geasi_dolfinx.io import checkpoint
from geasi_dolfinx.io.atomic import require_absent, require_writable
from geasi_dolfinx.io.folder import OUTPUTS, REPORT
from geasi_dolfinx.io.versioned import plain
from geasi_dolfinx.parallel import errors_shared
from geasi_dolfinx.report.summary import site_table, summary_rows
from geasi_dolfinx.result import FitResult
from geasi_dolfinx.sites import Sites

_EXPORTS = {
    "opencarp": ("activation.dat", "stimuli.par"),
    "xdmf": ("activation.xdmf", "activation.h5"),
}
_NO_VERTEX = {"site": -1, "activation_spread": np.nan}
_MOST_SITES_SHOWN = 20


def choose_folder(options: Namespace, may_exist: bool = False) -> Path:
    """The output folder, checked before any work is done. Collective."""
    comm, folder = MPI.COMM_WORLD, options.out or Path(f"geasi-{options.command}")
    may_exist = may_exist or options.overwrite
    with errors_shared(comm):
        if comm.rank == 0:
            if options.out is None and not may_exist and folder.exists():
                folder = next(p for n in count(2) if not (p := Path(f"{folder}-{n}")).exists())
            require_writable(folder)
            exports = [name for kind in options.export or [] for name in _EXPORTS[kind]]
            require_absent(folder, () if may_exist else (*OUTPUTS, checkpoint.NAME, *exports))
    return comm.bcast(folder)


def option_values(options: Namespace) -> dict[str, object]:
    """The options that were given or have a default, as plain data."""
    given = {
        k: v for k, v in vars(options).items() if v is not None and not k.startswith("command")
    }
    return plain({k: str(v) if isinstance(v, Path) else v for k, v in given.items()})


def store(
    result: FitResult, tissue: Tissue, options: Namespace, folder: Path, terminal: Terminal
) -> None:
    """Convert to the file's unit and vertex order, write the folder, and print the summary."""
    terminal.doing("Writing the results")
    result._ensure_geodesics()
    _to_file_terms(result, tissue)
    result.warnings = tuple(terminal.warnings)
    described = {"command": options.command_line, "velocity": tissue.velocity, "unit": result.unit}
    result.settings = result.settings | option_values(options) | described
    replacing = options.overwrite or getattr(options, "resume", False)
    result.save(folder, overwrite=replacing, formats=options.export or ())
    show(result, folder, terminal)


def show(result: Outcome, folder: Path, terminal: Terminal) -> None:
    """Print the summary."""
    terminal.say()
    terminal.facts(summary_rows(result))
    terminal.say()
    headings, rows = site_table(result)
    terminal.table(headings, rows[:_MOST_SITES_SHOWN])
    if len(rows) > _MOST_SITES_SHOWN:
        terminal.say(f" and {len(rows) - _MOST_SITES_SHOWN} more in sites.csv")
    terminal.say()
    for warning in result.warnings:
        terminal.say(f"Note: {warning}", style="yellow")
    terminal.say(f"The results are in {folder}. Open {folder / REPORT} to see them.")


def _to_file_terms(result: Outcome, tissue: Tissue) -> None:
    file, mended, scale = tissue.heart._file, tissue.heart._repaired, tissue.scale

    def sites(given: Sites) -> Sites:
        return Sites(given.positions / scale, given.times)

    def steps(given: tuple[Iteration, ...]) -> tuple[Iteration, ...]:
        return tuple(replace(step, sites=sites(step.sites)) for step in given)

    fields = {
        name: np.append(values, _NO_VERTEX.get(name, np.inf)).astype(values.dtype)[
            mended.row_vertex
        ]
        for name, values in result._grid.fields.items()
    }
    result._grid = Grid(file.points[:, : tissue.gdim], mended.vertex_rows[mended.cells], fields)
    result.sites, result.unit = sites(result.sites), tissue.heart.unit
    result.history, result.ensemble = steps(result.history), steps(result.ensemble)
    result._geodesics = [path / scale for path in result._geodesics or []]
    if (fit := result.map) is not None:
        result.map = replace(fit, points=fit.points / scale, distance=fit.distance / scale)
    if (known := result.uncertainty) is not None:
        result.uncertainty = replace(
            known, region=known.region / scale**2, radius=known.radius / scale
        )
