"""A focal beat: one origin, anywhere. A scan says where it appears to be, and a blur how surely."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inference.descent import Descent
from geasi_dolfinx.inference.ecg.calibration.kriging import Kriging
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import (
    Case,
    Expectation,
    Hypothesis,
    warn_about_speed_as,
)
from geasi_dolfinx.inference.ecg.regions import bells, origin_region, representatives, usual_shift
from geasi_dolfinx.inference.ecg.scan import Look, OriginScan
from geasi_dolfinx.inference.ecg.search import damped_rule
from geasi_dolfinx.inference.ecg.wiring import Margins, looks_miswired
from geasi_dolfinx.inference.evidence import moments_of
from geasi_dolfinx.inference.run import Answer, Explanation, Run
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.ecg import ECGMisfit, correlations
from geasi_dolfinx.notes import DOUBT, GRAVE, collect_warnings, warn
from geasi_dolfinx.parameters.speed import at_speed
from geasi_dolfinx.priors.endocardium import FOCAL_LAYER_SPEED, FOCAL_LENGTH
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.results.parts import LikelyMap, Origin, PacingAdvice
from geasi_dolfinx.results.records import FOCAL, PACED
from geasi_dolfinx.sites import Sites


class FocalBeat(NamedTuple):
    """What is believed of a focal beat, and when its answer is doubted."""

    length_sd: float = 0.4
    far_speed: float = 2.2  # Either way, from the given velocities.
    clearly_not: float = 0.02  # The probability below which no origin is sought.
    explained: float = 0.7  # The cosine to the record below which a template has another shape.
    unexplained_share: float = 0.5  # Of the probability: it is then spread evenly.
    wiring: Margins = Margins(5.0, 11.0)  # Rewiring a right record has gained up to 3 and 8.
    chest: float = 5.0  # Likewise for a chest lead, where one runs against the model.
    few_leads: float = 0.75  # Of a 12-lead ECG's modes: with fewer, whole directions go unseen.
    peak_reach: float = 4.0  # In shifts.
    second_peak: float = 0.15  # The probability that makes another peak.
    close: float = 0.25  # The relative misfit that is worth a descent,
    exact: float = 0.04  # and that which leaves no error.
    steps: int = 10  # Of that descent.
    draws: int = 24  # For the map's mean and spread.


ORIGIN = FocalBeat()


class Focal(Hypothesis):
    """One site, in the given tissue or over a fast layer."""

    name = FOCAL
    in_words = "one origin"

    def __init__(self, case: Case, pattern: str) -> None:
        super().__init__(case)
        self.pattern = pattern
        self.drawn_prior = case.odds.paced if pattern == PACED else case.odds.focal

    @classmethod
    def rivals(cls, case: Case) -> Sequence[Hypothesis]:
        return sorted((cls(case, name) for name in (FOCAL, PACED)), key=lambda r: -r.drawn_prior)

    def applies(self) -> bool:
        return not self.case.is_posed

    def expectation(self) -> Expectation:
        length = FOCAL_LENGTH * self.case.focal_length
        return Expectation(self.drawn_prior, length, ORIGIN.length_sd)

    def shape_evidence(self) -> float:
        return self.case.focal_evidence

    def answer(self) -> Answer:
        answer = self._origin()
        solution = answer.trial.solution
        warn_about_speed_as(FOCAL, solution.speed, ORIGIN.far_speed)
        if solution.tissue is self.case.heart.tissue:
            return answer
        layer = f"over an added endocardial layer at {FOCAL_LAYER_SPEED:g} times the fibre's speed"
        return answer._replace(explanation=Explanation(reason=layer))

    def beside(self, answer: Answer, probability: float) -> Answer:
        if probability < ORIGIN.clearly_not or not isinstance(answer.finding, LikelyMap):
            return answer
        with collect_warnings(quiet=True, passing_on=False):  # They are not of the answer.
            own = self._origin()
        return answer._replace(
            fields=[answer.fields[0] | {"origin_probability": own.fields[0]["origin_probability"]}],
            complete=own.complete,
            finding=replace(answer.finding, alternative=own.trial.sites),
            parts=(*answer.parts, *own.parts),
        )

    def _origin(self) -> Answer:
        """The answer of a whole scan; if that is interrupted, of a glance."""
        scan = self.case.scan
        look = scan.glance()
        layout = self.case.heart.layout
        self.case.run.best = self._at(look, layout.points[look.probability.argmax(), : layout.gdim])
        try:
            look = scan.scan()
        except KeyboardInterrupt:
            return self._from_look(look)._replace(complete=False)
        return self._from_look(look)

    def _at(self, look: Look, position: Array) -> Trial:
        """The trial with a site there, in the likeliest tissue and conductor."""
        case = self.case
        tissue, conductor = look.likeliest
        posterior = replace(case.strategy.posterior, tissue=case.scan.tissues[tissue])
        posterior = posterior.with_misfits(case.matcher.misfits[conductor]).with_block(*FREE_SPEED)
        sites, speed = case.scan.timed(look, position)
        trial = Trial.at(posterior, sites, values=at_speed(speed))
        trial.history = trial.as_iterations("origin")
        return trial

    def _polished(self, trial: Trial) -> Trial:
        """Descent fits the model's errors, so it is believed only where there prove to be none."""
        if trial.rmse > ORIGIN.close or self.case.run.stop.is_set():
            return trial
        start = trial if self.case.speed_varies else trial.under(trial.posterior.sites_only())
        descent = Descent(start, damped_rule(start), "origin")
        found = start
        for left in reversed(range(ORIGIN.steps)):
            before, found = found.rmse, descent.run(1)
            if found.rmse * (found.rmse / (before or 1.0)) ** left > ORIGIN.exact:
                break  # At this rate it would not get there.
        return found if found.rmse < ORIGIN.exact else trial

    def _from_look(self, look: Look) -> Answer:
        case = self.case
        matcher = case.matcher
        domain = case.strategy.posterior.domain
        points = case.heart.layout.points[:, : domain.gdim]
        misfit = matcher.misfits[look.likeliest[1]]
        shift = usual_shift(points, matcher.fullness)
        sources = points[representatives(look.probability)]
        main, second = peaks(sources, ORIGIN.peak_reach * shift)
        position = domain.place(Sites(sources[main].mean(axis=0))).positions[0]
        trial = self._polished(self._at(look, position))
        places, counts = np.unique(sources, axis=0, return_counts=True)
        probability = bells(domain, places, np.full(len(places), shift), counts / len(sources))
        if not self._explains(trial, misfit):
            allowed = domain.locator.vertices()
            evenly = 1 / len(allowed) - probability[allowed]
            probability[allowed] += ORIGIN.unexplained_share * evenly
        elif second.mean() > ORIGIN.second_peak:
            warn(
                "The origin's probability has a second, separate peak of %.0f%% round %s.",
                100 * second.mean(),
                case.heart.layout.format_place(sources[second].mean(axis=0)),
                rank=DOUBT,
            )
        if matcher.fullness < ORIGIN.few_leads:
            warn("The leads are too few to fix an origin well, so its region is wide.", rank=DOUBT)
        fields = _moments(case.scan, case.run, look, probability)
        squares = (look.match.onset - trial.sites.times[0]) ** 2 + look.match.onset_sd**2
        variance = float(np.average(squares, weights=look.weights))
        return origin_answer(case, trial, probability, fields, variance)._replace(ecg=misfit)

    def _explains(self, trial: Trial, misfit: ECGMisfit) -> bool:
        """Whether one origin has the record's shape, as it is wired. A grave note says if not."""
        matcher = self.case.matcher
        beats = self.case.scan.templates(1, tissues=1)

        def score(record: ECGMisfit) -> float:
            return matcher.rewired(record).evidence(beats)

        fitted, measured = (v - v[0] for v in (misfit.fitted(trial.solution)[0], misfit.measured))
        margins = ORIGIN.wiring
        if correlations(fitted, measured).min() < 0:  # Each fault that is tried takes time.
            margins = margins._replace(chest=ORIGIN.chest)
        if looks_miswired(matcher.misfit, score, margins, matcher.evidence(beats)):
            return False
        sizes = np.linalg.norm(fitted) * np.linalg.norm(measured)
        if np.sum(fitted * measured) > ORIGIN.explained * sizes:
            return True
        warn(
            "No single origin explains this ECG. So the site means little, and its region is wide. "
            "Check the electrodes' names and frame, and whether the beat is focal.",
            rank=GRAVE,
        )
        return False


