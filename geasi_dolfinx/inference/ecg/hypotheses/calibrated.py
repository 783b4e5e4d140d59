"""A further focal beat of a calibrated heart."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Mixing
from geasi_dolfinx.forward.sources.sites import from_sites
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.inference.ecg.calibration.locating import TemplateBank, locate, template_scorer
from geasi_dolfinx.inference.ecg.hypotheses.focal import Focal, origin_answer
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case, Hypothesis
from geasi_dolfinx.inference.ecg.regions import bells, second_moment
from geasi_dolfinx.inference.ecg.wiring import Margins, looks_miswired
from geasi_dolfinx.inference.run import Answer
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.paced import Basis
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.parameters.block import HeartState
from geasi_dolfinx.parameters.domain import surface_of

_USUAL_MISFIT = 0.45  # The least that is expected, whatever the paced beats had.
_UNLIKE = 1.6  # Times the usual misfit: beyond it, the record has another shape.
_NO_MATCH = 1.0  # That of a cosine of one half.
_WIRING = Margins(5.0, 4.0, 4.0, 4.0)  # In the evidence. Calibrated leads leave little doubt.
_SAMPLE = 2000  # Vertices.


class Calibrated(Focal):
    """One origin that explains the record about as well as the paced beats explain each other."""

    confirmed = "one origin in the calibrated heart explains it"

    @classmethod
    def rivals(cls, case: Case) -> Sequence[Hypothesis]:
        return super().rivals(case)[:1]

    def applies(self) -> bool:
        case = self.case
        if (stored := case.heart.calibration) is None:
            return False
        self._domain = case.strategy.posterior.domain.during(case.strategy.options.time_bounds)
        bank = self._template_bank(stored)
        self._minima = locate(bank, case.matcher, self._domain)
        score = template_scorer(bank, case.matcher)
        if looks_miswired(case.matcher.misfit, score, _WIRING, score(case.matcher.misfit)):
            return False
        usual = np.fmax(stored.misfit, _USUAL_MISFIT)
        self._widening = stored.error_scale * max(self._minima.misfit / usual, 1.0)
        if self._minima.misfit <= min(_UNLIKE * usual, _NO_MATCH):
            return True
        warn(
            "No single origin in the calibrated heart explains this ECG, so its region gains "
            "nothing from the paced beats. Check that the electrodes have not been moved.",
            rank=DOUBT,
        )
        return False

    def answer(self) -> Answer:
        trials, weights, shifts = self._minima
        centres = np.vstack([trial.sites.positions for trial in trials])
        probability = bells(self._domain, centres, shifts * self._widening, weights)
        moments = {
            "activation_mean": trials[0].solution.times,
            "activation_spread": _spread(trials[0], probability),
        }
        return origin_answer(self.case, trials[0], probability, moments, 0.0)

    def _template_bank(self, stored: Calibration) -> TemplateBank:
        """The calibration in the record's own modes, as that may lack some leads."""
        heart, domain = self.case.heart, self._domain
        assert heart.leads is not None
        model = self.case.matcher.models[0]
        step = 1 + len(model.fields) // _SAMPLE
        into = np.linalg.lstsq(heart.leads.fields[::step], model.fields[::step])[0]
        missed, templates = (v @ into.astype(np.float32) for v in (stored.missed, stored.templates))
        surface = heart.solved("surface", None, partial(surface_of, heart.tissue))
        return TemplateBank(
            HeartState(heart.tissue, mixing=Mixing(model.modes.T)),
            Basis(model, stored.width),
            *(stored.sites, missed, stored.places, templates),
            surface.during((domain.earliest, domain.latest))
            if surface and domain.is_whole
            else None,
        )


def _spread(trial: Trial, probability: Array) -> Array:
    """The deviation of each vertex's time over the likely origins, in ms, to first order."""
    slopes = from_sites(trial.solution).site_derivatives.values[
        :, 0, : trial.sites.positions.shape[1]
    ]
    slopes = np.where(np.isfinite(trial.solution.times)[:, None], slopes, np.nan)
    return np.sqrt(np.einsum("vi,vi->v", slopes @ second_moment(trial, probability), slopes))
