"""Timing, and the rows of the table."""

import json
import resource
import time
from collections.abc import Callable


def best_times(*works: Callable[[], object], repeats: int = 9) -> list[float]:
    """The least time of each piece of work. They take turns, so that they share any slow spell."""
    least = [float("inf")] * len(works)
    for _ in range(repeats):
        for i, work in enumerate(works):
            start = time.perf_counter()
            work()
            least[i] = min(least[i], time.perf_counter() - start)
    return least


def row(what: str, seconds: float | None, ratio: str = "", error: str = "", peak: int = 0) -> None:
    """Pass a row to the runner. Memory is the peak of the whole process, in kB, up to now."""
    peak = peak or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print("ROW " + json.dumps([what, seconds, peak, error, ratio]), flush=True)
