"""Copies a MATLAB file's arrays and texts into ``.npz``. It runs as a process of its own.

Version 7.3 is HDF5, whose library clashes with DOLFINx's; and a damaged version 5 can crash SciPy.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

type Leaves = Iterator[tuple[str, Any]]

_MOST_VALUES = 3 * 10**8
_DEEPEST = 6
_OBJECT = np.empty(0, "S1")  # Stands for a string or another object, which only MATLAB can read.


def main(source: str, archive: str) -> None:
    """Each leaf gets its name in MATLAB, such as ``geom(2).pts``. A text is one string."""
    with Path(source).open("rb") as file:
        is_hdf5 = b"\x89HDF" in file.read(520)
    if is_hdf5:
        import h5py

        with h5py.File(source, "r") as root:
            found = [x for n in root if not n.startswith("#") for x in _in_hdf5(n, root[n], 0)]
    else:
        from scipy.io import loadmat

        content = loadmat(source)
        found = [x for n in content if not n.startswith("__") for x in _in_mat(n, content[n], 0)]
    names, values = zip(*found, strict=True) if found else ((), ())
    np.savez(archive, *values, names=np.array(names, str), allow_pickle=False)


def _numbered(name: str, index: int, count: int) -> str:
    return f"{name}({index + 1})" if count > 1 else name


def _in_mat(name: str, value: Any, depth: int) -> Leaves:
    if not isinstance(value, np.ndarray) or depth > _DEEPEST:
        return
    if type(value).__name__ == "MatlabOpaque":
        yield name, _OBJECT
        return
    if value.dtype.kind in "biufU":
        yield name, np.char.strip(value) if value.dtype.kind == "U" else value
    for index, item in enumerate(value.ravel(order="F") if value.dtype.kind in "OV" else ()):
        own = _numbered(name, index, value.size)
        parts = {f"{own}.{key}": item[key] for key in value.dtype.names or ()} or {own: item}
        for part, content in parts.items():
            yield from _in_mat(part, content, depth + 1)


def _in_hdf5(name: str, node: Any, depth: int) -> Leaves:
    if depth > _DEEPEST or node.attrs.get("MATLAB_empty") or "MATLAB_sparse" in node.attrs:
        return
    if "MATLAB_object_decode" in node.attrs:
        yield name, _OBJECT
        return
    if hasattr(node, "keys"):
        for key, field in node.items():
            # The fields of an array of structs are lists of references, with no class.
            if (
                "MATLAB_class" not in field.attrs
                and hasattr(field, "dtype")
                and field.dtype.hasobject
            ):
                for index, link in enumerate(field[()].ravel()):
                    own = f"{_numbered(name, index, field.size)}.{key}"
                    yield from _in_hdf5(own, node.file[link], depth + 1)
            else:
                yield from _in_hdf5(f"{name}.{key}", field, depth + 1)
        return
    if node.size > _MOST_VALUES:
        sys.exit(f"{name} has more than {_MOST_VALUES:,} values")
    value = np.asarray(node[()])
    if value.dtype.hasobject:
        for index, link in enumerate(value.ravel()):
            yield from _in_hdf5(_numbered(name, index, value.size), node.file[link], depth + 1)
    elif node.attrs.get("MATLAB_class") in (b"char", "char"):
        rows = np.atleast_2d(value).T
        yield name, np.array(["".join(map(chr, row)).strip() for row in rows])
    elif value.dtype.kind in "biuf":
        yield name, value.T  # MATLAB stores by columns.


if __name__ == "__main__":
    main(*sys.argv[1:])
