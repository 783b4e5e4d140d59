"""Copies arrays between HDF5 and ``.npz``. It runs as a process of its own.

Importing h5py after DOLFINx crashes, as each brings its own HDF5 library.
"""

import sys

import h5py
import numpy as np

_MOST_VALUES = 2_000_000_000


def main(direction: str, hdf5: str, archive: str, *names: str) -> None:
    """Read the named datasets into the archive, or write all of the archive."""
    if direction == "write":
        with h5py.File(hdf5, "w") as file, np.load(archive) as arrays:
            for name in arrays:
                file[name] = arrays[name]
        return
    with h5py.File(hdf5, "r") as file:
        if any(file[name].size > _MOST_VALUES for name in names):
            sys.exit("a dataset is beyond the size limit")
        np.savez(archive, *(file[name][()] for name in names), allow_pickle=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
