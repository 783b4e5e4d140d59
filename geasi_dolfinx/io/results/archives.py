"""The arrays of a patient, as NumPy's archives. Nothing in them is pickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.heart.calibration import Calibration
from geasi_dolfinx.heart.leads import LeadSystem
from geasi_dolfinx.heart.waves import StoredWaves
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.results.codec import decoded
from geasi_dolfinx.results.records import GivenTissue

ARCHIVES: dict[type, str] = {
    LeadSystem: "leads.npz",
    Calibration: "calibration.npz",
    GivenTissue: "search.npz",
    StoredWaves: "waves.npz",
}


def write_archive(folder: Path, record: object) -> None:
    """Write a record with an entry for each field; those of a mapping are named ``field.key``."""
    entries: dict[str, Any] = {}
    for name, value in vars(record).items():
        is_mapping = isinstance(value, dict)
        entries |= {f"{name}.{k}": v for k, v in value.items()} if is_mapping else {name: value}
    np.savez(folder / ARCHIVES[type(record)], **entries)


def read_archive[T](folder: Path, kind: type[T]) -> T:
    """Read the folder's record of one kind."""
    path = folder / ARCHIVES[kind]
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
        return decoded(kind, fields)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is missing or damaged ({error!r:.100}). Copy the whole folder again."
        ) from None
