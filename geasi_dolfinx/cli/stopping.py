"""Stopping long work at a point of its own choice."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI


@contextmanager
def stop_request() -> Iterator[threading.Event]:
    """Set by Ctrl-C, or by a scheduler's SIGTERM. A second one stops a single rank at once."""
    asked = threading.Event()

    def on_signal(*_: object) -> None:
        if asked.is_set() and MPI.COMM_WORLD.size == 1:
            raise KeyboardInterrupt
        asked.set()

    before = {kind: signal.signal(kind, on_signal) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
