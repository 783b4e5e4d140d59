"""Gmsh 2.2 and 4.1, as text or binary. meshio refuses files that are only partly tagged."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.geometry.directions import mean_axes
from geasi_dolfinx.io.meshes.gmsh_numbers import INT, REAL, SIZE, Numbers
from geasi_dolfinx.io.meshes.mesh_file import CellBlock, MeshFile, assemble
from geasi_dolfinx.io.meshes.repair import repeats
from geasi_dolfinx.io.text import read_bytes
from geasi_dolfinx.limits import require_within

SUFFIXES = (".msh",)
_KINDS = {1: ("line", 2), 2: ("triangle", 3), 3: ("quad", 4), 4: ("tetra", 4), 15: ("vertex", 1)}
_KINDS |= {5: ("hexahedron", 8), 6: ("wedge", 6), 7: ("pyramid", 5), 8: ("line3", 3)}
_KINDS |= {9: ("triangle6", 6), 11: ("tetra10", 10), 10: ("quad", 9), 16: ("quad", 8)}
_KINDS |= {12: ("hexahedron", 27), 17: ("hexahedron", 20), 13: ("wedge", 18), 18: ("wedge", 15)}
_DATA = ("NodeData", "ElementData", "ElementNodeData")
_KNOWN: tuple[str, ...] = (
    "MeshFormat",
    "PhysicalNames",
    "Entities",
    "PartitionedEntities",
    "Elements",
)
_KNOWN += ("Nodes", "ParametricNodes", "InterpolationScheme")

_Elements = tuple[int, Array, Array, Array]  # Gmsh's type; element numbers; nodes; physical tags.


def read(path: Path) -> MeshFile:
    """Read a ``.msh`` file with its physical groups and its data."""
    sections = _sections(path, read_bytes(path))
    first = dict(reversed(sections))
    words = first.get("MeshFormat", b"").split()
    if len(words) < 3 or not words[0].startswith((b"2", b"4.1")):
        raise InputError(f"{path} is not a Gmsh mesh of format 2.2 or 4.1. Export it as one.")
    if not {"Nodes", "ParametricNodes"} & set(first) or "Elements" not in first:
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
        if section in _DATA:
            name, owners, values = _read_data(path, section, content, binary)
            if section == "NodeData":
                point_data[name] = _spread(owners, values, numbers)
            elif name != "region" or not any(tags.any() for *_, tags in elements):
                for block, (_, ids, _, _) in zip(blocks, elements, strict=True):
                    block.data[name] = _spread(owners, values, ids)
    named = re.findall(rb'(\d) +(\d{1,9}) +"([^"\n]*)"', first.get("PhysicalNames", b""))
    names = {(int(dim), int(tag)): name.decode(errors="replace") for dim, tag, name in named}
    mesh = _with_groups(assemble(path, points, blocks, point_data, names))
    mesh.unused += [f"${name}" for name in dict(sections) if name not in (*_KNOWN, *_DATA)]
    return mesh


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
) -> tuple[int, Numbers]:
    head, _, rest = content.partition(b"\n")
    (count,) = Numbers(path, section, head, False).take(INT, 1)
    require_within(count, what, path)
    return count, Numbers(path, section, rest, binary)


def _read_v2(
    path: Path, first: dict[str, bytes], binary: bool
) -> tuple[Array, Array, list[_Elements]]:
    section = "Nodes" if "Nodes" in first else "ParametricNodes"
    count, stream = _counted(path, section, first[section], binary, "vertices")
    if section == "Nodes":
        numbers, points = stream.rows(count, (INT, 1), (REAL, 3))
    else:
        rows = [_parametric_node(stream) for _ in range(count)]
        numbers, points = (
            np.vstack([row[k] for row in rows] or [np.empty((0, 3))]) for k in (0, 1)
        )
    left, stream = _counted(path, "Elements", first["Elements"], binary, "cells")
    runs: dict[int, list[tuple[Array, Array, Array]]] = {}
    while left > 0:
        if binary:
            kind, count, tag_count = stream.take(INT, 3)
        else:
            _, kind, tag_count = stream.peek(3)
            count = min(
                stream.like_the_first(3 + max(tag_count, 0) + _node_count(path, kind)), left
            )
        if count <= 0:
            raise stream.damaged()
        widths = 1 if binary else 3, tag_count, _node_count(path, kind)
        ids, tags, nodes = stream.rows(count, *((INT, width) for width in widths))
        runs.setdefault(kind, []).append((ids[:, 0], nodes, tags[:, :1].sum(axis=1)))
        left -= count
    elements = []
    for kind, run in runs.items():
        ids, nodes, tags = (np.concatenate(part) for part in zip(*run, strict=True))
        elements.append((kind, ids, nodes, tags))
    return numbers[:, 0], points, elements


def _parametric_node(stream: Numbers) -> list[Array]:
    """Its number and its place. On a curve or a surface, it also has one or two parameters."""
    *node, entity = stream.rows(1, (INT, 1), (REAL, 3), (INT, 2))
    stream.take(REAL, int(entity[0, 0]) % 3)
    return node


def _entity_groups(
    path: Path, first: dict[str, bytes], binary: bool
) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity, by its dimension and its tag."""
    groups = {}
    for section in (name for name in ("Entities", "PartitionedEntities") if name in first):
        stream, is_part = Numbers(path, section, first[section], binary), section != "Entities"
        if is_part:
            stream.take(INT, 2 * stream.take(SIZE, 2)[1])  # Ghosts.
        for dim, count in enumerate(stream.take(SIZE, 4)):
            for _ in range(count):
                entity, parent_dim, *_ = *stream.take(INT, 3 if is_part else 1), dim
                stream.take(INT, stream.take(SIZE, 1)[0] if is_part else 0)
                stream.take(REAL, 6 if dim else 3)
                tags = stream.take(INT, *stream.take(SIZE, 1))
                # A face between partitions has the tags of the volume that it cuts.
                groups[dim, entity] = tags * (parent_dim == dim)
                stream.take(INT, stream.take(SIZE, 1)[0] if dim else 0)
    return groups


