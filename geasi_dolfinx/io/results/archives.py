"""The arrays of a patient, as NumPy's archives. Nothing in them is pickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.results.patient import Calibration, LeadSystem, SearchState

# The parts of an outcome that each have an archive.
ARCHIVES: dict[str, tuple[str, type]] = {
    "leads": ("leads.npz", LeadSystem),
    "calibration": ("calibration.npz", Calibration),
    "search": ("search.npz", SearchState),
}


def write_archive(path: Path, record: object) -> None:
    """An entry for each field; those of a mapping are named ``field.key``."""
    entries: dict[str, Any] = {}
    for name, value in vars(record).items():
        is_mapping = isinstance(value, dict)
        entries |= {f"{name}.{k}": v for k, v in value.items()} if is_mapping else {name: value}
    np.savez(path, **entries)


def read_archive[T](path: Path, kind: type[T]) -> T:
    """The reverse."""
    fields: dict[str, Any] = {}
    try:
        with np.load(path, allow_pickle=False) as archive:
            size = sum(entry.file_size for entry in archive.zip.infolist())
            require_within(size, "bytes in a mesh file", path)
            for entry in archive.files:
                value = archive[entry]
                value = value if value.ndim else value.item()
                name, dot, key = entry.partition(".")
                fields[name] = fields.get(name, {}) | {key: value} if dot else value
        if "names" in fields:
            fields["names"] = tuple(fields["names"].tolist())
        return kind(**fields)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is missing or damaged ({error!r:.100}). Copy the whole folder again."
        ) from None
