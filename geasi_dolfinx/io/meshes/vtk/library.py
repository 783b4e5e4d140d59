"""Asking the VTK library for a file. Its process is started when first needed."""

import atexit
import contextlib
import importlib.util
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.vtk.dataset import DataSet

_CRASHED = "VTK could not finish reading it"
_SMALL = 10**6  # Bytes. After a larger file the process ends, which gives its memory back.


class _Child:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def ask(self, path: Path, size: int) -> tuple | str:
        with self._lock:
            answer: tuple | str = _CRASHED
            try:
                process = self._process = self._process or _start()
                assert process.stdin is not None and process.stdout is not None
                pickle.dump((str(path.resolve()), size), process.stdin)
                process.stdin.flush()
                answer = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                pass
            finally:
                if answer is _CRASHED or size > _SMALL:
                    self.close()
            return answer

    def close(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            process.kill()
            with contextlib.suppress(OSError):
                process.communicate()

    def forget(self) -> None:
        """In a forked copy, which must not use its parent's pipes."""
        self._process, self._lock = None, threading.Lock()


def _start() -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("child.py"))]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
    )


_CHILD = _Child()
atexit.register(_CHILD.close)
os.register_at_fork(after_in_child=_CHILD.forget)


def read_with_vtk(path: Path, size: int) -> DataSet:
    """``size`` is about the bytes that the file's arrays need, which bounds memory and time."""
    if importlib.util.find_spec("vtkmodules") is None:
        raise InputError(f"{path} needs the VTK library. Install it: pip install vtk.")
    if isinstance(answer := _CHILD.ask(path, size), str):
        raise InputError(
            f"{path} is cut short, damaged, or not a VTK mesh ({answer[:160]}). Export it again."
        )
    return DataSet(*answer)
