"""JSON files that carry a format version."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.results.migrations import FORMAT_VERSION, migrated
from geasi_dolfinx.io.text import read_bytes


def plain(value: Any) -> Any:
    """A value as strict JSON has it: NaN becomes null, and infinity the text ``inf``."""
    if isinstance(value, np.ndarray) and (value.dtype.kind != "f" or np.isfinite(value).all()):
        return value.tolist()
    if isinstance(value, np.ndarray) and value.ndim:
        items = value.astype(object)
        items[~np.isfinite(value)] = [plain(item) for item in value[~np.isfinite(value)]]
        return items.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    return value.item() if isinstance(value, np.generic) else value


def write_versioned(path: Path, content: dict[str, Any]) -> None:
    """Write with one top-level entry a line."""
    entries = plain({"format_version": FORMAT_VERSION, **content}).items()
    lines = [f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in entries]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_versioned[T](path: Path, interpret: Callable[[dict[str, Any]], T]) -> T:
    """Read a file of a known version, and interpret its content."""
    raw = read_bytes(path)
    try:
        content = json.loads(raw)
        if content["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path} has format version {content['format_version']!r}, but this release reads "
                f"versions 1 to {FORMAT_VERSION}. Upgrade geasi-dolfinx."
            )
        return interpret(migrated(content))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error!r:.100}). Run the fit again.") from None
