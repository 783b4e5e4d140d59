"""The patterns of a conducted beat, and the forms in which each comes about."""

import numpy as np
from scipy.special import ndtr

from geasi_dolfinx.arrays import wrapped
from geasi_dolfinx.forward.sources.network import ROOTS
from geasi_dolfinx.priors.conduction import Form, Physiology

NORMAL = "normal"
_LEFT, _RIGHT = tuple(ROOTS)[:3], tuple(ROOTS)[3:]
_ANTERIOR, _POSTERIOR = ("left anterior",), ("left posterior",)
_NORMAL_AXES = (-30, 105)
_AXIS_SD = 10.0  # Degrees: readers take an axis from heights or from areas, and draw no sharp line.
_ANY_AXIS = 0.04  # The chance that a beat gets a name whatever its axis.

# Each pattern's usual form.
PATTERNS = {
    form.pattern: form
    for form in (
        Form(NORMAL, 0.51, axes=_NORMAL_AXES),
        Form("LBBB", 0.13, _LEFT, slower=0.2),
        Form("RBBB", 0.11, _RIGHT),
        Form("LAFB", 0.1, fascicle=_ANTERIOR, axes=(-100, -30)),
        Form("LPFB", 0.005, fascicle=_POSTERIOR, axes=(55, 180)),
        Form("RBBB+LAFB", 0.04, _RIGHT, _ANTERIOR, axes=(-150, -30)),
    )
}
# Without this form, a normal beat that starts in unusual places would pass for a block.
_SCATTERED = Physiology(
    height_sd=0.3,
    angle_sd=120.0,
    left_onsets=(0.0, 15.0),
    right_onsets=(0.0, 15.0),
    speeds=(0.5, 1.5),
    usual_lags=(0.0,) * len(ROOTS),
    tops=(1.0, 1.2),
    junctions=(20.0, 150.0),
)
_INCOMPLETE = Physiology(block=(10.0, 35.0))
FORMS = (
    *PATTERNS.values(),
    Form(NORMAL, 0.05, axes=_NORMAL_AXES, physiology=_SCATTERED, remark="with unusual roots"),
    Form("RBBB", 0.04, _RIGHT, physiology=_INCOMPLETE, remark="with an incomplete block"),
    Form("RBBB", 0.015, _RIGHT, _POSTERIOR, axes=(80, 180), remark="with a posterior block too"),
)


def forms_of(pattern: str) -> list[Form]:
    """Those that have this name, the usual one first."""
    return [form for form in FORMS if form.pattern == pattern]


def prior_of(pattern: str) -> float:
    """A pattern's probability among conducted beats."""
    return sum(form.prior for form in forms_of(pattern))


def chance_of_name(form: Form, axis: float) -> float:
    """The probability that a beat of a form gets its name, at a frontal axis in degrees."""
    if form.axes is None or np.isnan(axis):
        return 1.0
    from_middle = wrapped(np.subtract(axis, np.mean(form.axes)), 360.0)
    inside = np.ptp(form.axes) / 2 - abs(from_middle)
    return float(_ANY_AXIS + (1 - _ANY_AXIS) * ndtr(inside / _AXIS_SD))
