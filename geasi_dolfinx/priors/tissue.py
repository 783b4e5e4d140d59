"""How a real heart may differ from the tissue that was given: which fields vary, and how much."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.geometry.smooth import SmoothModes, extent
from geasi_dolfinx.parameters.deformation import (
    CHANNELS,
    FIBRE,
    LAYER,
    NORMAL,
    SPEED,
    STRETCH,
    TURN,
)
from geasi_dolfinx.parameters.tissue import Field, TissueBlock, natural_axes
from geasi_dolfinx.priors.prior import Normal

_NODES = 400  # Four for each mode that is kept.
# Of the heart's extent: about 30 and 40 mm on a human heart.
_SHORT = 0.3
_LONG = 0.42
_SCALES = (0.35, 3.0)  # Times the prior. Below, a fitted tissue would be the given one.
_PSEUDO_COUNT = 2.0  # The prior's own scale counts as this many well-measured unknowns.


class Variation(NamedTuple):
    """The prior of one field."""

    constant: float  # The deviation of its mean,
    sd: float  # and that of the rest.
    length: float
    modes: int


# In logarithms of speed, and in radians. The mean speed is an unknown of its own.
_SPEED = Variation(0.0, 0.15, _SHORT, 100)
_SPEED_WITH_NO_FIBRES = Variation(0.0, 0.3, _SHORT, 100)  # A surface is also reached from within.
_TURN = Variation(0.1, 0.2, _SHORT, 60)  # Rule-based fibres are about 15° from measured ones.
_ALONG_AXIS = Variation(0.15, 0.07, _LONG, 30)  # The ratios of the three speeds vary little.
_LAYER = Variation(0.2, 0.0, _LONG, 0)
_UNKNOWN_FIBRES = Variation(0.1, 0.2, _LONG, 50)  # Together, speeds that differ about twofold.
_LOW_VOLTAGE = 0.3  # How much slower such tissue is expected to be; and the deviation of that.

_HALF = 0.5**0.5
_TRACE_FREE = np.array(  # An orthonormal basis; the first two lie in the plane.
    [
        [_HALF, -_HALF, 0, 0, 0, 0],
        [0, 0, 0, _HALF, 0, 0],
        np.array([1, 1, -2, 0, 0, 0]) / 6**0.5,
        [0, 0, 0, 0, _HALF, 0],
        [0, 0, 0, 0, 0, _HALF],
    ]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class TissuePrior(Normal):
    """A tissue's unknowns are standard normal, until the data say how much it varies.

    Attributes:
        kinds: The unknowns that share one scale: those of the speed in all directions, and those
            that change it only in some. The mean of a field is never scaled.
    """

    kinds: tuple[Array, Array]

    def scaled_like(self, other: "TissuePrior") -> "TissuePrior":
        """A copy with the scales that a fit in other modes has found."""
        sd = self.sd.copy()
        for mine, theirs in zip(self.kinds, other.kinds, strict=True):
            sd[mine] = other.sd[theirs].mean()
        return replace(self, sd=sd)

    def adapted(self, residual: Array, determined: Array) -> "TissuePrior":
        sd = self.sd.copy()
        for kind in self.kinds:
            squares = np.sum(residual[kind] ** 2) + _PSEUDO_COUNT
            sd[kind] = np.clip(
                np.sqrt(squares / (determined[kind].sum() + _PSEUDO_COUNT)), *_SCALES
            )
        return replace(self, sd=sd)


def variation_length(medium: Medium) -> float:
    """The shortest over which a fitted tissue varies."""
    return _SHORT * extent(medium.mesh.points[medium.locator.vertices()])


def smooth_tissue(
    tissue: Tissue, places: Array | None = None, patches: Array | None = None
) -> tuple[TissueBlock, TissuePrior]:
    """The fields that suit a tissue: in the frame of its fibres, else in any direction.

    Args:
        tissue: The given one.
        places: The vertices, in the coordinates that the fields are smooth in.
        patches: Further shapes of the speed's logarithm, a column each, for one deviation.
    """
    medium = tissue.medium
    axes = natural_axes(medium)
    channel = np.eye(CHANNELS)
    plane = medium.gdim == 2
    if np.mean(axes.fibre[:, :3].sum(axis=1) + axes.normal[:, :3].sum(axis=1) > 0.5) > 0.5:
        varying = [(channel[SPEED], _SPEED)]
        varying += [(channel[TURN + k], _TURN) for k in range(2 * plane, 3)]
        varying += [(channel[k], _ALONG_AXIS) for k in (FIBRE, NORMAL)]
    else:
        varying = [(channel[SPEED], _SPEED_WITH_NO_FIBRES)]
        stretches = _TRACE_FREE[: 2 if plane else 5] @ channel[STRETCH:]
        varying += [(direction, _UNKNOWN_FIBRES) for direction in stretches]
    if axes.layer.any():
        varying.append((channel[LAYER], _LAYER))

    places = medium.mesh.points if places is None else places
    size = extent(medium.mesh.points[medium.locator.vertices()])
    smooth = SmoothModes(places[medium.locator.vertices()], _SHORT * size, _NODES, _SPEED.modes)
    modes = np.pad(smooth.at(places), ((0, 0), (1, 0)), constant_values=1)
    amplitudes = [
        np.append(v.constant, v.sd * smooth.amplitudes_for(v.length * size)[: v.modes])
        for _, v in varying
    ]
    kinds = [np.append(-1, np.full(len(a) - 1, min(k, 1))) for k, a in enumerate(amplitudes)]
    low = [] if tissue.low_voltage is None else [-_LOW_VOLTAGE * tissue.low_voltage]
    further = np.column_stack([modes[:, :0], *([] if patches is None else [patches]), *low])
    # The speed comes first, and has all the modes.
    modes = np.hstack([modes, further], dtype=np.float32)
    amplitudes[0] = np.append(amplitudes[0], np.ones(further.shape[1]))
    kinds[0] = np.append(kinds[0], np.full(further.shape[1], -1))
    fields = [Field(pair[0], a) for pair, a in zip(varying, amplitudes, strict=True)]
    kind = np.concatenate(kinds)
    mean = np.zeros(len(kind))
    mean[len(kinds[0]) - 1] = len(low)
    prior = TissuePrior(np.ones(len(kind)), mean, kinds=(kind == 0, kind == 1))
    return TissueBlock(axes, modes, fields), prior
