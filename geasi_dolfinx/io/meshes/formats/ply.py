"""PLY, as text or binary, with any properties. Other libraries drop a vertex's own, or refuse."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import MeshFile, assemble
from geasi_dolfinx.io.meshes.polygons import triangles_of
from geasi_dolfinx.io.text import as_indices, read_bytes
from geasi_dolfinx.limits import require_within

SUFFIXES = (".ply",)
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"}
_TYPES |= {f"{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


class _Property(NamedTuple):
    name: str
    kind: str
    counter: str | None  # The type of a list's length.


class _Body:
    """The values after the header, taken in order. Text is parsed once, into doubles."""

    def __init__(self, content: bytes, order: str) -> None:
        self._content = content if order else np.array(content.split(), np.float64).tobytes()
        self._order, self._at = order, 0

    def _type(self, kind: str) -> np.dtype:
        return np.dtype(self._order + kind if self._order else "f8")

    def rows(self, count: int, properties: list[_Property]) -> dict[str, Array]:
        """Each property's values; for a list all its items, and its lengths under ``name#``."""
        parts = []
        most = count
        while count:
            run = self._like_the_first(min(count, most), properties)
            parts.append(run)
            count, most = count - len(run), 2 * len(run)
        names = parts[0].dtype.names or () if parts else ()
        return {name: np.concatenate([run[name].ravel() for run in parts]) for name in names}

    def _like_the_first(self, most: int, properties: list[_Property]) -> Array:
        fields: list[tuple] = []
        for name, kind, counter in properties:
            length = 1
            if counter:
                at = self._at + np.dtype(fields).itemsize
                length = int(np.frombuffer(self._content, self._type(counter), 1, at)[0])
                fields.append((name + "#", self._type(counter)))
            fields.append((name, self._type(kind), (length,)))
        layout = np.dtype(fields)
        left = (len(self._content) - self._at) // layout.itemsize
        rows = np.frombuffer(self._content, layout, max(min(most, left), 1), self._at)
        for name in (p.name + "#" for p in properties if p.counter):
            rows = rows[: np.append(rows[name] == rows[name][0], False).argmin()]
        self._at += rows.nbytes
        return rows


def read(path: Path) -> MeshFile:
    """Read the vertices and the faces, with their properties."""
    try:
        head, content = re.split(rb"end_header[ \t]*\r?\n", read_bytes(path), maxsplit=1)
        order, elements = _header(path, head.decode("latin-1"))
        body = _Body(content, order)
        found = {name: body.rows(count, properties) for name, count, properties in elements}
        vertices, faces = found["vertex"], found.get("face", {})
        points = np.column_stack([vertices.pop(axis) for axis in "xyz"])
        blocks = []
        if faces:
            name = "vertex_indices" if "vertex_indices" in faces else "vertex_index"
            corners, sizes = (as_indices(path, faces.pop(n), "faces") for n in (name, name + "#"))
            blocks = [triangles_of(path, corners, np.cumsum(sizes) - sizes, sizes, _scalars(faces))]
    except InputError:
        raise
    except (LookupError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"{path} is cut short, damaged, or not a PLY mesh ({str(error)[:120]}). Export it "
            "again."
        ) from None
    return assemble(path, points, blocks, _scalars(vertices))


def _scalars(values: dict[str, Array]) -> dict[str, Array]:
    return {name: v for name, v in values.items() if name.rstrip("#") + "#" not in values}


def _header(path: Path, text: str) -> tuple[str, list[tuple[str, int, list[_Property]]]]:
    order, elements = "", list[tuple[str, int, list[_Property]]]()
    for line in text.splitlines():
        match line.split():
            case ["format", name, *_]:
                order = _ORDERS[name]
            case ["element", name, count]:
                require_within(int(count), "vertices" if name == "vertex" else "cells", path)
                elements.append((name, max(int(count), 0), []))
            case ["property", "list", counter, kind, name]:
                elements[-1][2].append(_Property(name, _TYPES[kind], _TYPES[counter]))
            case ["property", kind, name]:
                elements[-1][2].append(_Property(name, _TYPES[kind], None))
    return order, elements
