"""The end of a search among lines of block."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.inference.maps.lines.adopt import with_block, with_torn_error
from geasi_dolfinx.inference.maps.lines.screen import lines_in
from geasi_dolfinx.inference.maps.score import SCORE_ERROR
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch
from geasi_dolfinx.inference.trial import Trial


def finished(search: MapSearch, start: Trial) -> Trial:
    """The best state, polished, with each piece's probability of being closed."""
    best = search.find(start)
    if search.is_out_of_reach(best, EFFORT.out_of_reach):
        return best
    return _with_chances(search, search.polish(best.under(with_torn_error(best.posterior))))


def _with_chances(search: MapSearch, best: Trial) -> Trial:
    """A trial with each piece's chance of being closed, over the lines that were last weighed."""
    lines = lines_in(best)
    weighed = [(lines, 0.0), *search.other_lines]
    odds = [np.exp(-max(extra, 0.0) / SCORE_ERROR) for _, extra in weighed]
    chances = []
    for index, closed in enumerate(lines.closed):
        # Changes elsewhere multiply both states of a piece alike, so only its own changes count.
        against = np.array(odds) @ [own.closed[index] != closed for own, _ in weighed]
        doubt = (against / (1 + against)).clip(max=0.49)
        chances.append(np.where(closed, 1 - doubt, doubt))
    return best.under(with_block(best.posterior, replace(lines, chances=tuple(chances))))
