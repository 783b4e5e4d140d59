"""Finding the modules that read each format, so that a new format is one file."""

import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any


def readers_in(package: ModuleType) -> dict[str, Callable[[Path], Any]]:
    """The ``read`` function of each of a package's modules, under each of its ``SUFFIXES``."""
    names = sorted(found.name for found in pkgutil.iter_modules(package.__path__))
    modules = [importlib.import_module(f"{package.__name__}.{name}") for name in names]
    return {suffix: module.read for module in modules for suffix in module.SUFFIXES}
