"""What a fit has to say of a beat that was measured by a map."""

from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array, in_window
from geasi_dolfinx.forward.sources.circuit import Circuit
from geasi_dolfinx.inference.evidence import laplace_moments
from geasi_dolfinx.inference.maps.assessment import compare_map
from geasi_dolfinx.inference.maps.counts import weigh_counts
from geasi_dolfinx.inference.maps.mechanism import block_probability, mechanism_of
from geasi_dolfinx.inference.maps.regions import between_points, site_uncertainty
from geasi_dolfinx.inference.run import Answer, Run
from geasi_dolfinx.inference.sources.circuit import CircuitSource
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.results.part import Part
from geasi_dolfinx.results.parts import BesideMap, Mechanism, SitesFound
from geasi_dolfinx.results.records import UNCLEAR, TissueChange


class Assessed(NamedTuple):
    """Parts of a result, with values for the layout's vertices and cells, and an RMS in ms."""

    parts: list[Part]
    fields: dict[str, Array]
    cell_fields: dict[str, Array]
    rmse: float


def assess_map(
    strategy: Strategy, answer: Answer, index: int, change: TissueChange | None, run: Run
) -> Assessed:
    """For the beat with this number. ``change`` is what the fit has made of the tissue."""
    trial = answer.trial
    beat = trial.beats[index]
    solution = beat.solution
    compared = compare_map(trial, beat, answer.loser)
    fields = answer.fields[index] | {
        "activation_corrected": compared.corrected,
        "activation_corrected_sd": compared.corrected_sd * between_points(change),
    }
    if strategy.measured.ecgs and not answer.members:
        fields |= laplace_moments(trial, run.rng)
    mechanism = Mechanism(UNCLEAR, None, strategy.options.cycle_length)
    if answer.complete:
        mechanism = mechanism_of(trial, beat, answer.loser, strategy.finds_block)
    if isinstance(solution, Circuit):
        if strategy.starts[index] is not None:
            warn(
                "A circuit explains the map better than the sites that were asked for, so it "
                "has none."
            )
        # Its times are put in the map's own window.
        start = np.percentile(compared.rows.measured, [5, 95]).mean() - solution.cycle / 2
        solution = solution.shifted(0.0, start)
        for name in {"activation_corrected", "activation_mean"} & set(fields):
            fields[name] = in_window(fields[name], start, solution.cycle)
        fields["activation_time"] = solution.times
        assert isinstance(beat.source, CircuitSource)
        finding = beat.source.describe(trial.values[beat.name], solution, strategy.heart.atrium)
    else:
        finding = _sites_found(strategy, answer, index, change)
    parts = [mechanism, finding, BesideMap(compared.rows, *compared.left_out)]
    return Assessed(parts, fields, {"block_probability": block_probability(trial)}, compared.rmse)


def _sites_found(
    strategy: Strategy, answer: Answer, index: int, change: TissueChange | None
) -> SitesFound:
    beat = answer.trial.beats[index]
    rivals = [rival for rival in answer.rivals if rival.beat == index]
    count_is_free = strategy.starts[index] is None
    allowed = [rival for rival in rivals if count_is_free or len(rival.sites) == len(beat.sites)]
    uncertainty = site_uncertainty(answer.trial, beat, change, allowed, strategy.tissue == "given")
    if (loose := np.flatnonzero(uncertainty.flagged)).size:
        warn("The map barely fixes these sites: %s.", ", ".join(map(str, loose)), rank=DOUBT)
    if answer.complete and count_is_free and not strategy.measured.ecgs:
        return SitesFound(uncertainty, *weigh_counts(len(beat.sites), rivals))
    return SitesFound(uncertainty)
