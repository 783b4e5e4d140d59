"""The loop: each move proposes other states, and the first that improves the score is kept."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.maps.scales import tuned
from geasi_dolfinx.inference.maps.score import COUNTS, most_sites, score
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Rival, Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.lines import LineBlock

# A move yields settled states, and may add to the search's rivals.
type Move = Callable[[MapSearch, Trial], Iterator[Trial]]

_OUT_OF_BOUNDS = 1e12  # In the score, for each site too many or too few: no evidence outweighs it.


class Effort(NamedTuple):
    """How far the search goes."""

    # A descent stops at a step that gains less. The evidence is rougher than this.
    settled: float = 1.0
    steps: int = 15  # The most in a descent; half as many in a probe. Later ones only cross kinks.
    # Two descents to one minimum differ by up to this, so going back to a count, or to some blocks,
    # takes more.
    clear_win: float = 2.0
    out_of_reach: float = 60.0  # A proposal that is this much worse to first order gets no descent.
    sharp: float = 0.2  # In edge lengths. A site with a smaller deviation is not split or shifted.
    # The rivals with one site fewer, and with one more, that get a whole descent.
    rechecks: tuple[int, int] = (1, 2)
    repeats: float = 2.0  # All later rounds together gain at most about this many times the last.


EFFORT = Effort()


class MapSearch:
    """One search. Collective.

    Attributes:
        given: The posterior before any move.
        counts: For each beat, the number of sites that was asked for, if one was.
        rivals: What the moves have weighed against the present best.
        other_lines: The same for lines of block, each with its score less the best's.
        screened: For each change of the lines: what it last added to the score, and to which.
    """

    def __init__(
        self, run: Run, given: Posterior, moves: Sequence[Move], counts: Sequence[int | None]
    ) -> None:
        self.run = run
        self.given = given
        self.counts = counts
        self.rivals: list[Rival] = []
        self.other_lines: list[tuple[LineBlock, float]] = []
        self.screened: dict[object, tuple[float, float]] = {}
        self._moves = moves
        self._shared: dict[object, Any] = {}
        self._passed: list[Rival] = []
        self._visited: set[tuple[object, ...]] = set()

    def find(self, start: Trial) -> Trial:
        """The best state that the moves lead to from a settled one."""
        best = self.run.best = start
        gain = EFFORT.out_of_reach
        # Each state sets its own noise, so two could beat each other for ever.
        for _ in range(sum(2 * COUNTS.most + (count or 0) for count in self.counts)):
            if self.is_out_of_reach(best, gain) or (better := self.improved(best)) is None:
                break
            gain = score(best) - score(better)
            best = self.run.best = better
        self.run.rivals = self.rivals
        return best

    def improved(self, best: Trial) -> Trial | None:
        """The first proposal that beats ``best``, if any does."""
        self.rivals = list(self._passed)
        self._shared = {}
        self._visited.add(_kind(best))
        to_beat = self._bounded_score(best)
        for move in self._moves:
            for candidate in move(self, best):
                margin = EFFORT.clear_win * (_kind(candidate) in self._visited)
                if self._bounded_score(candidate) < to_beat - margin:
                    self._pass(best, candidate)
                    self.other_lines = []
                    return self.retune(candidate)
        return None

    def shared[T](self, view: Callable[[Trial], T], best: Trial) -> T:
        """What several moves need to know of the present best, made once."""
        if view not in self._shared:
            self._shared[view] = view(best)
        return self._shared[view]

    def settle(self, start: Trial, tolerance: float = EFFORT.settled) -> Trial:
        """Descend far enough to compare scores, or until a step gains under ``tolerance``."""
        stage = "tissue" if start.tissue_blocks else "searching"
        return self._descend(start, stage, tolerance)

    def predicted(self, best: Trial, rival: Rival) -> float:
        """What a rival would add to the score, with the penalty for a count that is not allowed."""
        before = self._penalty(best, rival.beat, len(best.beats[rival.beat].sites))
        return self._penalty(best, rival.beat, len(rival.sites)) - before + rival.extra

    def polish(self, start: Trial) -> Trial:
        """The last descent, under scales that are set once more."""
        return self._descend(tuned(start), "refining", EFFORT.settled / 10)

    def retune(self, trial: Trial) -> Trial:
        """Set the noise and the priors' scales, and settle under them."""
        return self.settle(tuned(trial))

    def is_out_of_reach(self, best: Trial, gain: float) -> bool:
        """Whether the other mechanism stays out of reach, even if the last gain is repeated."""
        return score(best) - EFFORT.repeats * gain > self.run.to_beat + EFFORT.out_of_reach

    def _penalty(self, trial: Trial, beat: int, count: int) -> float:
        """What this number of sites adds to the score, if it is not allowed."""
        asked = self.counts[beat]
        excess = abs(count - asked) if asked else max(count - most_sites(trial, beat), 0)
        return _OUT_OF_BOUNDS * excess

    def _pass(self, best: Trial, better: Trial) -> None:
        """Keep each count that is left as a rival, as no move may find the way back to it."""
        gain = score(best) - score(better)
        self._passed = [rival._replace(extra=rival.extra + gain) for rival in self._passed]
        for index, (old, new) in enumerate(zip(best.beats, better.beats, strict=True)):
            if len(old.sites) != len(new.sites):
                self._passed.append(Rival(index, gain, (), old.sites, old.sites, True))

    def _descend(self, start: Trial, stage: str, tolerance: float) -> Trial:
        tentative = stage != "refining"
        found = self.run.refine(start, DampedRule(tolerance), stage, EFFORT.steps, tentative)
        # A site that only the user wants may be pushed out, and then the start is the best.
        return min(found.without_inactive(), start.without_inactive(), key=self._penalties)

    def _penalties(self, trial: Trial) -> float:
        return sum(self._penalty(trial, k, len(beat.sites)) for k, beat in enumerate(trial.beats))

    def _bounded_score(self, trial: Trial) -> float:
        return score(trial) + self._penalties(trial)


def _kind(trial: Trial) -> tuple[object, ...]:
    return *(len(beat.sites) for beat in trial.beats), *sorted(trial.values)
