"""Pieces of the lines of block open or close: a line grows, shrinks, gets a gap, or goes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.inference.maps.lines.adopt import with_lines
from geasi_dolfinx.inference.maps.lines.screen import Screen, lines_in
from geasi_dolfinx.inference.maps.score import score
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.priors.lines import lines_of

_SIZES = (1, 3, 7, 1000)  # A change takes a piece and its nearest, to this number.
_COMBINED = 12  # The best changes, which are tried again on top of each other.


class Change(NamedTuple):
    """Some pieces of one trace, and whether they are to be closed."""

    trace: int
    pieces: tuple[int, ...]
    closed: bool


def toggle(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """Open or close pieces: as many changes as add up, and then the best alone."""
    screen = search.shared(Screen, best)
    now = score(best)
    tried = [
        one for one in _changes(screen.lines) if not _is_hopeless(search.screened.get(one), now)
    ]
    others = [changed(best, screen.lines, change) for change in tried]
    extra = screen.extra(others)
    search.screened |= {one: (own, now) for one, own in zip(tried, extra, strict=True)}
    search.other_lines = list(zip(others, extra, strict=True))
    tried = [tried[k] for k in np.argsort(extra)[:_COMBINED] if extra[k] < -EFFORT.clear_win]
    steps = [screen.lines]
    reached = 0.0
    while tried:
        others = [changed(best, steps[-1], change) for change in tried]
        extra = screen.extra(others)
        if extra.min() > reached - EFFORT.clear_win:
            break
        steps.append(others[extra.argmin()])
        tried = [tried[k] for k in np.argsort(extra)[1:] if extra[k] < reached]
        reached = extra.min()
    for lines in dict.fromkeys(steps[1:][-1:] + steps[1:2]):
        yield search.settle(with_lines(best, lines))


def _is_hopeless(earlier: tuple[float, float] | None, now: float) -> bool:
    """Whether a change once added far more to the score than that has moved since."""
    if earlier is None:
        return False
    extra, then = earlier
    return EFFORT.out_of_reach + EFFORT.repeats * abs(then - now) < extra < np.inf


def erase(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """The weakest lines go, with the tissue fitted again in full: a slow patch may do as well."""
    lines = lines_in(best)
    for index, closed in enumerate(lines.closed):
        for place, (other, extra) in enumerate(search.other_lines):
            if closed.any() and not other.closed[index].any() and extra < EFFORT.out_of_reach / 2:
                yield (found := search.settle(with_lines(best, other)))
                search.other_lines[place] = other, min(extra, score(found) - score(best))


def _changes(lines: LineBlock) -> list[Change]:
    found: dict[Change, None] = {}
    for index, (trace, closed) in enumerate(zip(lines.traces, lines.closed, strict=True)):
        for near in np.argsort(cdist(trace.centres, trace.centres), axis=1, kind="stable"):
            state = closed[near[0]]
            for size in _SIZES:
                group = near[:size][closed[near[:size]] == state]
                found[Change(index, tuple(sorted(group.tolist())), not state)] = None
    return list(found)


def changed(trial: Trial, lines: LineBlock, change: Change) -> LineBlock:
    """Other lines, with their prior."""
    closed = [own.copy() for own in lines.closed]
    closed[change.trace][list(change.pieces)] = change.closed
    return lines_of(trial.posterior.tissue, lines.traces, closed)
