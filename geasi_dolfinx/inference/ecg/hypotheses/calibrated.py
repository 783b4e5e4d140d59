"""A further focal beat of a calibrated heart."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Mixing
from geasi_dolfinx.forward.sources.sites import from_sites
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.inference.ecg.calibration.locating import TemplateBank, locate, template_scorer
from geasi_dolfinx.inference.ecg.hypotheses.focal import Focal, origin_answer
from geasi_dolfinx.inference.ecg.hypotheses.hypothesis import Case, Hypothesis
from geasi_dolfinx.inference.ecg.regions import bells, second_moment, usual_shift
from geasi_dolfinx.inference.ecg.wiring import Margins, looks_miswired
from geasi_dolfinx.inference.run import Answer
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.paced import Basis
from geasi_dolfinx.notes import DOUBT, warn
from geasi_dolfinx.parameters.block import HeartState
from geasi_dolfinx.parameters.domain import surface_of


class Likeness(NamedTuple):
    """When a record is unlike the paced beats. A misfit of 1 is a cosine of one half."""

    least: float = 0.22  # The least misfit that is expected, whatever they had;
    unchecked: float = 0.45  # and that of a calibration with too few to tell.
    far: float = 0.8  # The share that it grows by, where they say nothing.
    unlike: tuple[float, float] = (1.5, 1.15)  # Times that; and so, if its size differs too,
    gain: float = 0.22  # by this in the logarithm.
    no_match: float = 1.0


LIKENESS = Likeness()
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
        best, points = self._minima.trials[0], case.heart.layout.points
        # Far from the paced sites, the calibration knows less.
        unsure = self._minima.shifts[0] / usual_shift(points, case.matcher.fullness)
        usual = np.fmax(stored.misfit, LIKENESS.least) if stored.misfit > 0 else LIKENESS.unchecked
        # The templates are rough. A record that a descent explains as usual needs no rewiring.
        if self._minima.misfit > min(LIKENESS.unlike) * usual:
            score = template_scorer(bank, case.matcher)
            if looks_miswired(case.matcher.misfit, score, _WIRING, score(case.matcher.misfit)):
                return False
        excess = self._minima.misfit / usual / (1 + LIKENESS.far * unsure**2)
        misfit = self._minima.misfit / max(usual, LIKENESS.unchecked)
        self._widening = stored.error_scale * max(misfit, 1.0)
        is_scaled = abs(np.log(case.matcher.misfits[0].fitted(best.solution)[1])) > LIKENESS.gain
        if excess < LIKENESS.unlike[int(is_scaled)] and self._minima.misfit < LIKENESS.no_match:
            return True
        warn(
            "No single origin in the calibrated heart explains this ECG as well as the paced beats "
            "explain each other, so its region gains nothing from them. It may be another "
            "patient's, or the electrodes may have been moved.",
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
