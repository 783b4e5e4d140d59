"""Gmsh 2.2 and 4.1, as text or binary. meshio refuses files that are only partly tagged."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.meshes.repair import repeats
from geasi_dolfinx.io.text import as_indices, read_bytes
from geasi_dolfinx.limits import require_within

SUFFIXES = (".msh",)
_KINDS = {1: ("line", 2), 2: ("triangle", 3), 3: ("quad", 4), 4: ("tetra", 4), 15: ("vertex", 1)}
_KINDS |= {5: ("hexahedron", 8), 6: ("wedge", 6), 7: ("pyramid", 5), 8: ("line3", 3)}
_KINDS |= {9: ("triangle6", 6), 11: ("tetra10", 10), 10: ("quad", 9), 16: ("quad", 8)}
_KINDS |= {12: ("hexahedron", 27), 17: ("hexahedron", 20), 13: ("wedge", 18), 18: ("wedge", 15)}
_INT, _SIZE, _REAL = "<i4", "<u8", "<f8"

_Elements = tuple[int, Array, Array, Array]  # Gmsh's type; element numbers; nodes; physical tags.


class _Numbers:
    """The numbers of one section, taken in order."""

    def __init__(self, path: Path, section: str, content: bytes, binary: bool) -> None:
        self._where, self._at, self.binary = f"{path}, section ${section}", 0, binary
        self._content = content
        if not binary:
            try:
                self._values = np.array(content.split(), dtype=np.float64)
            except ValueError:
                raise self.damaged() from None

    def damaged(self) -> InputError:
        return InputError(f"{self._where} is cut short or damaged. Export the mesh again.")

    def rows(self, count: int, *columns: tuple[str, int]) -> list[Array]:
        """``count`` rows, each made of groups of columns given by type and width."""
        if count < 0 or not all(0 <= width < 10_000 for _, width in columns):
            raise self.damaged()
        layout = np.dtype([(str(i), kind, (width,)) for i, (kind, width) in enumerate(columns)])
        widths = [width for _, width in columns]
        start = self._at
        self._at = self._at + count * (layout.itemsize if self.binary else sum(widths))
        if self._at > len(self._content if self.binary else self._values):
            raise self.damaged()
        if self.binary:
            records = np.frombuffer(self._content, layout, count, start)
            groups = [records[str(i)] for i in range(len(columns))]
        else:
            table = self._values[start : self._at].reshape(count, sum(widths))
            groups = np.split(table, np.cumsum(widths)[:-1], axis=1)
        return [
            group if kind == _REAL else as_indices(Path(self._where), group, "counts and tags")
            for group, (kind, _) in zip(groups, columns, strict=True)
        ]

    def take(self, kind: str, count: int) -> list:
        return self.rows(count, (kind, 1))[0].ravel().tolist()

    def like_the_first(self, length: int) -> int:
        """In text, how many rows from here have the type and number of tags of the first."""
        starts = self._values[self._at :]
        size = 64
        while True:  # Doubling keeps a file with many short runs linear in time.
            rows = starts[: min(size, len(starts) // length) * length].reshape(-1, length)
            same = (rows[:, 1:3] == starts[1:3]).all(axis=1)
            if not same.all() or len(rows) < size:
                return int(np.append(same, False).argmin())
            size *= 2

    def peek(self, count: int) -> list:
        values = self.take(_INT, count)
        self._at -= count
        return values


def read(path: Path) -> MeshFile:
    """Read a ``.msh`` file with its physical groups and its data."""
    sections = _sections(path, read_bytes(path))
    first = dict(reversed(sections))
    words = first.get("MeshFormat", b"").split()
    if len(words) < 3 or not words[0].startswith((b"2", b"4.1")):
        raise InputError(f"{path} is not a Gmsh mesh of format 2.2 or 4.1. Export it as one.")
    if "Nodes" not in first or "Elements" not in first:
        raise InputError(f"{path} lacks its nodes or elements; it may be cut short.")
    binary = words[1] == b"1"
    numbers, points, elements = (_read_v2 if words[0][:1] == b"2" else _read_v4)(
        path, first, binary
    )

    point_data: dict[str, Array] = {}
    blocks = [
        CellBlock(_KINDS[kind][0], _places(path, numbers, nodes), {"region": tags})
        for kind, _, nodes, tags in elements
    ]
    for section, content in sections:
        if section in ("NodeData", "ElementData"):
            name, owners, values = _read_data(path, section, content, binary)
            if section == "NodeData":
                point_data[name] = _spread(owners, values, numbers)
            elif name != "region" or not any(tags.any() for *_, tags in elements):
                for block, (_, ids, _, _) in zip(blocks, elements, strict=True):
                    block.data[name] = _spread(owners, values, ids)
    named = re.findall(rb'(\d) +(\d{1,9}) +"([^"\n]*)"', first.get("PhysicalNames", b""))
    names = {(int(dim), int(tag)): name.decode(errors="replace") for dim, tag, name in named}
    return _with_groups(assemble(path, points, blocks, point_data, names))


def _with_groups(mesh: MeshFile) -> MeshFile:
    """A cell stands once for each of its groups. Keep one, with the tag of its smallest group."""
    if not len(mesh.cells) or not repeats(corners := np.sort(mesh.cells, axis=1)).any():
        return mesh
    _, first, label = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    tags, kept = mesh.cell_data["region"], np.sort(first)
    if tags.ndim != 1 or np.array_equal(tags, tags[first[label]], equal_nan=True):
        return mesh
    cell = np.searchsorted(kept, first)[label]
    mesh.cells, mesh.cell_data = mesh.cells[kept], {n: v[kept] for n, v in mesh.cell_data.items()}
    for tag, _ in Counter(tags[tags > 0].astype(int).tolist()).most_common():
        mesh.groups[tag] = np.isin(np.arange(len(kept)), cell[tags == tag])
        mesh.cell_data["region"][mesh.groups[tag]] = tag
    return mesh


def _sections(path: Path, content: bytes) -> list[tuple[str, bytes]]:
    sections, at, opening = [], 0, re.compile(rb"\$(?!End)([A-Za-z]+)[ \r]*\n")
    while found := opening.search(content, at):
        name, at = found[1].decode(), content.find(b"$End" + found[1], found.end())
        if at < 0:
            raise InputError(f"{path} is cut short in section ${name}. Export the mesh again.")
        sections.append((name, content[found.end() : at]))
    return sections


def _node_count(path: Path, kind: int) -> int:
    if kind not in _KINDS:
        raise InputError(
            f"{path} has elements of Gmsh type {kind}. Remesh it at first or second order."
        )
    return _KINDS[kind][1]


def _counted(
    path: Path, section: str, content: bytes, binary: bool, what: str
) -> tuple[int, _Numbers]:
    head, _, rest = content.partition(b"\n")
    (count,) = _Numbers(path, section, head, False).take(_INT, 1)
    require_within(count, what, path)
    return count, _Numbers(path, section, rest, binary)


def _read_v2(
    path: Path, first: dict[str, bytes], binary: bool
) -> tuple[Array, Array, list[_Elements]]:
    count, stream = _counted(path, "Nodes", first["Nodes"], binary, "vertices")
    numbers, points = stream.rows(count, (_INT, 1), (_REAL, 3))
    left, stream = _counted(path, "Elements", first["Elements"], binary, "cells")
    runs: dict[int, list[tuple[Array, Array, Array]]] = {}
    while left > 0:
        if binary:
            kind, count, tag_count = stream.take(_INT, 3)
        else:
            _, kind, tag_count = stream.peek(3)
            count = min(
                stream.like_the_first(3 + max(tag_count, 0) + _node_count(path, kind)), left
            )
        if count <= 0:
            raise stream.damaged()
        widths = 1 if binary else 3, tag_count, _node_count(path, kind)
        ids, tags, nodes = stream.rows(count, *((_INT, width) for width in widths))
        runs.setdefault(kind, []).append((ids[:, 0], nodes, tags[:, :1].sum(axis=1)))
        left -= count
    elements = []
    for kind, run in runs.items():
        ids, nodes, tags = (np.concatenate(part) for part in zip(*run, strict=True))
        elements.append((kind, ids, nodes, tags))
    return numbers[:, 0], points, elements


def _read_v4(
    path: Path, first: dict[str, bytes], binary: bool
) -> tuple[Array, Array, list[_Elements]]:
    groups: dict[tuple[int, int], list[int]] = {}
    if "Entities" in first:
        stream = _Numbers(path, "Entities", first["Entities"], binary)
        for dim, count in enumerate(stream.take(_SIZE, 4)):
            for _ in range(count):
                (entity,) = stream.take(_INT, 1)
                stream.take(_REAL, 6 if dim else 3)
                groups[dim, entity] = stream.take(_INT, *stream.take(_SIZE, 1))
                stream.take(_INT, stream.take(_SIZE, 1)[0] if dim else 0)

    stream = _Numbers(path, "Nodes", first["Nodes"], binary)
    block_count, total, _, _ = stream.take(_SIZE, 4)
    require_within(total, "vertices", path)
    numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(block_count):
        dim, _, parametric, count = *stream.take(_INT, 3), *stream.take(_SIZE, 1)
        numbers.append(stream.rows(count, (_SIZE, 1))[0][:, 0])
        points.append(stream.rows(count, (_REAL, 3 + (abs(dim) if parametric else 0)))[0][:, :3])

    stream = _Numbers(path, "Elements", first["Elements"], binary)
    block_count, total, _, _ = stream.take(_SIZE, 4)
    require_within(total, "cells", path)
    elements = []
    for _ in range(block_count):
        dim, entity, kind, count = *stream.take(_INT, 3), *stream.take(_SIZE, 1)
        ids, nodes = stream.rows(count, (_SIZE, 1), (_SIZE, _node_count(path, kind)))
        for tag in groups.get((dim, entity)) or [0]:
            elements.append((kind, ids[:, 0], nodes, np.full(count, abs(tag))))
    return np.concatenate(numbers), np.vstack(points), elements


def _read_data(path: Path, section: str, content: bytes, binary: bool) -> tuple[str, Array, Array]:
    tags: list[list[bytes]] = []
    for _ in ("strings", "reals", "integers"):
        head, _, content = content.partition(b"\n")
        (count,) = _Numbers(path, section, head, False).take(_INT, 1)
        *lines, content = content.split(b"\n", min(max(count, 0), 100))
        tags.append(lines)
    _, width, count = _Numbers(path, section, b" ".join(tags[2]), False).take(_INT, 3)
    owners, values = _Numbers(path, section, content, binary).rows(count, (_INT, 1), (_REAL, width))
    return b"".join(tags[0][:1]).strip(b'"\r ').decode(errors="replace"), owners[:, 0], values


def _look_up(numbers: Array, wanted: Array) -> tuple[Array, Array]:
    """Where each wanted number stands, and whether it does."""
    if not len(numbers):
        return np.zeros_like(wanted), np.zeros(wanted.shape, dtype=bool)
    order = np.argsort(numbers, kind="stable")
    places = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(order) - 1)]
    return places, numbers[places] == wanted


def _places(path: Path, numbers: Array, nodes: Array) -> Array:
    places, found = _look_up(numbers, nodes)
    if not found.all():
        raise InputError(f"{path}: an element uses node {nodes[~found][0]}, which is not listed.")
    return places


def _spread(owners: Array, values: Array, wanted: Array) -> Array:
    places, found = _look_up(owners, wanted)
    spread = np.full((len(wanted), values.shape[1]), np.nan)
    spread[found] = values[places[found]]
    return spread