def origin_answer(
    case: Case, trial: Trial, probability: Array, moments: dict[str, Array], onset_variance: float
) -> Answer:
    """An origin with its region, and where to pace next, from each vertex's probability."""
    heart = case.heart
    points = heart.layout.points[:, : heart.layout.gdim]
    kriging = Kriging(heart.tissue, heart.calibration.sites if heart.calibration else points[:0])
    advice = PacingAdvice(kriging.most_telling(points[representatives(probability)], heart))
    region = origin_region(trial, probability, onset_variance, case.matcher.latest_onset)
    fields = {"origin_probability": probability, **moments}
    return Answer(trial, [fields], finding=Origin(region), parts=(advice,))


def peaks(sources: Array, reach: float) -> tuple[Array, Array]:
    """Which sources lie round the likeliest place, and which round the next, apart from it."""
    gaps = cdist(sources, sources)
    main = gaps[(gaps < reach / 2).sum(axis=1).argmax()] < reach
    others = (gaps < reach / 2) & ~main
    return main, others[others.sum(axis=1).argmax()]


def _moments(scan: OriginScan, run: Run, look: Look, probability: Array) -> dict[str, Array]:
    """The mean and the deviation of the activation time in ms, each of shape (vertices,).

    They are over origins that are drawn, each with all else from a likely template.
    """
    match = look.match
    vertices = run.rng.choice(len(probability), ORIGIN.draws, p=probability)
    entries = run.rng.choice(match.speed.size, ORIGIN.draws, p=look.weights.ravel())
    onsets, speeds = match.onset.flat[entries], match.speed.flat[entries]
    maps = []
    for index, table in enumerate(scan.tables):
        own = np.flatnonzero(look.starts[entries // match.speed.shape[1], 0] == index)
        table.fill(vertices[own].tolist())
        maps += [onsets[k] + table.beat([vertices[k]], [0.0]) / speeds[k] for k in own]
    on_fine = scan.tables[0].heart.on_fine
    moments = {name: on_fine(values) for name, values in moments_of(maps).items()}
    moments["activation_spread"][np.isinf(moments["activation_mean"])] = np.nan
    return moments
