"""Find where and when a heartbeat starts, from an activation map or an ECG.

Names are imported on first use, so that ``geasi --help`` does not wait for DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING

from geasi_dolfinx.environment import require_dolfinx as _require_dolfinx
from geasi_dolfinx.errors import InputError, Interrupted
from geasi_dolfinx.version import VERSION as __version__

if TYPE_CHECKING:
    from geasi_dolfinx.ecg.fields import lead_fields
    from geasi_dolfinx.ecg.forward import ECGModel
    from geasi_dolfinx.ecg.leads import Leads
    from geasi_dolfinx.ecg.parameters import ECGParameters
    from geasi_dolfinx.ecg.record import ECG
    from geasi_dolfinx.ecg.torso import box_torso
    from geasi_dolfinx.eikonal.solver import EikonalSolver
    from geasi_dolfinx.fitting import fit
    from geasi_dolfinx.inverse.activation_map import ActivationMap
    from geasi_dolfinx.inverse.misfit import Misfit
    from geasi_dolfinx.inverse.optimizer import Optimizer, Splitter
    from geasi_dolfinx.io.heart import example_heart, read_mesh
    from geasi_dolfinx.monodomain import stimulus
    from geasi_dolfinx.result import FitResult, load_result
    from geasi_dolfinx.sensitivity.geodesics import GeodesicTracer
    from geasi_dolfinx.sensitivity.wave import Wave
    from geasi_dolfinx.sites import Sites
    from geasi_dolfinx.tissue import conduction_tensor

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
    "Sites",
    "Splitter",
    "Wave",
    "__version__",
    "box_torso",
    "conduction_tensor",
    "example_heart",
    "fit",
    "lead_fields",
    "load_result",
    "read_mesh",
    "stimulus",
]

_HOMES = {
    "ActivationMap": "inverse.activation_map",
    "ECG": "ecg.record",
    "ECGModel": "ecg.forward",
    "ECGParameters": "ecg.parameters",
    "EikonalSolver": "eikonal.solver",
    "FitResult": "result",
    "GeodesicTracer": "sensitivity.geodesics",
    "Leads": "ecg.leads",
    "Misfit": "inverse.misfit",
    "Optimizer": "inverse.optimizer",
    "Sites": "sites",
    "Splitter": "inverse.optimizer",
    "Wave": "sensitivity.wave",
    "box_torso": "ecg.torso",
    "conduction_tensor": "tissue",
    "example_heart": "io.heart",
    "fit": "fitting",
    "lead_fields": "ecg.fields",
    "load_result": "result",
    "read_mesh": "io.heart",
    "stimulus": "monodomain",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_dolfinx()
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
