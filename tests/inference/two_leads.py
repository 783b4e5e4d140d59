"""Pacing from two known leads: a source, its finding and a hypothesis, from outside."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Expectation, Hypothesis
from geasi_dolfinx.inference.ecg.search import refined_fully
from geasi_dolfinx.inference.ecg.templates import stacked
from geasi_dolfinx.inference.measurements import staged_posteriors
from geasi_dolfinx.inference.run import Answer
from geasi_dolfinx.inference.sources.source import Source
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.priors.prior import FREE_SPEED, Normal
from geasi_dolfinx.results.part import Finding, Headline
from geasi_dolfinx.sites import Sites

TIPS = [(24.0, 4.0, -8.0), (-12.0, -16.0, 4.0)]


@dataclass(frozen=True)
class LeadDelay(Finding):
    name = "lead delay"
    delay: float | None = None

    def headline(self, outcome):
        return Headline("Paced from two leads", f"The second fires {self.delay:.0f} ms later.")

    def rows(self, outcome):
        yield "Delay between the leads", f"{self.delay:.1f} ms"


class TwoLeads(Source):
    """Two unknowns: the first lead's onset, and the second's delay, in ms."""

    name = "two leads"

    def sites(self, values):
        return Sites(TIPS, np.cumsum(values[0]))

    def describe(self, values, solution):
        return LeadDelay(float(values[0, 1]))


class TwoLeadPacing(Hypothesis):
    name = "paced"
    in_words = "a paced beat"

    @cached_property
    def beats(self):
        matcher = self.case.matcher
        waves = [SiteWave(self.case.heart.tissue, Sites(TIPS, [0, t])) for t in range(0, 40, 5)]
        return stacked([matcher.flux(wave.times) for wave in waves], matcher.width)

    def expectation(self):
        return Expectation(prior=0.2, length=self.beats.usual_length(), sd=0.2)

    def shape_evidence(self):
        return self.case.matcher.evidence(self.beats)

    def answer(self):
        case = self.case
        record = case.matcher.misfits[0]
        mean = np.array([case.matcher.latest_onset - 10, 20.0])
        prior = Normal(np.full(2, 20.0), mean)
        posterior = case.strategy.posterior.with_beat(0, source=TwoLeads(), prior=prior)
        staged = staged_posteriors(posterior.with_block(*FREE_SPEED), record, None)
        start = Trial(staged(record.qrs.stages[0]), {TwoLeads.name: mean[None]})
        return Answer(refined_fully(case.run, staged, record.qrs.stages, start), [{}], ecg=record)
