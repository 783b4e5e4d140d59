"""Libraries that must run in a process of their own."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError

ARCHIVE = object()  # Among a script's arguments: where it is to write its arrays.


def failure_of(script: Path, *arguments: object) -> str | None:
    """Run a script; if it fails, the last line that it wrote."""
    command = [sys.executable, "-P", str(script), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    lines = done.stderr.strip().splitlines() or ["no reason given"]
    return lines[-1][:200] if done.returncode else None


def arrays_from(script: Path, *arguments: object, error: Callable[[str], str]) -> dict[str, Array]:
    """The arrays that a script writes. If it fails, ``error`` words the reason."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch) / "data.npz"
        if reason := failure_of(script, *(archive if a is ARCHIVE else a for a in arguments)):
            raise InputError(error(reason))
        with np.load(archive) as content:
            return dict(content)
