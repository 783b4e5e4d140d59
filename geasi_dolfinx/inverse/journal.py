"""The refinements that a fit has finished, so that a resumed fit need not repeat them.

A fit is deterministic. Resuming runs it again from the start, and takes each refinement from the
journal if one with the same starting point is there. An entry that nothing asks for is harmless,
so a journal stays usable when the search changes.
"""

import hashlib
import threading
from collections.abc import Callable
from typing import Any

from geasi_dolfinx.inverse.problem import Iteration, Trial
from geasi_dolfinx.sites import Sites


def iteration_to_json(iteration: Iteration) -> dict[str, Any]:
    """An iteration as plain data, with no rounding."""
    return {
        "stage": iteration.stage,
        "positions": iteration.sites.positions.tolist(),
        "times": iteration.sites.times.tolist(),
        "rmse": iteration.rmse,
        "velocity_factor": iteration.velocity_factor,
    }


def iteration_from_json(entry: dict[str, Any]) -> Iteration:
    """The reverse of ``iteration_to_json``."""
    sites = Sites(entry["positions"], entry["times"])
    return Iteration(entry["stage"], sites, float(entry["rmse"]), float(entry["velocity_factor"]))


class Journal:
    """For each refinement by key, its steps, followed by the best of them."""

    def __init__(
        self,
        entries: dict[str, list[Iteration]] | None = None,
        on_change: Callable[[dict[str, list[Iteration]]], None] | None = None,
    ) -> None:
        self._entries, self._on_change, self._lock = entries or {}, on_change, threading.Lock()

    def recall(self, start: Trial, label: str, refine: Callable[[], Trial]) -> Trial:
        """The result of ``refine``, which begins at ``start``, from the journal if it is there."""
        content = start.sites.positions, start.sites.times, start.residual
        key = hashlib.sha256(label.encode() + b"".join(a.tobytes() for a in content)).hexdigest()
        if key in self._entries:
            *steps, best = self._entries[key]
            return Trial(start.problem, best.sites, best.velocity_factor, (*start.history, *steps))
        known = len(start.history)
        found = refine()
        with self._lock:
            self._entries[key] = [*found.history[known:], found.as_iteration("best")]
            if self._on_change is not None:
                self._on_change(self._entries)
        return found
