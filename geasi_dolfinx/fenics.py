"""FEniCSx, imported on first use: a command needs it only for a torso, fibres or geodesics.

Modules that the commands import take it from here, and postpone their annotations.
"""

import importlib
from importlib import metadata
from typing import TYPE_CHECKING, Any

from geasi_dolfinx.environment import require_dolfinx

__all__ = ["PETSc", "basix", "dolfinx", "dolfinx_version", "ufl"]

_DISTRIBUTIONS = ("fenics-dolfinx", "dolfinx-solver-real")


class _OnFirstUse:
    """Stands for a module, and a part of it that it does not import by itself."""

    def __init__(self, name: str, part: str = "") -> None:
        self._name = name
        self._part = part or name

    def __getattr__(self, attribute: str) -> Any:
        require_dolfinx()
        importlib.import_module(self._part)
        vars(self)[attribute] = found = getattr(importlib.import_module(self._name), attribute)
        return found


if TYPE_CHECKING:
    import basix
    import dolfinx
    import ufl
    from petsc4py import PETSc
else:
    basix = _OnFirstUse("basix", "basix.ufl")
    dolfinx = _OnFirstUse("dolfinx", "dolfinx.fem.petsc")
    ufl = _OnFirstUse("ufl")
    PETSc = _OnFirstUse("petsc4py.PETSc")


def dolfinx_version() -> str:
    """Without importing it, if its installer has left a record."""
    records = (record for name in _DISTRIBUTIONS for record in metadata.distributions(name=name))
    return next((record.version for record in records), "") or dolfinx.__version__
