"""The check that a usable DOLFINx is there. The package does not install one by itself."""

import importlib
import importlib.util
import re

OLDEST = (0, 11)
_ROUTES = (
    "Either install geasi-dolfinx into an environment that has DOLFINx 0.11 and petsc4py (conda, "
    "Docker or Spack), or, on Linux x86-64, install it with its 'standalone' extra: "
    "pip install '.[standalone]' in a checkout."
)


class MissingDOLFINx(ImportError):
    """No usable DOLFINx is installed. The message says how to get one."""


def require_installed() -> None:
    """Say how to get DOLFINx if it is not there, without importing it."""
    if importlib.util.find_spec("dolfinx") is None:
        raise MissingDOLFINx(f"geasi-dolfinx needs DOLFINx, which is not installed. {_ROUTES}")


def require_dolfinx() -> None:
    """Import DOLFINx, or say how to get it."""
    require_installed()
    try:
        importlib.import_module("mpi4py.MPI")  # It must be loaded first.
        version = importlib.import_module("dolfinx").__version__
    except ImportError as error:
        raise MissingDOLFINx(f"geasi-dolfinx needs DOLFINx ({error}). {_ROUTES}") from error
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST:
        raise MissingDOLFINx(f"DOLFINx {version} is too old for geasi-dolfinx. {_ROUTES}")
