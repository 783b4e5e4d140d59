"""What a heart may lie in, for a record whose torso is not known."""

from typing import NamedTuple

from geasi_dolfinx.forward.ecg.fields import HeartFields, body_fields
from geasi_dolfinx.forward.ecg.leads import Leads
from geasi_dolfinx.forward.ecg.model import LeadModel

_UNBOUNDED = -5.0  # The log odds of a conductor with no skin, as only simulated records have.


class Conductor(NamedTuple):
    """The leads in one conductor, that in words, and the logarithm of its prior odds."""

    model: LeadModel
    description: str
    log_prior: float = 0.0


def conductors_of(model: LeadModel, may_be_bounded: bool) -> list[Conductor]:
    """The model's own; after a body that is bounded at the electrodes, if they are bare."""
    leads = model.leads
    if not isinstance(leads, Leads):
        is_own = isinstance(leads, HeartFields)
        return [Conductor(model, "the patient's" if is_own else "the given torso")]
    unbounded = Conductor(model, "unbounded and uniform")
    if not (may_be_bounded and (body := body_fields(model.tissue, leads, model.parameters))):
        return [unbounded]
    bounded = LeadModel(model.tissue, body, model.parameters, model.names, few_modes=True)
    return [
        Conductor(bounded, "a uniform body, bounded at the electrodes"),
        unbounded._replace(log_prior=_UNBOUNDED),
    ]
