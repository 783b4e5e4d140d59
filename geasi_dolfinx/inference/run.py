"""The state of one fit: its random numbers, its best trial so far, and its way of stopping."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.inference.descent import Callback, Descent, Rule
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.posterior import Trial, Values
from geasi_dolfinx.parallel import over_ranks, thread_count, working_ranks
from geasi_dolfinx.results.outcome import Iteration
from geasi_dolfinx.sites import Sites

_BATCH = 40  # Solves: about a second's work.


@dataclass
class Run:
    """What every search is handed.

    Attributes:
        best: The trial to give back if the fit is stopped now.
        seen: For each number of sites, the least misfit found and its unknowns.
        rivals: For each number of sites that was weighed, its best evidence and sites.
    """

    rng: np.random.Generator
    callback: Callback | None = None
    journal: Journal = field(default_factory=Journal)
    stop: threading.Event = field(default_factory=threading.Event)
    best: Trial | None = None
    seen: dict[int, tuple[float, Values]] = field(default_factory=dict)
    rivals: dict[int, tuple[float, Sites]] = field(default_factory=dict)

    def refine(
        self, start: Trial, rule: Rule, stage: str, iterations: int, tentative: bool = False
    ) -> Trial:
        """Descend from ``start``. Unless ``tentative``, each gain becomes the best so far."""
        descent = Descent(start, rule, stage)

        def report(iteration: Iteration) -> None:
            if not tentative or self.best is None:
                self.best = descent.best
            self._report(iteration, working_ranks(start.posterior.tissue.layout.comm))

        label = f"{stage} {iterations}"
        found = self.journal.recall(start, label, lambda: descent.run(iterations, report))
        count = int(found.solution.active.sum())
        if count not in self.seen or found.rmse < self.seen[count][0]:
            self.seen[count] = found.rmse, found.values
        if not tentative:
            self.best = found
        return found

    def in_batches[T, R](
        self, work: Callable[[T], R], items: Sequence[T], comm: MPI.Comm, solves: int = 1
    ) -> list[R]:
        """``work`` on every item, over ranks and threads, with chances to stop. Collective.

        Each item takes about this many ``solves``.
        """
        size = max(_BATCH // solves, thread_count()) * comm.size
        found: list[R] = []
        for first in range(0, len(items), size):
            found += over_ranks(work, items[first : first + size], comm)
            self._report(
                self.best.as_iteration("simulating") if self.best else None, working_ranks(comm)
            )
        return found

    def _report(self, iteration: Iteration | None, comm: MPI.Comm) -> None:
        try:
            if self.callback is not None and iteration is not None:
                self.callback(iteration)
        except KeyboardInterrupt:
            self.stop.set()
        # Ranks that work together must stop at the same step.
        if comm.allreduce(self.stop.is_set(), op=MPI.LOR) if comm.size > 1 else self.stop.is_set():
            self.stop.set()
            raise KeyboardInterrupt
