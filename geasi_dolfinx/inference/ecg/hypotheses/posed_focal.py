"""A focal beat in a heart whose pose is unknown. The drawn beats themselves say where it starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geasi_dolfinx.inference.ecg.hypotheses.focal import ORIGIN, Focal, origin_answer, peaks
from geasi_dolfinx.inference.ecg.regions import bells, representatives
from geasi_dolfinx.inference.ecg.wiring import Margins, looks_miswired
from geasi_dolfinx.inference.evidence import moments_of
from geasi_dolfinx.inference.run import Answer
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.speed import at_speed
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.results.records import FOCAL
from geasi_dolfinx.sites import Sites


class PosedOrigin(NamedTuple):
    """How far the drawn beats are believed."""

    tempering: float = 0.25  # The power of their likelihood, as few poses are drawn.
    pace: float = 0.3  # The deviation of a stretch in time: a length says little of an origin.
    shift: float = 5.0  # In mm: the deviation of an origin round a drawn one.
    peak: float = 35.0  # In mm: the reach of one peak of the probability.
    wiring: Margins = Margins(12.0, 14.0, chest=5.0)  # In the evidence.


POSED = PosedOrigin()


class PosedFocal(Focal):
    """One site in the standard heart."""

    def applies(self) -> bool:
        return self.case.is_posed

    def answer(self) -> Answer:
        return self._origin()

    def _origin(self) -> Answer:
        case, comparison = self.case, self.case.comparison
        focal, points = comparison.focal, case.heart.layout.points
        score, record = comparison.scorer({self.pattern: 1.0}), comparison.reader.record
        looks_miswired(case.matcher.misfit, score, POSED.wiring, score(case.matcher.misfit))
        beats, shapes = comparison.bank.drawn(FOCAL).beats, comparison.shapes(FOCAL, 0)
        tissues = np.repeat(range(len(beats)), beats.shape[1])
        beats = beats.reshape(len(tissues), -1)
        rows, logs = focal.rows(beats), comparison.reader.likelihood(shapes, POSED.pace)
        priors = comparison.origin_shares(self.pattern)[rows]
        weights = softmax(POSED.tempering * logs + np.log(priors))
        shares, origins = np.bincount(rows, weights), points[focal.origins]
        shifts = np.full(len(shares), POSED.shift)
        probability = bells(case.strategy.posterior.domain, origins, shifts, shares)

        sources = representatives(weights)
        sources = sources[peaks(origins[rows[sources]], POSED.peak)[0]]
        best = sources[weights[sources].argmax()]
        paces = record.deviations / shapes.deviations
        onsets = record.middles - paces * shapes.middles
        misfit = comparison.misfit_for(0, beats[best], shapes.some(best[None]))
        posterior = replace(case.strategy.posterior, tissue=focal.tables[tissues[best]].heart.fine)
        trial = Trial.at(
            posterior.with_misfits(misfit).with_block(*FREE_SPEED),
            Sites(origins[rows[best]], onsets[best]),
            values=at_speed(float(focal.speeds(tissues[best], beats[best]) / paces[best])),
        )
        trial.history = trial.as_iterations("origin")
        maps = [
            onsets[k] + paces[k] * focal.times(tissues[k], beats[[k]])[0]
            for k in case.run.rng.choice(len(weights), ORIGIN.draws, p=weights)
        ]
        on_fine = comparison.bank.coarse.on_fine
        moments = {name: on_fine(values) for name, values in moments_of(maps).items()}
        variance = float(weights @ (onsets - onsets[best]) ** 2)
        return origin_answer(case, trial, probability, moments, variance)._replace(ecg=misfit)
