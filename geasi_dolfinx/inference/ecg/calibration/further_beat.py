"""The origin of a further beat of a calibrated heart."""

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.solution import Mixing
from geasi_dolfinx.inference.ecg.calibration.locating import Lessons, locate
from geasi_dolfinx.inference.ecg.calibration.patient import KnownHeart
from geasi_dolfinx.inference.ecg.regions import bells, origin_region, second_moment
from geasi_dolfinx.inference.ecg.templates import Matcher
from geasi_dolfinx.inference.run import Answer
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.misfits.paced import Basis
from geasi_dolfinx.parameters.block import Heart
from geasi_dolfinx.parameters.domain import Domain

_USUAL_MISFIT = 0.45  # The least that is expected, whatever the paced beats had.
_UNLIKE = 1.6  # Times the usual misfit: beyond it, the record has another shape.
_NO_MATCH = 1.0  # That of a cosine of one half.
_SAMPLE = 2000  # Vertices.


def calibrated_origin(known: KnownHeart, matcher: Matcher, domain: Domain) -> Answer | None:
    """Nothing, if no origin in this heart explains the record. Collective."""
    stored = known.outcome.calibration
    assert stored is not None
    model = matcher.models[0]
    step = 1 + len(model.fields) // _SAMPLE
    # The record may lack some leads, so its modes are its own.
    into = np.linalg.lstsq(known.modes.values[::step], model.fields[::step])[0].astype(np.float32)
    lessons = Lessons(
        Heart(known.tissue, mixing=Mixing(model.modes.T)),
        Basis(model, stored.width),
        stored.sites,
        stored.missed @ into,
        stored.places,
        stored.templates @ into,
        known.surface and known.surface.during((domain.earliest, domain.latest))
        if domain.is_whole
        else None,
    )
    minima = locate(lessons, matcher, domain)
    usual = np.fmax(stored.misfit, _USUAL_MISFIT)
    if minima.misfit > min(_UNLIKE * usual, _NO_MATCH):
        return None
    shifts = minima.shifts * stored.error_scale * max(minima.misfit / usual, 1.0)
    centres = np.vstack([trial.sites.positions for trial in minima.trials])
    probability = bells(domain, centres, shifts, minima.weights)
    best = minima.trials[0]
    fields = {
        "origin_probability": probability,
        "activation_mean": best.solution.times,
        "activation_spread": _spread(best, probability),
    }
    uncertainty = origin_region(best, probability, 0.0, matcher.latest_onset)
    return Answer(best, [fields], True, {}, [], uncertainty=uncertainty)


def _spread(trial: Trial, probability: Array) -> Array:
    """Of the map over the likely origins, to first order."""
    slopes = trial.solution.site_derivatives.values[:, 0, : trial.sites.positions.shape[1]]
    slopes = np.where(np.isfinite(trial.solution.times)[:, None], slopes, np.nan)
    return np.sqrt(np.einsum("vi,vi->v", slopes @ second_moment(trial, probability), slopes))
