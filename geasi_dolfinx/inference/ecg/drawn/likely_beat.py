"""One beat of a pattern that matches a record, and is not unlikely."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.drawn.annealing import likeliest
from geasi_dolfinx.inference.ecg.drawn.patterns import Moments
from geasi_dolfinx.inference.ecg.drawn.shapes import Shapes
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case
from geasi_dolfinx.inference.ecg.search import damped_rule
from geasi_dolfinx.inference.sources.conduction import ConductionSystem
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.noise import Noise
from geasi_dolfinx.priors.conduction import NAMED_COUNT, Form
from geasi_dolfinx.priors.prior import Normal
from geasi_dolfinx.results.part import Finding


class Polishing(NamedTuple):
    """The annealing on the table of waves, and then the descent on the user's mesh."""

    information: float = 40.0  # Independent values in a record.
    steps: int = 6
    # Independent values in the expected map. It holds the annealing back from the model's errors.
    in_map: float = 30.0


POLISHING = Polishing()
_SAMPLED_VERTICES = 300


class LikelyBeat(NamedTuple):
    """A trial from the junctions that are active, the record in its leads, and its unknowns."""

    trial: Trial
    misfit: ECGMisfit
    finding: Finding


def likely_beat(case: Case, form: Form, conductor: int, expected: Moments) -> LikelyBeat:
    """Anneal a form's beats towards the record and its expected map, and descend. Collective."""
    comparison, run = case.comparison, case.run
    bank, reader = comparison.bank, comparison.reader
    kind, beats = bank.conducted[form], bank.drawn(form).beats
    sample = np.flatnonzero(np.isfinite(expected.mean))
    sample = sample[:: 1 + len(sample) // _SAMPLED_VERTICES]

    def simulated(tissue: int, own: Array) -> tuple[Shapes, Array]:
        flux, times = bank.sampler.flux_and_times(kind, tissue, own, [conductor], sample)
        return comparison.read(flux[:, :, 0]), times

    def fitness(drawn: Shapes, times: Array) -> Array:
        paces = reader.record.deviations / drawn.deviations
        gaps = paces[:, None] * times - expected.mean[sample]
        squares = (gaps - gaps.mean(axis=1, keepdims=True)) ** 2 / expected.variance[sample]
        return reader.likelihood(drawn) - POLISHING.in_map * squares.mean(axis=1) / 2

    def likelihood(tissue: int, own: Array) -> Array:
        return fitness(*simulated(tissue, own))

    logs = fitness(comparison.shapes(form, conductor), bank.times(form)[:, sample])
    logs = logs.reshape(len(beats), -1)
    found = [
        likeliest(partial(likelihood, k), beats[k], logs[k], run.rng) for k in range(len(beats))
    ]
    tissue = int(np.argmax([log for log, _ in found]))
    beat, waves = found[tissue][1], kind.waves[tissue]
    shape, record = simulated(tissue, beat[None])[0], reader.record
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
