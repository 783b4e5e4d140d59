"""The entry point. Exit status: 0 done, 2 bad input, 1 anything else."""

import gc
import importlib
import io
import os
import shlex
import sys
from collections.abc import Sequence

from geasi_dolfinx.cli.parser import build_parser
from geasi_dolfinx.environment import MissingDOLFINx, require_installed


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(words or ["--help"])
    options.command_line = shlex.join(["geasi", *words])
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # The cores go to our own threads, or to other ranks.
    # PETSc would answer SIGTERM and SIGPIPE with a crash report.
    if "-no_signal_handler" not in (petsc := os.environ.get("PETSC_OPTIONS", "")):
        os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {petsc}"
    gc.disable()  # Imports make many objects and no garbage.
    try:
        require_installed()
        from geasi_dolfinx.cli.failures import run_guarded

        command = importlib.import_module(f"geasi_dolfinx.cli.{options.command}")
    except MissingDOLFINx as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
    finally:
        gc.freeze()
        gc.enable()
    return run_guarded(command.run, options)
