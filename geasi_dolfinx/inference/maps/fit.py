"""A whole fit of maps by the default method: as a focus, and in a tachycardia also as a circuit."""

from collections.abc import Sequence

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.circuit import Cover
from geasi_dolfinx.inference.maps.first_guess import first_guess, with_broad_noise
from geasi_dolfinx.inference.maps.lines.adopt import torn, torn_again, with_block, with_lines
from geasi_dolfinx.inference.maps.lines.jumps import Reading
from geasi_dolfinx.inference.maps.lines.traces import first_lines
from geasi_dolfinx.inference.maps.lines.window import as_one_beat
from geasi_dolfinx.inference.maps.moves import LINE_MOVES, SITE_MOVES, moves_for
from geasi_dolfinx.inference.maps.moves.toggle import on_clock, opened, with_chances
from geasi_dolfinx.inference.maps.scales import map_of, tuned
from geasi_dolfinx.inference.maps.score import COUNTS, chance_over, score
from geasi_dolfinx.inference.maps.search import EFFORT, MapSearch, Move
from geasi_dolfinx.inference.options import Start, TissueChoice
from geasi_dolfinx.inference.posterior import Posterior, Values
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.circuit import CircuitBlock
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.priors.prior import Normal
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
    run: Run, given: Posterior, starts: Sequence[Start], choice: TissueChoice, finds_block: bool
) -> Trial:
    """The best state that the search finds. Collective."""
    misfit = map_of(given.beats[0])
    if misfit.cycle is None:
        return _focus(run, given, starts, choice, finds_block)
    circuits = _circuit_as_read(run, given, choice, finds_block)
    run.to_beat = min(map(score, circuits), default=np.inf)
    focus = _focus(run, given, starts, choice, finds_block)
    rivals = run.rivals
    if _lines(focus) and score(focus) < run.to_beat + EFFORT.out_of_reach:
        run.to_beat = min(run.to_beat, score(focus))
        circuits += _circuit_like(run, focus)
    # Scores can be compared only under one kind of noise.
    settle = MapSearch(run, given, [], [None]).settle
    alike = [settle(tuned(circuit, like=focus)) for circuit in circuits]
    run.circuit_chance = chance_over(min(alike, key=score), focus) if alike else 0.0
    run.rivals = rivals * (run.circuit_chance <= 0.5)
    run.best = focus if run.circuit_chance <= 0.5 else circuits[np.argmin(list(map(score, alike)))]
    return run.best


def _focus(
    run: Run, given: Posterior, starts: Sequence[Start], choice: TissueChoice, finds_block: bool
) -> Trial:
    misfit = map_of(given.beats[0])
    in_order = given
    if misfit.cycle:
        misfit = misfit.with_times(as_one_beat(Reading(given.tissue.medium, misfit)))
        given = given.with_misfits(misfit)
        in_order = given.with_misfits(misfit.with_cycle(None))

    if finds_block and (lines := first_lines(in_order)[0]).traces:
        posterior = torn(with_block(given, lines))
        search = map_search(run, posterior, starts, LINE_MOVES)
        best = _with_best_lines(search, with_lines(first_guess(search, starts, "fitted"), lines))
        if len(best.hearts[-1].tissue.medium.blocked) > len(given.tissue.medium.blocked):
            return _finished(map_search(run, posterior, starts, LINE_MOVES + SITE_MOVES), best)
    search = map_search(run, given, starts, moves_for(choice))
    return search.polish(search.find(first_guess(search, starts, choice)))


def _circuit_as_read(
    run: Run, given: Posterior, choice: TissueChoice, finds_block: bool
) -> list[Trial]:
    """That of the first reading; none if its times gain a cycle round no obstacle."""
    lines, reading = first_lines(given) if finds_block else first_lines(given, most=0)
    times = np.append(reading.misfit.times, np.nan)[reading.near.owners]
    start = _as_circuit(with_block(given, lines), {}, times)
    if not np.isfinite(start.solution.times).any():
        return []
    search = MapSearch(run, start.posterior, LINE_MOVES * finds_block, [None])
    # The lap sets the speed, so a free tissue would bend to make up for a line that is too short.
    best = search.find(search.retune(search.settle(on_clock(with_lines(start, lines)))))
    if choice != "given":
        best = search.retune(search.settle(best.under(with_broad_noise(torn(best.posterior)))))
    return [_finished(search, search.retune(best))]


def _circuit_like(run: Run, focus: Trial) -> list[Trial]:
    """A focus's own wave, if a gap in one of its lines lets that go round."""
    start = opened(_as_circuit(focus.posterior, focus.values, focus.solution.times))
    if start is None:
        return []
    search = MapSearch(run, start.posterior, LINE_MOVES, [None])
    return [_finished(search, search.retune(search.retune(search.settle(start))))]


def _as_circuit(posterior: Posterior, values: Values, times: Array) -> Trial:
    """With a circuit that winds as some times at the vertices do, in place of any sites."""
    cycle = map_of(posterior.beats[0]).cycle
    assert cycle is not None
    medium = posterior.tissue.medium
    phase = np.where(np.isfinite(times), times, np.nan) / cycle % 1
    source = CircuitBlock(Cover(medium, phase), cycle, medium.gdim)
    posterior = posterior.without(SpeedBlock.name)
    posterior = posterior.with_beat(0, source=source, prior=Normal(np.array([cycle])))
    return Trial(with_broad_noise(posterior), {**values, source.name: np.zeros((1, 1))})


def _with_best_lines(search: MapSearch, start: Trial) -> Trial:
    best = search.find(start)
    if _lines(best) is _lines(start) or score(best) > search.run.to_beat + EFFORT.out_of_reach:
        return best
    return search.retune(search.settle(torn_again(best)))


def _finished(search: MapSearch, start: Trial) -> Trial:
    return with_chances(search, search.polish(_with_best_lines(search, start)))


def _lines(trial: Trial) -> LineBlock | None:
    return trial.posterior.block(LineBlock)
