"""Whether a map is of a focus or a circuit, how sure that is, and where its wave is blocked."""

import numpy as np

from geasi_dolfinx.arrays import Array, in_window
from geasi_dolfinx.forward.circuit import Circuit
from geasi_dolfinx.geometry.frame import format_in_file
from geasi_dolfinx.inference.maps.circuits import jumps_in
from geasi_dolfinx.inference.maps.diagnosis import misfit_of
from geasi_dolfinx.inference.maps.lines.jumps import Reading
from geasi_dolfinx.inference.maps.lines.loops import loops_of
from geasi_dolfinx.inference.maps.lines.window import early_meets_late
from geasi_dolfinx.inference.maps.scales import map_of
from geasi_dolfinx.inference.run import Loser
from geasi_dolfinx.inference.trial import BeatFit, Trial
from geasi_dolfinx.measurements.activation_map import flags_of
from geasi_dolfinx.notes import warn
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.results.outcome import FOCAL, REENTRY, UNCLEAR, Outcome

_SUREST = 0.99  # No map rules out what the model lacks, such as a circuit in another chamber.
# Where a focus's wave comes back to its start after nearly a cycle, the search may have missed a
# way through. In simulated maps it did so about this often.
_MISSED = 0.12
_LEAST_MEETINGS = 2  # Of pairs of neighbours. One may be a wrong annotation.


def judge(
    outcome: Outcome, trial: Trial, beat: BeatFit, loser: Loser | None, finds_block: bool
) -> None:
    """Give an outcome its mechanism; or else the reason why that is unclear."""
    misfit = map_of(beat)
    given = trial.posterior.tissue
    layout = given.layout
    reading = Reading(given.medium, misfit)
    if reason := misfit_of(beat, given, reading, finds_block):
        outcome.caveat = f"The model does not fit this map, as {reason}"
    if misfit.cycle is None:
        pairs = early_meets_late(reading)
        places = flags_of(misfit.data).early_meets_late
        if pairs.shape[1] >= _LEAST_MEETINGS:
            places = misfit.probes.located.points[pairs[0]]
        if len(places):
            middle = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
            outcome.caveat = (
                f"Early meets late round {format_in_file(layout, middle[: layout.gdim])}, so "
                "this may be re-entry, which the fit weighs only with --cycle-length "
                "(cycle_length= in Python)"
            )
    if outcome.caveat:
        outcome.mechanism = UNCLEAR
        return
    outcome.mechanism = FOCAL if len(beat.sites) else REENTRY
    if misfit.cycle is not None:
        doubt = max(loser.chance if loser else 0.0, 1 - _SUREST)
        if len(beat.sites):
            jumps = jumps_in(beat.solution, beat.solution.tissue.medium.blocked)
            doubt = max(doubt, _MISSED * min(jumps.max(initial=0) / misfit.cycle, 1) ** 2)
        outcome.mechanism_probability = 1 - doubt


def describe_circuit(outcome: Outcome, circuit: Circuit, had_sites: bool) -> None:
    """Give an outcome its loops, and put its times in the map's own window."""
    if had_sites:
        warn(
            "A circuit explains the map better than the sites that were asked for, so it has none."
        )
    assert outcome.map is not None
    start = np.percentile(outcome.map.measured, [5, 95]).mean() - circuit.cycle / 2
    for name in "activation_time", "activation_corrected", "activation_mean":
        if (times := outcome.grid.fields.get(name)) is not None:
            outcome.grid.fields[name] = in_window(times, start, circuit.cycle)
    circuit.times = in_window(circuit.times, start, circuit.cycle)
    outcome.circuit = loops_of(circuit)


def block_probability(trial: Trial) -> Array:
    """For each of the layout's cells. Scar that was given counts as certain."""
    medium = trial.posterior.tissue.medium
    chances = np.zeros(len(medium.mesh.cells), np.float32)
    if lines := trial.posterior.block(LineBlock):
        for trace, own in zip(lines.traces, lines.chances or lines.closed, strict=True):
            np.maximum.at(chances, trace.cells, own[trace.pieces])
    chances[medium.blocked] = 1.0
    everywhere = np.ones(len(medium.conducts), np.float32)
    everywhere[medium.conducts] = chances
    return everywhere
