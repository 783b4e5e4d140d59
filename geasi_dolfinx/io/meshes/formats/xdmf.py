"""XDMF, as DOLFINx, meshio and ParaView write it."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.hdf5 import read_datasets
from geasi_dolfinx.io.meshes.mesh_file import (
    DIMENSIONS,
    REGION_KEYS,
    CellBlock,
    MeshFile,
    assemble,
    find_field,
)
from geasi_dolfinx.io.meshes.xdmf.checkpoints import as_plain_fields
from geasi_dolfinx.io.meshes.xdmf.references import follow_references
from geasi_dolfinx.io.meshes.xdmf.series import keep_last_steps
from geasi_dolfinx.io.text import as_indices, read_bytes
from geasi_dolfinx.io.xml import decoded
from geasi_dolfinx.limits import require_within

SUFFIXES = (".xdmf", ".xmf")
_UNSTATED_SIZE = 10**8  # The most values of an item that gives no Dimensions.
_KINDS = {"tetrahedron": ("tetra", 4), "triangle": ("triangle", 3), "polyline": ("line", 2)}
_KINDS |= {"tetrahedron_10": ("tetra10", 10), "triangle_6": ("triangle6", 6)}
_KINDS |= {"polyvertex": ("vertex", 1), "wedge": ("wedge", 6), "pyramid": ("pyramid", 5)}
_KINDS |= {"hexahedron": ("hexahedron", 8), "quadrilateral": ("quad", 4)}
_KINDS |= {f"hexahedron_{n}": ("hexahedron", n) for n in (20, 27)}
_KINDS |= {f"quadrilateral_{n}": ("quad", n) for n in (8, 9)}
_MIXED = {1: "polyvertex", 2: "polyline", 4: "triangle", 5: "quadrilateral", 6: "tetrahedron"}
_MIXED |= {7: "pyramid", 8: "wedge", 9: "hexahedron", 36: "triangle_6", 38: "tetrahedron_10"}


def read(path: Path, name: str | None = None) -> MeshFile:
    """Read the only mesh or the named one, its fields, and the tags of its cells and facets."""
    content = read_bytes(path)
    try:
        root = ElementTree.fromstring(decoded(content))
        follow_references(path, root)
        keep_last_steps(path, root)
        arrays = _read_items(path, root)
        as_plain_fields(path, root, arrays)
        return _assemble(path, root, arrays, name)
    except InputError:
        raise
    except (
        ElementTree.ParseError,
        LookupError,
        ArithmeticError,
        TypeError,
        ValueError,
        OSError,
    ) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Export it again.") from None


def _read_items(path: Path, root: Element) -> dict[Element, Array]:
    arrays: dict[Element, Array] = {}
    stored: dict[str, dict[Element, tuple[str, int]]] = {}
    of_vertices = set(root.findall(".//Geometry/DataItem"))
    for item in root.iter("DataItem"):
        shape = [int(n) for n in item.get("Dimensions", "-1").split()]
        size = math.prod(shape) if min(shape) >= 0 else _UNSTATED_SIZE
        if item in of_vertices:
            require_within(shape[0] if len(shape) > 1 else size // 3, "vertices", path)
        # A flat topology has up to five values a cell.
        require_within(shape[0] if len(shape) > 1 else size // 5, "cells", path)
        require_within(4 * size, "bytes in a mesh file", path)
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        if storage == "HDF":
            file, _, name = text.rpartition(":")
            stored.setdefault(file, {})[item] = name, size
        elif storage == "Binary":
            kind = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
            values = np.frombuffer(
                read_bytes(path.parent / text), kind + item.get("Precision", "4")
            )
            arrays[item] = values.reshape(shape)
        else:
            arrays[item] = np.array(text.split(), dtype=np.float64).reshape(shape)
    for file, items in stored.items():
        if not (path.parent / file).is_file():
            raise InputError(f"{path} keeps its data in {file}, which is not beside it.")
        arrays.update(
            zip(items, read_datasets(path.parent / file, list(items.values())), strict=True)
        )
    return arrays


def _blocks(path: Path, topology: Element, values: Array) -> list[CellBlock]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    flat = as_indices(path, values.ravel(), "cells")
    if kind != "mixed":
        name, corners = _KINDS.get(kind, (kind, 1))
        return [CellBlock(name, flat.reshape(-1, corners), {})]
    runs: list[tuple[str, list[Array]]] = []
    at = 0
    while at < len(flat):
        name, corners = _KINDS[_MIXED[flat[at]]]
        at += 1 + corners + (flat[at] <= 2)  # Points and lines state their length.
        if not runs or runs[-1][0] != name:
            runs.append((name, []))
        runs[-1][1].append(flat[at - corners : at])
    return [CellBlock(name, np.array(rows), {}) for name, rows in runs]


def _meshes(root: Element, arrays: dict[Element, Array]) -> list[tuple[Element, Array]]:
    """The grids that have vertices of their own, with those. Other time steps are no new meshes."""
    later = {
        g
        for series in root.iter("Grid")
        if series.get("CollectionType") == "Temporal"
        for g in series.findall("Grid[Geometry]")[1:]
    }
    found: list[tuple[Element, Array]] = []
    for grid in root.iter("Grid"):
        if grid not in later and (items := grid.findall("Geometry/DataItem")):
            points = np.column_stack([arrays[item] for item in items])
            if len(items) == 1 and points.shape[1] == 1:
                points = points.reshape(
                    -1, 2 if grid.findall("Geometry[@GeometryType='XY']") else 3
                )
            if not any(np.array_equal(points, other) for _, other in found):
                found.append((grid, points))
    return found


def _chosen(
    path: Path, meshes: list[tuple[Element, Array]], name: str | None
) -> tuple[Element, Array]:
    names = [grid.get("Name", "") for grid, _ in meshes]
    names = (
        names
        if len(set(names)) == len(names) and all(names)
        else [str(k + 1) for k in range(len(names))]
    )
    if name is None and len(meshes) < 2:
        return meshes[0]
    if name not in names:
        raise InputError(
            f"{path} holds {len(names)} meshes, {' and '.join(map(repr, names))}. Choose one, as "
            f"{path.name}:{names[-1]}."
        )
    return meshes[names.index(name)]


def _belongs(
    grid: Element,
    mesh: Element,
    points: Array,
    main: list[CellBlock],
    blocks: list[CellBlock],
    arrays: dict[Element, Array],
) -> bool:
    """In a file of several meshes. DOLFINx's pointers need not name theirs."""
    if own := grid.findall("Geometry/DataItem"):
        return np.array_equal(arrays[own[0]].ravel(), points.ravel())
    if named := re.findall(r"@Name=['\"]([^'\"]*)", " ".join(c.get("xpointer", "") for c in grid)):
        return mesh.get("Name") in named
    if blocks is main:
        sizes = len(points), sum(len(block.cells) for block in main)
        return all(len(arrays[attribute[0]]) in sizes for attribute in grid.findall("Attribute"))
    cells = main[0].cells
    sample = (row for block in blocks for row in block.cells[:: 1 + len(block.cells) // 10])
    return all((np.isin(cells, row).sum(axis=1) == len(row)).any() for row in sample)


def _assemble(
    path: Path, root: Element, arrays: dict[Element, Array], name: str | None
) -> MeshFile:
    meshes = _meshes(root, arrays)
    mesh, points = _chosen(path, meshes, name)
    main = _blocks(path, mesh.findall("Topology")[0], arrays[mesh.findall("Topology/DataItem")[0]])
    facets: dict[str, list[CellBlock]] = {}
    point_data: dict[str, Array] = {}
    for grid in root.iter("Grid"):
        topology = None if grid is mesh else grid.find("Topology")
        blocks = main if topology is None else _blocks(path, topology, arrays[topology[0]])
        if (
            len(meshes) > 1
            and grid is not mesh
            and not _belongs(grid, mesh, points, main, blocks, arrays)
        ):
            continue
        for attribute in grid.findall("Attribute"):
            label, values = attribute.get("Name", ""), arrays[attribute[0]]
            if attribute.get("Center", "Node") == "Node":
                point_data.setdefault(label, values)
                continue
            ends = np.cumsum([len(block.cells) for block in blocks])[:-1]
            for block, part in zip(blocks, np.split(values, ends), strict=True):
                if blocks is main:
                    block.data.setdefault(label, part)
                elif block.kind == main[0].kind:
                    main[0].data.setdefault(label, _on_same_cells(block.cells, part, main[0].cells))
                elif part.size == len(part):
                    facets.setdefault(label, []).append(
                        CellBlock(block.kind, block.cells, {"region": part})
                    )
    return _with_surfaces(path, points, main, point_data, facets)


def _with_surfaces(
    path: Path,
    points: Array,
    main: list[CellBlock],
    point_data: dict[str, Array],
    facets: dict[str, list[CellBlock]],
) -> MeshFile:
    """One set of facet tags gives the surfaces ``1``, ``2`` and so on; any other ``NAME.1``."""
    of_faces = {
        n: b
        for n, b in facets.items()
        if DIMENSIONS.get(b[0].kind) == DIMENSIONS.get(main[0].kind, 0) - 1
    }
    facets = of_faces or facets
    first = find_field(facets, REGION_KEYS) or next(iter(facets), "")
    mesh = assemble(path, points, main + facets.pop(first, []), point_data)
    for label, blocks in facets.items():
        further = assemble(
            path, points, [CellBlock(main[0].kind, main[0].cells[:1], {}), *blocks], {}
        )
        mesh.surfaces |= {f"{label}.{tag}": rows for tag, rows in further.surfaces.items()}
    return mesh


def _on_same_cells(cells: Array, values: Array, target: Array) -> Array:
    """DOLFINx lists tagged cells again, in an order of their own."""
    rows = np.sort(np.vstack([target, cells]), axis=1)
    labels = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    by_label = np.zeros((len(rows), *values.shape[1:]), dtype=values.dtype)
    by_label[labels[len(target) :]] = values
    return by_label[labels[: len(target)]]
