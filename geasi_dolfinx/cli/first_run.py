"""Kernels are compiled on the first run. This says so, and puts a second core to it."""

import gc
import subprocess
import sys
from collections.abc import Callable
from typing import Self

from mpi4py import MPI

from numba.core import event

from geasi_dolfinx.parallel import thread_count


class Compilation(event.Listener):
    """Listens to Numba for as long as it is entered.

    Args:
        announce: Is told once that kernels are being compiled.
        progress: Is told of each kernel.
        helped: Whether the job will need the kernels of ``warm_up``.
    """

    def __init__(
        self, announce: Callable[[str], None], progress: Callable[[str], None], helped: bool
    ) -> None:
        self._announce, self._progress, self._helped = announce, progress, helped
        self._depth, self._count = 0, 0
        self._helper: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        event.register("numba:compile", self)
        return self

    def __exit__(self, *_: object) -> None:
        event.unregister("numba:compile", self)
        if self._helper is not None:
            self._helper.kill()
            self._helper.wait()

    def on_start(self, started: event.Event) -> None:
        self._depth += 1
        if self._depth > 1:
            return
        gc.disable()  # Numba makes millions of objects, and hardly any garbage.
        self._count += 1
        if self._count == 1:
            self._announce("Compiling kernels. This takes up to a minute, and happens once.")
            if self._helped and MPI.COMM_WORLD.size == 1 and thread_count() > 1:
                command = [sys.executable, "-m", "geasi_dolfinx.cli.warm_up", "later"]
                quiet = subprocess.DEVNULL
                self._helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        self._progress(f"Compiling kernel {self._count}")

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            gc.enable()
