"""One more line of block, where a map rises steeply and no line is yet."""

from collections.abc import Iterator

import numpy as np

from geasi_dolfinx.inference.maps.lines.adopt import with_lines
from geasi_dolfinx.inference.maps.lines.jumps import Reading
from geasi_dolfinx.inference.maps.lines.screen import Screen, lines_in
from geasi_dolfinx.inference.maps.lines.traces import trace_of
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.priors.lines import lines_of

_TRIED = 8  # The steepest runs of neighbours.
_LENGTHS = (0.1, 0.5, 1.0)  # How far along its trace a line reaches beyond them.


def cut(search: MapSearch, best: Trial) -> Iterator[Trial]:
    """The first reading is sure of its lines. This tries what it let pass, and the wave decides."""
    tissue = best.posterior.tissue
    lines = lines_in(best)
    others = []
    for misfit in map(map_of, best.beats):
        reading = Reading(tissue.medium, misfit, np.union1d(tissue.medium.blocked, lines.cells))
        for run in reading.runs(reading.steepness)[:_TRIED]:
            if found := trace_of(reading, run.sides):
                trace, beyond = found
                others += [
                    lines_of(tissue, [*lines.traces, trace], [*lines.closed, beyond <= length])
                    for length in _LENGTHS
                ]
    if others and (extra := search.shared(Screen, best).extra(others)).min() < -EFFORT.clear_win:
        yield search.settle(with_lines(best, others[extra.argmin()]))