def _read_v4(
    path: Path, first: dict[str, bytes], binary: bool
) -> tuple[Array, Array, list[_Elements]]:
    groups = _entity_groups(path, first, binary)
    stream = Numbers(path, "Nodes", first.get("Nodes", b""), binary)
    block_count, total, _, _ = stream.take(SIZE, 4)
    require_within(total, "vertices", path)
    numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(block_count):
        dim, _, parametric, count = *stream.take(INT, 3), *stream.take(SIZE, 1)
        numbers.append(stream.rows(count, (SIZE, 1))[0][:, 0])
        points.append(stream.rows(count, (REAL, 3 + (abs(dim) if parametric else 0)))[0][:, :3])

    stream = Numbers(path, "Elements", first["Elements"], binary)
    block_count, total, _, _ = stream.take(SIZE, 4)
    require_within(total, "cells", path)
    elements = []
    for _ in range(block_count):
        dim, entity, kind, count = *stream.take(INT, 3), *stream.take(SIZE, 1)
        ids, nodes = stream.rows(count, (SIZE, 1), (SIZE, _node_count(path, kind)))
        for tag in groups.get((dim, entity)) or [0]:
            elements.append((kind, ids[:, 0], nodes, np.full(count, abs(tag))))
    return np.concatenate(numbers), np.vstack(points), elements


def _read_data(path: Path, section: str, content: bytes, binary: bool) -> tuple[str, Array, Array]:
    tags: list[list[bytes]] = []
    for _ in ("strings", "reals", "integers"):
        head, _, content = content.partition(b"\n")
        (count,) = Numbers(path, section, head, False).take(INT, 1)
        *lines, content = content.split(b"\n", min(max(count, 0), 100))
        tags.append(lines)
    _, width, count = Numbers(path, section, b" ".join(tags[2]), False).take(INT, 3)
    stream = Numbers(path, section, content, binary)
    if section == "ElementNodeData":
        owners, values = _over_corners(stream, count, width)
    else:
        owners, values = stream.rows(count, (INT, 1), (REAL, width))
    return b"".join(tags[0][:1]).strip(b'"\r ').decode(errors="replace"), owners[:, 0], values


def _over_corners(stream: Numbers, count: int, width: int) -> tuple[Array, Array]:
    """Each element's number and the mean over its nodes. That of vectors is their mean axis."""
    numbers, means = [np.empty((0, 1), np.int64)], [np.empty((0, max(width, 0)))]
    while count > 0:
        nodes = stream.peek(2)[1]
        run = min(stream.with_as_many(nodes, width), count)
        heads, values = stream.rows(run, (INT, 2), (REAL, nodes * width))
        if not values.size:
            raise stream.damaged()
        values = values.reshape(run, nodes, width)
        numbers.append(heads[:, :1])
        means.append(mean_axes(values) if width == 3 else values.mean(axis=1))
        count -= run
    return np.vstack(numbers), np.vstack(means)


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
