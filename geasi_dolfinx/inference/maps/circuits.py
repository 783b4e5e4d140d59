"""The search for a circuit: from the first reading of a map, or from the focus that fits it."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array, circular_mean
from geasi_dolfinx.forward.solution import Solution
from geasi_dolfinx.forward.sources.circuit import Cover, laps_in_cells
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.inference.maps.first_guess import with_broad_noise
from geasi_dolfinx.inference.maps.lines.adopt import torn, torn_again, with_block, with_lines
from geasi_dolfinx.inference.maps.lines.finish import finished
from geasi_dolfinx.inference.maps.lines.screen import lines_in
from geasi_dolfinx.inference.maps.lines.traces import first_lines
from geasi_dolfinx.inference.maps.moves import LINE_MOVES
from geasi_dolfinx.inference.maps.moves.toggle import Change, changed
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.maps.search import MapSearch
from geasi_dolfinx.inference.options import TissueChoice
from geasi_dolfinx.inference.posterior import Posterior, Values
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.sources.circuit import CircuitSource
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.parameters.speed import SpeedBlock
from geasi_dolfinx.priors.lines import lines_of
from geasi_dolfinx.priors.prior import Normal

_GAP = 2  # The pieces of a line that are opened to let a wave through.
_CORE = 3  # Those that are closed round a point that it would turn about.
_GAPS = 5  # The places that are tried.


def circuit_as_read(
    run: Run, given: Posterior, choice: TissueChoice, finds_block: bool
) -> list[Trial]:
    """The circuit of a map's first reading; none if its times gain a cycle round no obstacle."""
    lines, reading = first_lines(given) if finds_block else first_lines(given, most=0)
    times = np.append(reading.misfit.times, np.nan)[reading.near.owners]
    start = _as_circuit(with_block(given, lines), {}, times)
    lines = _with_cores(given.tissue, lines, times / _cycle_of(given))
    start = with_lines(start, lines)
    if not np.isfinite(start.solution.times).any():
        return []
    search = MapSearch(run, start.posterior, LINE_MOVES if finds_block else [], [None])
    # The lap sets the speed, so a free tissue would bend to make up for a line that is too short.
    best = search.find(search.retune(search.settle(_on_clock(start))))
    if choice != "given":
        best = search.retune(search.settle(best.under(with_broad_noise(torn(best.posterior)))))
    return [finished(search, search.retune(best))]


def circuit_like(run: Run, focus: Trial) -> list[Trial]:
    """A focus's own wave, let through its lines where that leaves it least time to wait."""
    start = _as_circuit(focus.posterior, focus.values, focus.solution.times)
    gaps = [with_lines(start, lines) for lines in _with_gaps(focus)]
    if not (closing := [trial for trial in gaps if np.isfinite(trial.solution.times).any()]):
        return []
    start = min(closing, key=lambda t: abs(np.log(t.solution.speed / focus.solution.speed)))
    start = torn_again(_on_clock(start))
    search = MapSearch(run, start.posterior, LINE_MOVES, [None])
    return [finished(search, search.retune(search.retune(search.settle(start))))]


def _cycle_of(posterior: Posterior) -> float:
    cycle = map_of(posterior.beats[0]).cycle
    assert cycle is not None
    return cycle


def _with_cores(tissue: Tissue, lines: LineBlock, phase: Array) -> LineBlock:
    """Closed round each open cell that the phase winds round, as a lap there would take no time."""
    closed = [own.copy() for own in lines.closed]
    for trace, own in zip(lines.traces, closed, strict=True):
        winds = laps_in_cells(tissue.medium.mesh.cells[trace.cells], phase)[1]
        cores = np.unique(trace.pieces[winds & ~np.isin(trace.cells, lines.cells)])
        own[np.argsort(cdist(trace.centres[cores], trace.centres))[:, :_CORE]] = True
    return lines_of(tissue, lines.traces, closed)


def _as_circuit(posterior: Posterior, values: Values, times: Array) -> Trial:
    """With a circuit that winds as some times at the vertices do, in place of any sites."""
    phase = np.where(np.isfinite(times), times, np.nan) / _cycle_of(posterior) % 1
    medium = posterior.tissue.medium
    source = CircuitSource(Cover(medium, phase), _cycle_of(posterior), medium.gdim)
    prior = Normal(np.array([source.cycle]))
    posterior = posterior.without(SpeedBlock.name).with_beat(0, source=source, prior=prior)
    return Trial(with_broad_noise(posterior), {**values, source.name: np.zeros((1, 1))})


def _with_gaps(focus: Trial) -> Iterator[LineBlock]:
    """A focus's lines, opened in turn where the jump across them is nearest to one cycle."""
    lines = lines_in(focus)
    waits = []
    for index, (trace, closed) in enumerate(zip(lines.traces, lines.closed, strict=True)):
        jumps = jumps_in(focus.solution, trace.cells)
        counts = np.bincount(trace.pieces, jumps > 0).clip(min=1)
        wait = np.abs(np.bincount(trace.pieces, jumps) / counts - map_of(focus.beat).cycle)
        waits += [(wait[piece], index, piece) for piece in np.flatnonzero(closed)]
    for _, index, piece in sorted(waits)[:_GAPS]:
        centres = lines.traces[index].centres
        near = np.argsort(np.linalg.norm(centres - centres[piece], axis=1))[:_GAP]
        yield changed(focus, lines, Change(index, tuple(near.tolist()), False))


def jumps_in(solution: Solution, cells: Array) -> Array:
    """How far apart the times of each cell's corners are; zero where one has none."""
    with np.errstate(invalid="ignore"):
        jumps = np.ptp(solution.times[solution.tissue.medium.mesh.cells[cells]], axis=1)
    return np.where(np.isfinite(jumps), jumps, 0.0)


def _on_clock(trial: Trial) -> Trial:
    """A circuit whose phase is that of its map, on average."""
    beat = trial.beat
    late = circular_mean(beat.residual / map_of(beat).scale, _cycle_of(trial.posterior))
    return trial.changed({beat.name: trial.values[beat.name] - late})
