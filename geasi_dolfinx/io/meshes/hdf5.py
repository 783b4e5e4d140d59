"""HDF5 files, through a process of their own."""

import tempfile
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.children import failure_of

OPTIONAL = "?"  # Before a name: if the file lacks it, it is empty.


def read_datasets(path: Path, wanted: list[tuple[str, int]]) -> list[Array]:
    """Datasets by name, each with the most values that it may have."""
    with tempfile.TemporaryDirectory() as scratch:
        _run_child(
            "read", path, Path(scratch) / "data.npz", *(f"{most}:{name}" for name, most in wanted)
        )
        with np.load(Path(scratch) / "data.npz") as archive:
            return [archive[f"arr_{i}"] for i in range(len(wanted))]


def write_datasets(path: Path, arrays: dict[str, Array]) -> None:
    """A new file with these datasets."""
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(Path(scratch) / "data.npz", allow_pickle=False, **arrays)
        _run_child("write", path, Path(scratch) / "data.npz")


def _run_child(direction: str, hdf5: Path, archive: Path, *names: str) -> None:
    child = Path(__file__).with_name("hdf5_child.py")
    if reason := failure_of(child, direction, hdf5, archive, *names):
        raise InputError(f"{hdf5}: cannot {direction} this HDF5 file ({reason}).")
