"""Whether a map is of a focus or a circuit, how sure that is, and where its wave is blocked."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.geometry.spreading import middle_of
from geasi_dolfinx.inference.maps.circuits import jumps_in
from geasi_dolfinx.inference.maps.diagnosis import fits_map
from geasi_dolfinx.inference.maps.lines.jumps import Reading
from geasi_dolfinx.inference.maps.lines.window import early_meets_late
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.run import Loser
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.measurements.activation_map import flags_of
from geasi_dolfinx.notes import GRAVE, collect_warnings, warn
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.results.parts import Mechanism
from geasi_dolfinx.results.records import FOCAL, REENTRY, UNCLEAR


class Doubt(NamedTuple):
    """What remains unsure of a mechanism, whatever the scores."""

    least: float = 0.01  # No map rules out what the model lacks, such as another chamber's circuit.
    # Where a focus's wave comes back to its start after nearly a cycle, the search may have missed
    # a way through. In dense simulated maps it did so about this often.
    missed: float = 0.12
    nearly: float = 0.7  # Of the cycle. A slow isthmus can take the rest.
    narrow: float = 0.04  # Of the diagonal. Points so far apart miss such a way every second time.
    meetings: int = 2  # Of pairs of neighbours. One may be a wrong annotation.


DOUBTS = Doubt()


def mechanism_of(trial: Trial, beat: BeatFit, loser: Loser | None, finds_block: bool) -> Mechanism:
    """A focus or re-entry, with its probability; or else unclear, with a grave note on why."""
    misfit = map_of(beat)
    given = trial.posterior.tissue
    reading = Reading(given.medium, misfit)
    with collect_warnings(quiet=True, passing_on=False) as notes:
        fits = fits_map(beat, given, reading, finds_block)
    # Where a wave with no block explains a steep map, nothing meets.
    is_smooth = fits and not len(beat.solution.tissue.medium.blocked)
    may_be_reentry = misfit.cycle is None and _meets_itself(reading, given.layout, is_smooth)
    for note in notes:
        warn(note, rank=note.rank)
    if not fits or may_be_reentry:
        return Mechanism(UNCLEAR, None, misfit.cycle)
    if misfit.cycle is None:
        return Mechanism(FOCAL)
    doubt = max(loser.chance if loser else 0.0, DOUBTS.least)
    if beat.solution.cycle:
        return Mechanism(REENTRY, 1 - doubt, misfit.cycle)
    jumps = jumps_in(beat.solution, beat.solution.tissue.medium.blocked)
    points = misfit.probes.located.points
    spacing = np.median(np.linalg.norm(points - points[misfit.neighbours[:, 1]], axis=1))
    unseen = spacing**2 / (spacing**2 + (DOUBTS.narrow * given.medium.diameter) ** 2)
    missed = DOUBTS.missed + (0.5 - DOUBTS.missed) * float(unseen)
    doubt = max(doubt, missed * min(jumps.max(initial=0) / (DOUBTS.nearly * misfit.cycle), 1) ** 4)
    return Mechanism(FOCAL, 1 - doubt, misfit.cycle)


def _meets_itself(reading: Reading, layout: Layout, is_smooth: bool) -> bool:
    """Whether early meets late, by the map's times or its flags. If so, a grave note says where."""
    pairs = early_meets_late(reading)
    places = flags_of(reading.misfit.data).early_meets_late
    if pairs.shape[1] >= DOUBTS.meetings and not is_smooth:
        places = reading.misfit.probes.located.points[pairs[0]]
    if len(places):
        warn(
            "Early meets late round %s, so this may be re-entry, which the fit weighs only with "
            "--cycle-length (cycle_length= in Python).",
            layout.format_place(middle_of(places)),
            rank=GRAVE,
        )
    return bool(len(places))


def block_probability(trial: Trial) -> Array:
    """Each of the layout's cells' chance of lying in a line of block. Given scar has 1."""
    medium = trial.posterior.tissue.medium
    chances = np.zeros(len(medium.mesh.cells), np.float32)
    if lines := trial.posterior.block(LineBlock):
        for trace, own in zip(lines.traces, lines.chances or lines.closed, strict=True):
            np.maximum.at(chances, trace.cells, own[trace.pieces])
    chances[medium.blocked] = 1.0
    everywhere = np.ones(len(medium.conducts), np.float32)
    everywhere[medium.conducts] = chances
    return everywhere
