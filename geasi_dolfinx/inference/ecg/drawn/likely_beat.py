"""One beat of a pattern that matches a record, and is not unlikely."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.drawn.annealing import likeliest
from geasi_dolfinx.inference.ecg.drawn.shapes import Shapes
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case
from geasi_dolfinx.inference.ecg.search import damped_rule
from geasi_dolfinx.inference.sources.conduction import ConductionSystem
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.noise import Noise
from geasi_dolfinx.priors.conduction import NAMED_COUNT
from geasi_dolfinx.priors.prior import Normal
from geasi_dolfinx.results.part import Finding


class Polishing(NamedTuple):
    """The descent on the user's mesh, after annealing on the table of waves."""

    information: float = 40.0  # Independent values in a record.
    steps: int = 6


POLISHING = Polishing()


class LikelyBeat(NamedTuple):
    """A trial from the junctions that are active, the record in its leads, and its unknowns."""

    trial: Trial
    misfit: ECGMisfit
    finding: Finding


def likely_beat(case: Case, pattern: str, conductor: int) -> LikelyBeat:
    """Anneal the bank's beats of a pattern, and descend from the best. Collective."""
    comparison, run = case.comparison, case.run
    bank, reader = comparison.bank, comparison.reader
    kind, beats = bank.conducted[pattern], bank.drawn(pattern).beats

    def shapes(tissue: int, own: Array) -> Shapes:
        return comparison.read(bank.sampler.flux(kind, tissue, own, [conductor])[:, :, 0])

    def likelihood(tissue: int, own: Array) -> Array:
        return reader.likelihood(shapes(tissue, own))

    logs = reader.likelihood(comparison.shapes(pattern, conductor)).reshape(len(beats), -1)
    found = [
        likeliest(partial(likelihood, k), beats[k], logs[k], run.rng) for k in range(len(beats))
    ]
    tissue = int(np.argmax([log for log, _ in found]))
    beat, waves = found[tissue][1], kind.waves[tissue]
    shape, record = shapes(tissue, beat[None]), reader.record
    pace = float(record.deviations[0] / shape.deviations[0])
    source = ConductionSystem(waves, kind.prior, bank.sampler.split(beat)[0], pace)
    values = source.values(float(record.middles[0] - pace * shape.middles[0]))

    misfit = comparison.misfit_for(conductor, beat, shape)
    rough = misfit.sketched().smoothed(case.matcher.misfit.width)
    sd = np.append(np.ones(NAMED_COUNT), case.matcher.length)
    prior = Normal(sd, np.append(np.zeros(NAMED_COUNT), values[0, -1]))
    given = replace(case.strategy.posterior, tissue=waves.coarse.fine, heart=())
    posterior = given.with_beat(0, source=source, prior=prior, misfits=(rough,))
    start = Trial(posterior, {source.name: values})
    noise = Noise(start.rmse * np.sqrt(rough.rows / POLISHING.information))
    start = start.under(posterior.with_misfits(rough.with_noise(noise)))
    trial = run.refine(start, damped_rule(start), "conduction system", POLISHING.steps)

    wave = trial.solution
    sites = wave.sites[wave.active]
    final = Trial.at(
        replace(given, speed=wave.speed).with_misfits(misfit),
        sites[np.argsort(sites.times, kind="stable")],
    )
    final.history = trial.history
    return LikelyBeat(final, misfit, source.describe(trial.values[source.name], wave))
