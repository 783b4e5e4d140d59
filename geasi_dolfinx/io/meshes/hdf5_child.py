"""Copies arrays between HDF5 and ``.npz``. It runs as a process of its own.

Importing h5py after DOLFINx crashes, as each brings its own HDF5 library.
"""

import sys

import h5py
import numpy as np

_BEST_PACKING = 2000  # No filter packs real data by more.
_SMALL = 10**8  # Bytes.


def main(direction: str, hdf5: str, archive: str, *names: str) -> None:
    """Read the datasets ``MOST:NAME`` into the archive, or write all of the archive."""
    if direction == "write":
        with h5py.File(hdf5, "w") as file, np.load(archive) as arrays:
            for name in arrays:
                file[name] = arrays[name]
        return
    with h5py.File(hdf5, "r") as file:
        datasets = []
        for most, _, name in (text.partition(":") for text in names):
            if name.startswith("?") and name[1:] not in file:
                datasets.append(np.empty(0))
                continue
            datasets.append(data := file[name.removeprefix("?")])
            if data.size > int(most):
                sys.exit(f"{name} is larger than the file declares or the limit allows")
            if data.nbytes > max(_SMALL, _BEST_PACKING * data.id.get_storage_size()):
                sys.exit(f"{name} claims {data.nbytes:,} bytes, but is all but empty")
        np.savez(archive, *(data[()] for data in datasets), allow_pickle=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
