"""The answer for a conducted beat: its pattern, its mean map, and one likely beat."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.ecg.conduction.annealing import likeliest
from geasi_dolfinx.inference.ecg.conduction.patterns import Gaussian, mixed
from geasi_dolfinx.inference.ecg.conduction.sampler import Drawn, Sampler
from geasi_dolfinx.inference.ecg.conduction.shapes import Reader, Shapes
from geasi_dolfinx.inference.ecg.search import damped_rule
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.ecg.wiring import looks_miswired
from geasi_dolfinx.inference.run import Answer, Explanation, Run
from geasi_dolfinx.inference.sources.conduction import ConductionSystem
from geasi_dolfinx.inference.strategy import Strategy
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.noise import Noise
from geasi_dolfinx.priors.conduction import NAMED_COUNT, PATTERNS, PHYSIOLOGY, conducted_tissues
from geasi_dolfinx.priors.prior import Normal
from geasi_dolfinx.results.parts import Pattern


class Fitting(NamedTuple):
    """How many beats are drawn, and how the likely one is found."""

    draws: int = 288  # Of each pattern, in each tissue.
    bins: int = 30  # Of their flux, over the record's complex.
    negligible: float = 0.005  # The probability of a pattern that the map leaves out.
    foreign: float = 0.04  # Of the complex's length: the map's error that no drawn beat has.
    wiring: tuple[float, float] = (8.0, 8.0)  # In the evidence.
    pace_sd: float = 0.12  # Of the logarithm of the factor that gives a beat the record's length.
    information: float = 40.0  # Independent values in a record, for the last descent.
    steps: int = 6  # Of that.


FITTING = Fitting()


def conducted_answer(strategy: Strategy, run: Run, matcher: Matcher, tissue_varies: bool) -> Answer:
    """Weigh the patterns, each with its prior. Collective."""
    heart = strategy.heart
    network = heart.network(PHYSIOLOGY.places)
    assert network is not None
    tissues = conducted_tissues(heart) if tissue_varies else [heart.tissue]
    tables = heart.wave_tables(tissues, matcher.coarse)
    speed_varies = tissue_varies or strategy.options.fit_velocity
    width = matcher.length / FITTING.bins
    sampler = Sampler(run, network, tables, matcher.models, width, speed_varies)
    drawn = {pattern: sampler.draw(pattern, FITTING.draws) for pattern in PATTERNS}

    def weighed(misfit: ECGMisfit, conductor: int) -> tuple[list[Gaussian], Array]:
        reader = Reader(misfit)
        shapes = (reader.read(own.flux[:, :, conductor], width) for own in drawn.values())
        gaussians = [Gaussian(reader, own) for own in shapes]
        priors = np.log([pattern.prior for pattern in PATTERNS.values()])
        return gaussians, priors + [gaussian.evidence for gaussian in gaussians]

    each = [weighed(matcher.misfit, conductor) for conductor in range(len(matcher.misfits))]
    odds = [misfit.conductor.log_prior for misfit in matcher.misfits]
    conductor = int(np.argmax(np.add(odds, [logsumexp(logs) for _, logs in each])))
    gaussians, logs = each[conductor]
    looks_miswired(
        matcher.misfit,
        lambda misfit: float(logsumexp(weighed(misfit, conductor)[1])),
        FITTING.wiring,
        float(logsumexp(logs)),
    )
    chances = dict(zip(PATTERNS, softmax(logs).tolist(), strict=True))
    pattern = max(chances, key=chances.__getitem__)

    search = LikelyBeat(strategy, run, matcher, sampler, pattern, conductor)
    trial, misfit = search.find(drawn[pattern])
    likely = {
        k: g for k, g in zip(PATTERNS, gaussians, strict=True) if chances[k] > FITTING.negligible
    }
    with np.errstate(invalid="ignore"):  # No wave reaches an island.
        parts = [own.moments(sampler.times(k, drawn[k])) for k, own in likely.items()]
        mean, variance = mixed(parts, np.array([chances[k] for k in likely]))
    on_fine = tables[0].heart.on_fine
    mean, variance = on_fine(mean), on_fine(variance).clip(min=0)
    spread = np.sqrt(variance + (FITTING.foreign * matcher.length) ** 2)
    is_reached = np.isfinite(mean)
    fields = {
        "activation_mean": np.where(is_reached, mean, np.inf),
        "activation_spread": np.where(is_reached, spread, np.nan),
    }
    reason = None
    if trial.solution.tissue is not heart.tissue:
        reason = f"in muscle whose velocities differ by a factor of only {PHYSIOLOGY.anisotropy:g}"
    return Answer(
        trial,
        [fields],
        finding=search.finding,
        parts=(Pattern(pattern, chances),),
        given=trial.posterior,
        ecg=misfit,
        explanation=Explanation(reason=reason),
    )


class LikelyBeat:
    """Seeks one beat of a pattern that matches a record, and is not unlikely. Collective."""

    def __init__(
        self,
        strategy: Strategy,
        run: Run,
        matcher: Matcher,
        sampler: Sampler,
        pattern: str,
        conductor: int,
    ) -> None:
        self._strategy, self._run, self._matcher = strategy, run, matcher
        self._sampler, self._pattern, self._conductor = sampler, pattern, conductor
        self._reader = Reader(matcher.misfit)
        self._whiten = np.linalg.inv(np.linalg.cholesky(self._reader.noise))

    def _shapes(self, tissue: int, beats: Array) -> Shapes:
        flux = self._sampler.flux(self._pattern, tissue, beats, [self._conductor])
        return self._reader.read(flux[:, :, 0], self._sampler.width)

    def _likelihood(self, tissue: int, beats: Array) -> Array:
        shapes, record = self._shapes(tissue, beats), self._reader.record
        squares = np.sum((self._whiten @ (shapes.values - record.values)) ** 2, axis=(1, 2))
        return (
            -(squares + (np.log(record.deviations / shapes.deviations) / FITTING.pace_sd) ** 2) / 2
        )

    def find(self, drawn: Drawn) -> tuple[Trial, ECGMisfit]:
        """Its trial, from its junctions that are active; and the record in the adapted leads."""
        run, record = self._run, self._reader.record
        found = [
            likeliest(partial(self._likelihood, tissue), beats, run.rng)
            for tissue, beats in enumerate(drawn.beats)
        ]
        tissue = int(np.argmax([log for log, _ in found]))
        beat, waves = found[tissue][1], self._sampler.waves[tissue]
        shape = self._shapes(tissue, beat[None])
        pace = float(record.deviations[0] / shape.deviations[0])
        source = ConductionSystem(waves, self._sampler.priors[self._pattern], beat, pace)
        values = source.values(float(record.middles[0] - pace * shape.middles[0]))

        misfit = self._matcher.misfits[self._conductor].in_leads(self._reader.mixing_for(shape))
        rough = misfit.sketched().smoothed(self._matcher.misfit.width)
        sd = np.append(np.ones(NAMED_COUNT), self._matcher.length)
        prior = Normal(sd, np.append(np.zeros(NAMED_COUNT), values[0, -1]))
        given = replace(self._strategy.posterior, tissue=waves.coarse.fine, heart=())
        posterior = given.with_beat(0, source=source, prior=prior, misfits=(rough,))
        start = Trial(posterior, {source.name: values})
        noise = Noise(start.rmse * np.sqrt(rough.rows / FITTING.information))
        start = start.under(posterior.with_misfits(rough.with_noise(noise)))
        trial = run.refine(start, damped_rule(start), "conduction system", FITTING.steps)

        wave = trial.solution
        self.finding = source.describe(trial.values[source.name], wave)
        sites = wave.sites[wave.active]
        final = Trial.at(
            replace(given, speed=wave.speed).with_misfits(misfit),
            sites[np.argsort(sites.times, kind="stable")],
        )
        final.history = trial.history
        return final, misfit
