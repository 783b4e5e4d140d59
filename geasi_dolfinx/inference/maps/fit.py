"""A whole fit of maps by the default method: as a focus, and in a tachycardia also as a circuit."""

from collections.abc import Sequence

import numpy as np

from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.maps.assessment import corrected_map
from geasi_dolfinx.inference.maps.circuits import circuit_as_read, circuit_like
from geasi_dolfinx.inference.maps.first_guess import first_guess
from geasi_dolfinx.inference.maps.lines.adopt import torn, with_block, with_lines
from geasi_dolfinx.inference.maps.lines.finish import finished
from geasi_dolfinx.inference.maps.lines.jumps import Reading
from geasi_dolfinx.inference.maps.lines.screen import lines_in
from geasi_dolfinx.inference.maps.lines.traces import first_lines
from geasi_dolfinx.inference.maps.lines.window import as_one_beat
from geasi_dolfinx.inference.maps.moves import LINE_MOVES, SITE_MOVES, moves_for
from geasi_dolfinx.inference.maps.scales import map_of, tuned
from geasi_dolfinx.inference.maps.score import COUNTS, chance_over, score
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch, Move
from geasi_dolfinx.inference.options import Start, TissueChoice
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.run import Loser, Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.priors.sites import Anywhere
from geasi_dolfinx.sites import Sites

FEWEST_POINTS = 30  # With fewer, sites and a speed leave nothing that could tell of the tissue.
MOST_POINTS = 200_000  # With more, the matrices of points by unknowns would take gigabytes.
_ONSET_SPREAD = 0.3  # Of the times' spread: about 10 ms in a human heart.


def with_map_priors(posterior: Posterior) -> Posterior:
    """With each beat's onsets likely to lie together, on its own map's clock."""
    for index, misfit in enumerate(map(map_of, posterior.beats)):
        further = COUNTS.further_in_tachycardia if misfit.cycle else COUNTS.further
        prior = Anywhere(posterior.domain, together=_ONSET_SPREAD * misfit.spread, further=further)
        posterior = posterior.with_beat(index, prior=prior)
    return posterior


def map_search(
    run: Run, given: Posterior, starts: Sequence[Start], moves: Sequence[Move]
) -> MapSearch:
    """The search that keeps to the starts' numbers of sites."""
    counts = [len(start) if isinstance(start, Sites) else start for start in starts]
    return MapSearch(run, with_map_priors(given), moves, counts)


def fit_maps(
    run: Run,
    heart: HeartModel,
    given: Posterior,
    starts: Sequence[Start],
    choice: TissueChoice,
    finds_block: bool,
) -> Trial:
    """The best state that the search finds. Collective."""
    if map_of(given.beats[0]).cycle is None:
        return _focus(run, heart, given, starts, choice, finds_block)
    circuits = circuit_as_read(run, given, choice, finds_block)
    run.to_beat = min(map(score, circuits), default=np.inf)
    focus = _focus(run, heart, given, starts, choice, finds_block)
    rivals = run.rivals
    if focus.posterior.block(LineBlock) and score(focus) < run.to_beat + EFFORT.out_of_reach:
        run.to_beat = min(run.to_beat, score(focus))
        circuits += circuit_like(run, focus)
    run.best = focus
    if circuits:
        # Scores can be compared only under one kind of noise.
        settle = MapSearch(run, given, [], [None]).settle
        alike = {circuit: settle(tuned(circuit, like=focus)) for circuit in circuits}
        circuit = min(circuits, key=lambda own: score(alike[own]))
        chance = chance_over(alike[circuit], focus)
        run.best, loser = (circuit, focus) if chance > 0.5 else (focus, circuit)
        run.loser = Loser(min(chance, 1 - chance), corrected_map(loser, loser.beat))
    run.rivals = rivals if run.best is focus else []
    return run.best


def _focus(
    run: Run,
    heart: HeartModel,
    given: Posterior,
    starts: Sequence[Start],
    choice: TissueChoice,
    finds_block: bool,
) -> Trial:
    """With lines of block if the maps jump, and if the evidence then keeps any."""
    misfit = map_of(given.beats[0])
    in_order = given
    if misfit.cycle:
        misfit = misfit.with_times(as_one_beat(Reading(given.tissue.medium, misfit)))
        given = given.with_misfits(misfit)
        in_order = given.with_misfits(misfit.with_cycle(None))

    if finds_block and (lines := first_lines(in_order)[0]).traces:
        search = map_search(run, torn(with_block(given, lines)), starts, [*LINE_MOVES, *SITE_MOVES])
        coarse = heart.coarsened(search.given.hearts({})[-1].tissue)
        best = finished(search, with_lines(first_guess(search, coarse, starts, "fitted"), lines))
        if len(lines_in(best).cells):
            return best
    search = map_search(run, given, starts, moves_for(choice))
    start = first_guess(search, heart.coarsened(given.tissue), starts, choice)
    return search.polish(search.find(start))
