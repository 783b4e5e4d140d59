"""The state of one fit: its random numbers, what it has found, and its way of stopping."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.descent import Callback, Descent, Rule
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.parallel import over_ranks, thread_count, working_ranks
from geasi_dolfinx.results.part import Finding, Part
from geasi_dolfinx.results.records import Iteration
from geasi_dolfinx.sites import Sites

_BATCH = 80  # Waves: a second's work.


class Rival(NamedTuple):
    """Other sites for one beat, which a search has weighed against its best.

    Attributes:
        extra: Its score less the best's.
        replaced: The best's sites that it lacks.
        new: Those that it has instead.
        sites: All of its sites.
        is_settled: Whether the heart was fitted to it in full, and not only to first order.
    """

    beat: int
    extra: float
    replaced: tuple[int, ...]
    new: Sites
    sites: Sites
    is_settled: bool = False


class Loser(NamedTuple):
    """The less likely of a focus and a circuit: its probability, and its corrected map."""

    chance: float
    corrected: Array


class Explanation(NamedTuple):
    """Which hypothesis answers an ECG alone, why, and how likely each is, if they were weighed."""

    rhythm: str | None = None
    reason: str | None = None
    rhythm_probability: dict[str, float] | None = None


class Answer(NamedTuple):
    """What any search ends with.

    Attributes:
        fields: For each beat, further values at the vertices.
        seen: As in ``Run``, as are the rivals and the loser.
        members: The last step of each member of an ensemble, for each beat.
        finding: What the result says first, if the search knows more than the source does.
        parts: Any further parts of the result.
        given: The posterior that the fit counts its changes from, if not the user's.
        ecg: The misfit in the conductor that the search has settled on, if it has.
    """

    trial: Trial
    fields: list[dict[str, Array]]
    complete: bool = True
    seen: Mapping[int, float] = {}
    rivals: Sequence[Rival] = ()
    loser: Loser | None = None
    members: tuple[tuple[Iteration, ...], ...] = ()
    finding: Finding | None = None
    parts: tuple[Part, ...] = ()
    given: Posterior | None = None
    ecg: ECGMisfit | None = None
    explanation: Explanation = Explanation()


@dataclass
class Run:
    """What every search is handed.

    Attributes:
        best: The trial to give back if the fit is stopped now.
        seen: For each number of sites, the least misfit found.
        rivals: What was last weighed against the best.
        loser: The other mechanism, if both could be fitted.
        to_beat: The score of the other mechanism, while one of them is sought.
    """

    rng: np.random.Generator
    callback: Callback | None = None
    journal: Journal = field(default_factory=Journal)
    stop: threading.Event = field(default_factory=threading.Event)
    best: Trial | None = None
    seen: dict[int, float] = field(default_factory=dict)
    rivals: list[Rival] = field(default_factory=list)
    loser: Loser | None = None
    to_beat: float = np.inf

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
        count = sum(int(beat.solution.active.sum()) for beat in found.beats)
        self.seen[count] = min(found.rmse, self.seen.get(count, np.inf))
        if not tentative:
            self.best = found
        return found

    def in_batches[T, R](
        self, work: Callable[[T], R], items: Sequence[T], comm: MPI.Comm, waves: int = 1
    ) -> list[R]:
        """``work`` of so many ``waves`` on every item, shared, with chances to stop. Collective."""
        size = max(_BATCH // waves, thread_count()) * comm.size
        found: list[R] = []
        for first in range(0, len(items), size):
            found += over_ranks(work, items[first : first + size], comm)
            step = self.best.beats[0].as_iteration("simulating") if self.best else None
            self._report(step, working_ranks(comm))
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
