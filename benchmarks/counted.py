"""Run a command, and print how many solves and dense factorisations it took, as JSON.

python -m benchmarks.counted fit ...
"""

import functools
import json
import sys
from collections import Counter
from collections.abc import Callable

import numpy as np
import scipy.linalg

LEAST_ORDER = 100  # A smaller matrix costs less than the call.
calls: list[tuple[str, int]] = []


def count(module: object, name: str, kind: str, size: Callable[..., int]) -> None:
    """Note each call of a module's function, with the size of its first argument."""
    function = getattr(module, name)

    @functools.wraps(function)
    def counting(first: object, *others: object, **options: object) -> object:
        calls.append((kind, size(first)))
        return function(first, *others, **options)

    setattr(module, name, counting)


def main() -> None:
    for module, names in (
        (np.linalg, ("cholesky", "solve", "inv", "eigh")),
        (scipy.linalg, ("cholesky", "solve")),
        (scipy.linalg.lapack, ("dposv",)),
    ):
        for name in names:
            count(module, name, "dense", lambda matrix: np.shape(matrix)[-1])
    from geasi_dolfinx.cli.main import main as run  # It must import the counting functions.
    from geasi_dolfinx.forward.eikonal import fim

    count(fim, "_spread", "solve", lambda medium: len(medium.conducts))
    status = run(sys.argv[1:])
    finest = max(size for kind, size in calls if kind == "solve")
    found = Counter(
        kind if kind == "dense" or size == finest else "coarse"
        for kind, size in calls
        if kind == "solve" or size >= LEAST_ORDER
    )
    print(json.dumps({kind: found[kind] for kind in ("solve", "coarse", "dense")}))
    sys.exit(status)


if __name__ == "__main__":
    main()
