"""HDF5 files, through a process of their own."""

import tempfile
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.children import ARCHIVE, arrays_from, failure_of

OPTIONAL = "?"  # Before a name: if the file lacks it, it is empty.
_CHILD = Path(__file__).with_name("hdf5_child.py")


def read_datasets(path: Path, wanted: list[tuple[str, int]]) -> list[Array]:
    """Datasets by name, each with the most values that it may have."""
    found = arrays_from(
        _CHILD,
        "read",
        path,
        ARCHIVE,
        *(f"{most}:{name}" for name, most in wanted),
        error=lambda why: f"{path}: cannot read this HDF5 file ({why}).",
    )
    return [found[f"arr_{i}"] for i in range(len(wanted))]


def write_datasets(path: Path, arrays: dict[str, Array]) -> None:
    """A new file with these datasets."""
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(Path(scratch) / "data.npz", allow_pickle=False, **arrays)
        if reason := failure_of(_CHILD, "write", path, Path(scratch) / "data.npz"):
            raise InputError(f"{path}: cannot write this HDF5 file ({reason}).")
