"""Find where and when a heartbeat starts, from an activation map or an ECG.

Names are imported on first use, so that ``geasi --help`` does not wait for DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING

from geasi_dolfinx.environment import require_dolfinx as _require_dolfinx
from geasi_dolfinx.errors import InputError, Interrupted
from geasi_dolfinx.version import VERSION as __version__

if TYPE_CHECKING:
    from geasi_dolfinx.api import *  # noqa: F403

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
    "conduction_system",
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
    "standard_heart",
    "stimulus",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_dolfinx()
    globals()[name] = getattr(importlib.import_module(f"{__name__}.api"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
