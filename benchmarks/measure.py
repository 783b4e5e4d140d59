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


def against(text: str, value: float, target: float, at_least: bool = False) -> str:
    """A figure beside its target, and whether that is missed."""
    is_met = value >= target if at_least else value <= target
    return f"{text} ({'≥' if at_least else '≤'} {target:,g}{'' if is_met else ', **missed**'})"


def row(what: str, seconds: float | None, ratio: str = "", error: str = "", peak: int = 0) -> None:
    """Pass a row to the runner. Memory is the peak of the whole process, in kB, up to now."""
    peak = peak or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print("ROW " + json.dumps([what, seconds, peak, error, ratio]), flush=True)
