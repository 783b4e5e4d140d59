"""Find where and when a heartbeat starts, from an activation map or an ECG.

Names are imported on first use, so that ``geasi --help`` does not wait for DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING

from geasi_dolfinx.environment import require_dolfinx as _require_dolfinx
from geasi_dolfinx.errors import InputError, Interrupted
from geasi_dolfinx.version import VERSION as __version__

if TYPE_CHECKING:
    from geasi_dolfinx.api.ecg import ECGModel, box_torso, lead_fields
    from geasi_dolfinx.api.fitting import fit, fit_beats
    from geasi_dolfinx.api.meshes import example_heart, prepare_heart, read_mesh
    from geasi_dolfinx.api.misfit import Misfit
    from geasi_dolfinx.api.monodomain import stimulus
    from geasi_dolfinx.api.optimizer import Optimizer, Splitter
    from geasi_dolfinx.api.patient import Patient, calibrate
    from geasi_dolfinx.api.readers import read_ecg, read_electrodes, read_map
    from geasi_dolfinx.api.result import FitResult, load_result
    from geasi_dolfinx.api.solver import EikonalSolver
    from geasi_dolfinx.api.tracer import GeodesicTracer
    from geasi_dolfinx.api.wave import Wave
    from geasi_dolfinx.forward.conduction import conduction_tensor
    from geasi_dolfinx.forward.ecg.leads import Leads
    from geasi_dolfinx.forward.ecg.parameters import ECGParameters
    from geasi_dolfinx.measurements.activation_map import ActivationMap
    from geasi_dolfinx.measurements.ecg import ECG
    from geasi_dolfinx.sites import Sites

__all__ = [
    "ECG",
    "ActivationMap",
    "ECGModel",
    "ECGParameters",
    "EikonalSolver",
    "FitResult",
    "GeodesicTracer",
    "InputError",
    "Interrupted",
    "Leads",
    "Misfit",
    "Optimizer",
    "Patient",
    "Sites",
    "Splitter",
    "Wave",
    "__version__",
    "box_torso",
    "calibrate",
    "conduction_tensor",
    "example_heart",
    "fit",
    "fit_beats",
    "lead_fields",
    "load_result",
    "prepare_heart",
    "read_ecg",
    "read_electrodes",
    "read_map",
    "read_mesh",
    "stimulus",
]

_HOMES = {
    "ActivationMap": "measurements.activation_map",
    "ECG": "measurements.ecg",
    "ECGModel": "api.ecg",
    "ECGParameters": "forward.ecg.parameters",
    "EikonalSolver": "api.solver",
    "FitResult": "api.result",
    "GeodesicTracer": "api.tracer",
    "Leads": "forward.ecg.leads",
    "Misfit": "api.misfit",
    "Optimizer": "api.optimizer",
    "Patient": "api.patient",
    "Sites": "sites",
    "Splitter": "api.optimizer",
    "Wave": "api.wave",
    "box_torso": "api.ecg",
    "calibrate": "api.patient",
    "conduction_tensor": "forward.conduction",
    "example_heart": "api.meshes",
    "fit": "api.fitting",
    "fit_beats": "api.fitting",
    "lead_fields": "api.ecg",
    "load_result": "api.result",
    "prepare_heart": "api.meshes",
    "read_ecg": "api.readers",
    "read_electrodes": "api.readers",
    "read_map": "api.readers",
    "read_mesh": "api.meshes",
    "stimulus": "api.monodomain",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_dolfinx()
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
