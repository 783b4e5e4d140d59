"""What a user's own measurement must offer."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Protocol, runtime_checkable

from scipy import sparse

from geasi_dolfinx.api.face import faced
from geasi_dolfinx.api.wave import Wave
from geasi_dolfinx.arrays import Array
from geasi_dolfinx.measurements.activation_map import ActivationMap
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.misfits.user import UserMisfit

_WAVES_KEPT = 8  # A step tries fewer before it asks for a Jacobian.


@runtime_checkable
class Misfit(Protocol):
    """A measurement of one's own. ``fit`` and ``Optimizer`` minimise its squared residual."""

    def residual(self, wave: Wave) -> Array:
        """The model's values minus the measured ones, as one vector."""
        ...

    def jacobian(self, wave: Wave) -> Array | sparse.sparray:
        """The residual's derivatives, with the columns of ``Wave.jacobian``."""
        ...


Data = ActivationMap | ECG | Misfit | Sequence[ActivationMap | ECG]


def inner_data(data: Data) -> ActivationMap | ECG | UserMisfit | Sequence[ActivationMap | ECG]:
    """A user's data, as inner code takes it."""
    if not isinstance(data, Misfit):
        return data
    # Users may keep work from ``residual`` for ``jacobian``, by the identity of the wave.
    wave_of = lru_cache(_WAVES_KEPT)(partial(faced, Wave))
    return UserMisfit(lambda s: data.residual(wave_of(s)), lambda s: data.jacobian(wave_of(s)))
