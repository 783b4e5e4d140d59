"""The end of a command: a result in the terms of the user's files, stored and shown."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from geasi_dolfinx.cli.options.tissue import TissueSetup
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.inference.outcomes.fitting import Fitted
from geasi_dolfinx.io.claims import new_folder, will_replace
from geasi_dolfinx.io.results import checkpoint
from geasi_dolfinx.io.results.atomic import require_absent, require_writable
from geasi_dolfinx.io.results.cohort import FILES
from geasi_dolfinx.io.results.folder import (
    OUTPUTS,
    REPORT,
    RESULT,
    earlier_files,
    require_replaceable,
)
from geasi_dolfinx.io.results.versioned import plain
from geasi_dolfinx.notes import for_beat, warn
from geasi_dolfinx.parallel import errors_shared
from geasi_dolfinx.report.saving import save_folder
from geasi_dolfinx.results.outcome import Outcome

_EXPORTS = {
    "opencarp": ("activation.dat", "stimuli.par"),
    "xdmf": ("activation.xdmf", "activation.h5"),
}
_KINDS = {"fit": "fit", "simulate": "simulation", "calibrate": "calibration", "plan": "plan"}
_MOST_SITES_SHOWN = 20


def choose_folder(
    options: Namespace,
    may_exist: bool = False,
    parts: Sequence[str] = ("",),
    names: Sequence[str] = (*OUTPUTS, checkpoint.NAME),
) -> Path:
    """The output folder, checked before any work is done. Collective.

    ``parts`` are the folders in it that get a result each, and ``names`` that one's files.
    """
    comm, folder = MPI.COMM_WORLD, options.out or Path(f"geasi-{options.command}")
    may_exist = may_exist or options.overwrite
    patient = vars(options).get("patient")
    if patient and patient.resolve() == folder.resolve() and (options.out or may_exist):
        raise InputError(f"{folder} is the patient's own folder. Choose another --out.")
    with errors_shared(comm):
        if comm.rank == 0:
            require_writable(folder)
            if options.out is None and not may_exist:
                folder = new_folder(folder)
            kinds = vars(options).get("export") or []
            names = [*names, *(name for kind in kinds for name in _EXPORTS[kind])]
            for own in dict.fromkeys([folder, *(folder / part for part in parts)]):
                require_writable(own)
                # A fit that resumes may replace its own files, and no others.
                its_own = [
                    RESULT,
                    checkpoint.NAME,
                    *FILES,
                    *(path.name for path in earlier_files(own)),
                ]
                allowed = names if options.overwrite else its_own if may_exist else []
                require_absent(own, [name for name in names if name not in allowed])
                will_replace(own / name for name in names)
                if options.command in _KINDS:
                    require_replaceable(own, _KINDS[options.command])
            for own in (folder, folder / f"beat{len(parts) + 1}") if len(parts) > 1 else ():
                if (own / RESULT).exists():
                    warn("%s is of an earlier fit, and was left as it is.", own / RESULT)
    return comm.bcast(folder)


def option_values(options: Namespace) -> dict[str, object]:
    """The options that were given or have a default, as plain data."""
    given = {
        k: v for k, v in vars(options).items() if v is not None and not k.startswith("command")
    }
    return plain({k: str(v) if isinstance(v, Path) else v for k, v in given.items()})


def store(
    fitted: Fitted,
    setup: TissueSetup,
    options: Namespace,
    folder: Path,
    terminal: Terminal,
    beat: int = 0,
) -> Outcome:
    """Convert to the file's unit and vertex order, write the folder, and print the summary."""
    terminal.doing("Writing the results")
    result = fitted.stored(setup.frame)
    result = result.judged(for_beat(terminal.warnings, beat), result.verdict.complete)
    described = {"command": options.command_line, "velocity": setup.velocity, "unit": result.unit}
    described |= {k: v for k, v in (("sheets", setup.sheets), ("space", setup.space)) if v}
    result = replace(result, settings=result.settings | option_values(options) | described)
    write_and_show(result, options, folder, terminal)
    return result


def write_and_show(result: Outcome, options: Namespace, folder: Path, terminal: Terminal) -> None:
    """Write the folder, and print the summary. Collective."""
    replacing = options.overwrite or getattr(options, "resume", False)
    if MPI.COMM_WORLD.bcast(not replacing and (folder / RESULT).exists()):
        terminal.say(f"Another run has meanwhile written {folder}, so this one goes beside it.")
        folder = MPI.COMM_WORLD.bcast(new_folder(folder) if MPI.COMM_WORLD.rank == 0 else None)
    save_folder(result, folder, replacing, options.export or (), MPI.COMM_WORLD)
    show(result, folder, terminal)


def show(result: Outcome, folder: Path, terminal: Terminal) -> None:
    """Print the summary."""
    terminal.say()
    terminal.say(result.headline().sentence, style="bold")
    terminal.facts(result.summary())
    headings, rows = result.finding.table(result)
    if rows:
        terminal.say()
        terminal.table(headings, rows[:_MOST_SITES_SHOWN])
    if len(rows) > _MOST_SITES_SHOWN:
        terminal.say(f" and {len(rows) - _MOST_SITES_SHOWN} more in sites.csv")
    terminal.say()
    for warning in result.notes():
        terminal.say(f"Note: {warning}", style="yellow")
    terminal.say(f"The results are in {folder}. Open {folder / REPORT} to see them.")
