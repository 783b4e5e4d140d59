"""One record beside a bank: the evidence for each kind of beat, on one scale."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.conductors import Conductor
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.heart.model import HeartModel
from geasi_dolfinx.inference.ecg.drawn.bank import Bank, Freedom
from geasi_dolfinx.inference.ecg.drawn.kinds import FocalBeats
from geasi_dolfinx.inference.ecg.drawn.patterns import Gaussian
from geasi_dolfinx.inference.ecg.drawn.shapes import Reader, Shapes
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.misfits.ecg import ECGMisfit
from geasi_dolfinx.priors.conduction import Form
from geasi_dolfinx.priors.patterns import PATTERNS, chance_of_name, forms_of, prior_of
from geasi_dolfinx.priors.rhythms import origin_shares
from geasi_dolfinx.results.records import FOCAL, PACED

_STANDARD = "a standard chest, with the heart's pose and the leads' places unknown"
_MIMICRY = 3.5  # No shape gives larger log odds, as scar or an odd chest may mimic a block.


def allowing_for_mimicry(logs: Array) -> Array:
    """The log evidences of rivals, of which any may have the shape of the best."""
    return np.logaddexp(logs, logs.max() - _MIMICRY)


class Comparison:
    """Wherever there is a ``reader``, it is that of this record, or of this one rewired."""

    def __init__(self, heart: HeartModel, run: Run, matcher: Matcher, freedom: Freedom) -> None:
        self._run, self._matcher = run, matcher
        models = [misfit.model for misfit in matcher.misfits]
        if (own := heart.lead_model()) and models[0].leads is own.leads:
            models = [own]  # So that a record that lacks a lead needs no other bank.
        self.bank = heart.solved(
            "bank", (models, freedom), lambda: Bank(heart, models, freedom, run.in_batches)
        )
        self.reader = Reader(matcher.misfit)
        self._odds = np.array([misfit.conductor.log_prior for misfit in matcher.misfits])
        self._shapes: dict[tuple[Form | str, int], Shapes] = {}
        self._gaussians: dict[tuple[Form | str, int], list[Gaussian]] = {}
        self._evidences: dict[tuple[Form | str, Reader], Array] = {}

    @cached_property
    def focal(self) -> FocalBeats:
        """The bank's focal beats."""
        return self.bank.focal(self._run.in_batches)

    def read(self, flux: Array) -> Shapes:
        """Beats from their flux in one conductor."""
        return self.reader.read(flux, self.bank.sampler.width, self.bank.sampler.model)

    def shapes(self, kind: Form | str, conductor: int) -> Shapes:
        """Those of a form's beats, or of the focal ones."""
        if (kind, conductor) not in self._shapes:
            self._shapes[kind, conductor] = self.read(self.bank.drawn(kind).flux[:, :, conductor])
        return self._shapes[kind, conductor]

    def gaussians(self, kind: Form | str, conductor: int) -> list[Gaussian]:
        """One for a form, and one for each group of focal beats."""
        if (kind, conductor) not in self._gaussians:
            groups = np.zeros(self.bank.drawn(kind).flux.shape[0], int)
            if kind == FOCAL:
                groups = self.focal.groups[self.focal.rows(self.bank.drawn(kind).beats)]
            shapes, groups = self.shapes(kind, conductor), groups.ravel()
            self._gaussians[kind, conductor] = [
                Gaussian(shapes.some(groups == group)) for group in np.unique(groups)
            ]
        return self._gaussians[kind, conductor]

    def origin_shares(self, pattern: str) -> Array:
        """The prior probability of each origin, for a focal beat or a paced one."""
        return origin_shares(self.focal.placed, pattern == PACED)

    def evidences(self, pattern: str, reader: Reader | None = None) -> Array:
        """The log evidence for a pattern, a focal beat or a paced one, by conductor."""
        if pattern in PATTERNS:
            logs = [self.joint(form, reader) for form in forms_of(pattern)]
            return logsumexp(logs, axis=0) - np.log(prior_of(pattern))
        shares = np.bincount(self.focal.groups, self.origin_shares(pattern))
        return logsumexp(self._of_gaussians(FOCAL, reader or self.reader), axis=1, b=shares)

    def joint(self, form: Form, reader: Reader | None = None) -> Array:
        """The log of a form's prior times its evidence, by conductor."""
        reader = reader or self.reader
        # The model's errors would blur the axis, but a name goes by the record's own.
        named = chance_of_name(form, reader.axis) if self.bank.sampler.poses else 1.0
        return np.log(form.prior * named) + self._of_gaussians(form, reader)[:, 0]

    def _of_gaussians(self, kind: Form | str, reader: Reader) -> Array:
        """The log evidence for each, with its conductor's prior; shaped (conductors, Gaussians)."""
        if (kind, reader) not in self._evidences:
            self._evidences[kind, reader] = self._odds[:, None] + [
                [gaussian.evidence(reader) for gaussian in self.gaussians(kind, conductor)]
                for conductor in range(len(self._odds))
            ]
        return self._evidences[kind, reader]

    def scorer(self, patterns: dict[str, float]) -> Callable[[ECGMisfit], float]:
        """The log evidence for any of some patterns, which have these priors, from a record."""

        def score(misfit: ECGMisfit) -> float:
            reader = self.reader if misfit is self._matcher.misfit else Reader(misfit)
            logs = [np.log(prior) + self.evidences(k, reader) for k, prior in patterns.items()]
            return float(logsumexp(logs))

        return score

    def misfit_for(self, conductor: int, beat: Array, shape: Shapes) -> ECGMisfit:
        """The record in the leads of one drawn beat, which are mixed a little to match it."""
        misfit, sampler = self._matcher.misfits[conductor], self.bank.sampler
        if sampler.poses:
            model, values = sampler.model, sampler.poses.fields(sampler.split(beat)[1])
            fields = model.as_fields(model.names, values)
            posed = LeadModel(model.tissue, fields, model.parameters, misfit.qrs.names, True)
            misfit = ECGMisfit(misfit.qrs, Conductor(posed, _STANDARD))
        return misfit.in_leads(self.reader.mixing_for(shape))
