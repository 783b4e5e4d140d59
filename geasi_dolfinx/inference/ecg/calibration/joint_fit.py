"""The tissue and the lead fields that explain all paced beats at once."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.conductors import Conductor
from geasi_dolfinx.forward.ecg.lumped import sketched
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.forward.waves import over_waves
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.damped_rule import DampedRule
from geasi_dolfinx.inference.ecg.templates import Match, Matcher, stacked
from geasi_dolfinx.inference.measurements import conductors_for
from geasi_dolfinx.inference.posterior import Beat, Posterior
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.sources.sites import FreeSites
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.measurements.qrs import QRS
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.misfits.paced import Basis, PacedMisfit
from geasi_dolfinx.parameters.domain import Domain, surface_of
from geasi_dolfinx.parameters.speed import at_speed
from geasi_dolfinx.priors.endocardium import focal_tissues
from geasi_dolfinx.priors.leads import uncertain_leads
from geasi_dolfinx.priors.prior import FREE_SPEED, Normal
from geasi_dolfinx.priors.tissue import smooth_tissue
from geasi_dolfinx.sites import Sites
from geasi_dolfinx.version import VERSION

_FIRST_DAMPING = 0.3


class PacedPrior(NamedTuple):
    """What is believed of paced beats before they are fitted."""

    catheter_sd: float = 1.5  # In mm, in each coordinate.
    onset_sd: float = 0.2  # In lengths of the complex, round the first guess.
    speed_sd: float = 0.5  # In the logarithm, for the first guess.


PACED = PacedPrior()


class Stage(NamedTuple):
    """A descent: the smoothing, in lengths of the complex; its steps; and the gain that ends it."""

    smoothing: float
    steps: int
    gain: float  # For each beat.


STAGES = (Stage(1 / 12, 6, 2.0), Stage(1 / 18, 10, 0.5))


def smoothed(matcher: Matcher, stage: Stage) -> ECGMisfit:
    """A record as a stage sees it."""
    (record,) = matcher.misfits
    return record.smoothed(max(stage.smoothing * matcher.length, record.width))


class HeartFit:
    """Paced beats over one heart. Collective.

    Args:
        positions: Where the catheter was for each record.

    Attributes:
        matchers: Each record, in the conductor that suits them all best.
        fields: The basis fields that the leads are mixed from.
        fingerprint: A hash of all that gives the heart's unknowns their meaning.
    """

    def __init__(self, heart: HeartModel, records: Sequence[QRS], positions: Array) -> None:
        tissue = heart.tissue
        self.positions = positions
        self.surface = surface_of(tissue)
        self._domain = self.surface or Domain(tissue, None, None)
        self._inside = self._domain.place(Sites(positions)).positions
        self._tissue, conductor, self._speed = self._first_guess(heart, records)
        self.matchers = [Matcher([ECGMisfit(qrs, conductor)], None) for qrs in records]
        self.given = conductor.model
        self.fields, leads, prior = uncertain_leads(self.given)
        model = sketched(LeadModel(tissue, self.fields, self.given.parameters))
        self.basis = Basis(model, self.matchers[0].width / self._speed).being_fitted(leads)
        self._heart = FREE_SPEED, smooth_tissue(self._tissue), (leads, prior)
        made_with = VERSION.encode(), self._tissue.medium.edges.data, self.given.fields.data
        self.fingerprint = hashlib.sha256(b"".join(made_with)).hexdigest()

    def _matches(
        self, matchers: Sequence[Matcher], tissue: Tissue, speed: float | None
    ) -> list[Match]:
        """Each record beside the beat from its own place."""

        def match(index: int, times: Array) -> Match:
            matcher = matchers[index]
            beats = stacked([matcher.flux(times)], matcher.width)
            speeds = matcher.speeds_for(beats) if speed is None else np.array([speed])
            return matcher.match(beats, speeds, PACED.speed_sd)

        return over_waves(match, tissue, list(map(Sites, self._inside)))

    def likelihoods(self) -> Array:
        """The logarithm of each record's, for a beat from each one's place; (records, places)."""
        first = self.matchers[0]
        fluxes = over_waves(
            lambda _, t: first.flux(t), self._tissue, list(map(Sites, self._inside))
        )
        beats = stacked(fluxes, first.width)
        found = (m.match(beats, m.speeds_for(beats), PACED.speed_sd) for m in self.matchers)
        return np.array([match.likelihood[:, 0] for match in found])

    def _first_guess(
        self, heart: HeartModel, records: Sequence[QRS]
    ) -> tuple[Tissue, Conductor, float]:
        """The given tissue or that over a fast layer, the conductor, and the speed."""
        tissues = focal_tissues(heart)
        conductors = conductors_for(heart, records[0], bounded=True)
        matchers = [Matcher([ECGMisfit(qrs, c) for c in conductors], None) for qrs in records]
        found = np.array([self._matches(matchers, tissue, None) for tissue in tissues])
        likelihood, speed = found[:, :, :2, 0].transpose(2, 1, 0, 3)  # Beats, tissues, conductors.
        tissue, conductor = divmod(int(likelihood.sum(axis=0).argmax()), likelihood.shape[2])
        usual = float(np.median(speed[:, tissue, conductor]))
        return tissues[tissue], conductors[conductor]._replace(log_prior=0.0), usual

    def first_trial(self, known: Mapping[str, Array], mapped: Trial | None) -> Trial:
        """The fit's start, with any ``known`` values of the heart. A map's beat comes last."""
        values = {**at_speed(self._speed), **known}
        domain = self._domain
        anywhere = Domain(self._tissue, None, None)
        heart = Posterior(self._tissue, anywhere, (), self._heart).hearts(values)[-1]
        onsets = [
            one.onset.item() for one in self._matches(self.matchers, heart.tissue, heart.speed)
        ]
        beats = []
        for index, matcher in enumerate(self.matchers):
            source = FreeSites(domain, index)
            sd = np.append(np.full(domain.gdim, PACED.catheter_sd), PACED.onset_sd * matcher.length)
            prior = Normal(sd, np.append(self.positions[index], onsets[index]))
            beats.append(Beat(source, prior, (self._misfit(index, STAGES[0]),)))
            values[source.name] = np.append(self._inside[index], onsets[index])[None]
        if mapped:
            source = FreeSites(anywhere, len(beats))
            beats.append(replace(mapped.posterior.beats[0], source=source))
            values[source.name] = mapped.values[mapped.beat.name]
        return Trial(Posterior(self._tissue, anywhere, tuple(beats), self._heart), values)

    def _misfit(self, index: int, stage: Stage) -> PacedMisfit:
        return PacedMisfit(smoothed(self.matchers[index], stage), self.basis)

    def refined(
        self, run: Run, trial: Trial, used_beats: Sequence[int], stages: Sequence[Stage]
    ) -> Trial:
        """The fit of a trial whose first beats are the ``used_beats`` ones."""
        for stage in stages:
            posterior = trial.posterior
            for place, index in enumerate(used_beats):
                posterior = posterior.with_beat(place, misfits=(self._misfit(index, stage),))
            rule = DampedRule(stage.gain * len(used_beats), _FIRST_DAMPING)
            trial = run.refine(trial.under(posterior), rule, "calibrating", stage.steps)
        return trial
