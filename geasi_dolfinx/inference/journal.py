"""The refinements that a fit has finished, so that a resumed fit need not repeat them.

A fit is deterministic. Resuming runs it again from the start, and takes each refinement from the
journal if one with the same starting point is there. An entry that nothing asks for is harmless,
so a journal stays usable when the search changes.
"""

import hashlib
import threading
from collections.abc import Callable

from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.results.records import Refinement

type Entries = dict[str, Refinement]


class Journal:
    """Finished refinements by key. ``on_change`` gets all of them after each new one."""

    def __init__(
        self, entries: Entries | None = None, on_change: Callable[[Entries], None] | None = None
    ) -> None:
        self._entries = entries or {}
        self._on_change = on_change
        self._lock = threading.Lock()

    def recall(self, start: Trial, label: str, refine: Callable[[], Trial]) -> Trial:
        """The result of ``refine``, which begins at ``start``, from the journal if it is there."""
        content = [*start.values.values()]
        content += [array for beat in start.beats for array in (beat.residual, beat.weights)]
        title = f"{label} {list(start.slices)} {start.cost!r}".encode()
        key = hashlib.sha256(title + b"".join(a.tobytes() for a in content)).hexdigest()
        if (known := self._entries.get(key)) is not None:
            return Trial(start.posterior, known.values, (*start.history, *known.steps))
        earlier = len(start.history)
        found = refine()
        with self._lock:
            self._entries[key] = Refinement(found.history[earlier:], found.values)
            if self._on_change is not None:
                self._on_change(self._entries)
        return found
