"""Copies variables from ADIOS2 to ``.npz``, as a process of its own: DOLFINx has another ADIOS2."""

import resource
import signal
import sys
from pathlib import Path

import numpy as np
from adios2 import FileReader

_SPARE_BYTES = 2**31
_COPIES = 10
_SECONDS = 25
_BYTES_A_SECOND = 10**6


def main(path: str, archive: str, *names: str) -> None:
    """The last step of each variable that is there, under a cap on memory and time."""
    size = sum(part.stat().st_size for part in Path(path).rglob("*"))
    hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
    cap = _SPARE_BYTES + _COPIES * size
    resource.setrlimit(resource.RLIMIT_DATA, (cap if hard < 0 else min(cap, hard), hard))
    signal.alarm(_SECONDS + size // _BYTES_A_SECOND)
    with FileReader(path) as file:
        there = file.available_variables()
        last = {n: int(there[n]["AvailableStepsCount"]) - 1 for n in names if n in there}
        arrays = {name: file.read(name, step_selection=[step, 1]) for name, step in last.items()}
    np.savez(archive, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
