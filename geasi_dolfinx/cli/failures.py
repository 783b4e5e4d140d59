"""Ending a command with one message, and with no rank left waiting."""

import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Callable

from mpi4py import MPI

from geasi_dolfinx.cli.first_run import Compilation
from geasi_dolfinx.cli.terminal import Terminal, printable
from geasi_dolfinx.environment import MissingDOLFINx
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.claims import claiming
from geasi_dolfinx.notes import collect_warnings

PATIENCE = 5.0  # Seconds that a failed rank waits for the others to fail too.


def run_guarded(command: Callable[[Namespace, Terminal], int], options: Namespace) -> int:
    """Run a command and give its exit status."""
    comm = MPI.COMM_WORLD.Dup()
    try:
        fits = getattr(options, "command", "") in ("fit", "calibrate", "cohort", "demo")
        with (
            claiming(),
            collect_warnings(quiet=True) as warnings,
            Terminal(warnings) as terminal,
            Compilation(terminal.aside, terminal.doing, fits),
        ):
            return command(options, terminal)
    except InputError as error:
        return _fail(comm, 2, f"Error: {printable(str(error))}")
    except KeyboardInterrupt:
        return _fail(comm, 1, "Interrupted before there was a result.")
    except (OSError, MissingDOLFINx) as error:
        return _fail(comm, 1, f"Error: {printable(str(error))}")
    except MemoryError:
        return _fail(comm, 1, "Error: out of memory. Use smaller inputs, or fewer ranks a node.")
    except Exception:
        return _fail(comm, 1, traceback.format_exc())


def _fail(comm: MPI.Comm, status: int, message: str) -> int:
    # Lower ranks give up sooner, so that of several that failed only one speaks.
    deadline = time.monotonic() + PATIENCE * (1 + comm.rank / comm.size)
    meeting = comm.Ibarrier()
    while not (everyone := meeting.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    if comm.rank == 0 or not everyone:
        print(message, file=sys.stderr, flush=True)
    if not everyone:
        time.sleep(0.2)  # The launcher must pass the message on before it ends the job.
        MPI.COMM_WORLD.Abort(status)
    return status
