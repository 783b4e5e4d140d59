"""The action potential and the conductivities behind an ECG."""

import math
from dataclasses import dataclass, fields

import numpy as np

from geasi_dolfinx.arrays import Array, as_number
from geasi_dolfinx.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ECGParameters:
    """The constants of the ECG model. The defaults are the paper's, for a mesh in mm.

    Attributes:
        resting_potential: K₀ in mV.
        plateau_potential: K₁ in mV.
        upstroke_time: τ₁ in ms.
        repolarisation_time: τ₂ in ms.
        action_potential_duration: APD in ms.
        conductivity_ratio: λ in ``G_e = λ G_i``.
        velocity_scale: α² in mm²/(mS ms²).
        surface_to_volume: β in 1/mm.
        torso_conductivity: In mS/mm, wherever no other is given.
        wall_thickness: In mm, for a heart that is a surface in 3D.
    """

    resting_potential: float = -85.0
    plateau_potential: float = 30.0
    upstroke_time: float = 1.0
    repolarisation_time: float = 50.0
    action_potential_duration: float = 200.0
    conductivity_ratio: float = 3.0
    velocity_scale: float = 400.0
    surface_to_volume: float = 100.0
    torso_conductivity: float = 0.2
    wall_thickness: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = as_number(getattr(self, field.name), field.name)
            object.__setattr__(self, field.name, value)
            if not math.isfinite(value) or (value <= 0 and not field.name.endswith("_potential")):
                raise InputError(f"{field.name} is {value}. Give a finite, positive number.")
        if self.plateau_potential <= self.resting_potential:
            raise InputError("plateau_potential must lie above resting_potential.")

    def waveform(self, delay: Array) -> Array:
        """The transmembrane potential in mV, ``delay`` ms after activation."""
        fall = downstroke(self, delay - self.action_potential_duration)
        return self.resting_potential + upstroke(self, delay) + fall


def upstroke(parameters: ECGParameters, delay: Array) -> Array:
    """The potential's rise in mV, from its middle, ``delay`` ms after activation."""
    amplitude = parameters.plateau_potential - parameters.resting_potential
    return amplitude / 2 * np.tanh(2 * delay / parameters.upstroke_time)


def downstroke(parameters: ECGParameters, delay: Array) -> Array:
    """The potential's fall in mV, from its middle, ``delay`` ms after repolarisation."""
    amplitude = parameters.plateau_potential - parameters.resting_potential
    return -amplitude / 2 * np.tanh(2 * delay / parameters.repolarisation_time)


def intracellular_per_tensor(parameters: ECGParameters) -> float:
    """The factor in ``G_i = factor · D``."""
    ratio = parameters.conductivity_ratio
    return parameters.surface_to_volume / parameters.velocity_scale * (1 + ratio) / ratio


def bulk_per_tensor(parameters: ECGParameters) -> float:
    """The factor in ``G_i + G_e = factor · D``."""
    return (1 + parameters.conductivity_ratio) * intracellular_per_tensor(parameters)
