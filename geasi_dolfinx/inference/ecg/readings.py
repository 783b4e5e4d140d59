"""How likely a record is under each rhythm, from its length and its shape."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from geasi_dolfinx.inference.ecg.focal import OriginScan
from geasi_dolfinx.inference.ecg.sinus import SinusBeats

FOCAL = "focal"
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
_FREEDOM = 10  # Of the lengths' distribution: the given velocities may be far off.
# The evidence for a shape rests on few draws, which cover one origin better than many.
_SHAPE_WEIGHT = 0.5
_SHAPE_BIAS = 3.0
_SURE = 4.0  # Log odds from the length alone that spare the look at the shape.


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
    speeds = length * [focal, normal, normal] / scan.matcher.length
    logs = np.log(prior / sd) - (_FREEDOM + 1) / 2 * np.log1p((np.log(speeds) / sd) ** 2 / _FREEDOM)
    if logs[0] - logs[1:].max() < _SURE:
        conducted = logsumexp(sinus.evidences) if sinus else 0.0
        logs[0] += _SHAPE_WEIGHT * (scan.evidence() - conducted - _SHAPE_BIAS)
    probability = dict(zip(_EXPECTED, softmax(logs).tolist(), strict=True))
    if sinus is None:
        probability[FREE] += probability.pop(SINUS)
    return Readings(probability, dict(zip(_EXPECTED, speeds.tolist(), strict=True)))
