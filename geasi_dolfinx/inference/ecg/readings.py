"""How likely a record is under each rhythm, from its length and its shape."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from geasi_dolfinx.inference.ecg.focal import OriginScan
from geasi_dolfinx.inference.ecg.sinus import SinusBeats
from geasi_dolfinx.results.outcome import FOCAL

SINUS = "sinus"
FREE = "free"


class Expectation(NamedTuple):
    """A rhythm's prior probability; its complex's usual length; and the deviation of that's log."""

    prior: float
    length: float
    sd: float


# In lengths of the model's focal beat for the first, and of a normal one for the others.
_EXPECTED = {
    FOCAL: Expectation(0.55, 0.85, 0.4),
    SINUS: Expectation(0.38, 1.0, 0.2),
    FREE: Expectation(0.07, 1.55, 0.25),  # As with a bundle branch block.
}
_NORMAL_PER_FOCAL = 0.37  # A second guess at a normal length, as the layer depends on the mesh.
_SHORTEST = 0.75  # Of a normal length.
# The evidence for a shape rests on few draws, which cover one origin better than many.
_SHAPE_WEIGHT = 0.5
_SHAPE_BIAS = 3.0
_SURE = 4.0  # The most log odds that a shape can give, as several sites may mimic one.


class Readings(NamedTuple):
    """The probability of each rhythm, and how much faster than usual each would have to be."""

    probability: dict[str, float]
    speed: dict[str, float]

    @property
    def likeliest(self) -> str:
        """The rhythm."""
        return max(self.probability, key=self.probability.__getitem__)


def weigh_rhythms(scan: OriginScan, sinus: SinusBeats | None) -> Readings:
    """With no endocardium, a normal beat counts as a free one. Collective."""
    focal = scan.usual_length()
    normal = _NORMAL_PER_FOCAL * focal
    if sinus:
        normal = float(np.sqrt(normal * sinus.usual_length()))
    prior, length, sd = np.transpose(list(_EXPECTED.values()))
    usual = length * [focal, normal, normal]
    # A complex that is far too short for any rhythm tells of the velocities, not of the rhythm.
    gaps = np.log(usual / max(scan.matcher.length, _SHORTEST * normal)) / sd
    logs = np.log(prior / sd) - gaps**2 / 2
    if logs[0] - logs[1:].max() < _SURE:
        conducted = logsumexp(sinus.evidences) if sinus else 0.0
        by_shape = _SHAPE_WEIGHT * (scan.evidence() - conducted - _SHAPE_BIAS)
        logs[0] += _SURE * np.tanh(by_shape / _SURE)
    probability = dict(zip(_EXPECTED, softmax(logs).tolist(), strict=True))
    if sinus is None:
        probability[FREE] += probability.pop(SINUS)
    elif logs.argmax() == 1:
        unlike = probability[SINUS] * sinus.unlikeness
        probability[SINUS] -= unlike
        probability[FREE] += unlike
    return Readings(
        probability, dict(zip(_EXPECTED, (usual / scan.matcher.length).tolist(), strict=True))
    )
