"""XDMF, as DOLFINx, meshio and ParaView write it."""

import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from geasi_dolfinx.arrays import Array, in_3d
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.mesh_file import REGION_KEYS, Block, MeshFile, assemble, find_field
from geasi_dolfinx.io.text import as_indices, read_bytes
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.results.outcome import Grid

SUFFIXES = (".xdmf", ".xmf")
_KINDS = {"tetrahedron": ("tetra", 4), "triangle": ("triangle", 3), "polyline": ("line", 2)}
_KINDS |= {"tetrahedron_10": ("tetra10", 10), "triangle_6": ("triangle6", 6)}
_KINDS |= {
    "polyvertex": ("vertex", 1),
    "hexahedron": ("hexahedron", 8),
    "quadrilateral": ("quad", 4),
}
_MIXED = {1: "polyvertex", 2: "polyline", 4: "triangle", 5: "quadrilateral", 6: "tetrahedron"}
_MIXED |= {9: "hexahedron", 36: "triangle_6", 38: "tetrahedron_10"}


def _run_child(direction: str, hdf5: Path, archive: Path, *names: str) -> None:
    child = Path(__file__).parents[1] / "hdf5_child.py"
    command = [sys.executable, "-P", str(child), direction, str(hdf5), str(archive), *names]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        reason = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
        raise InputError(f"{hdf5}: cannot {direction} this HDF5 file ({reason[:200]}).")


def read(path: Path) -> MeshFile:
    """Read the mesh, its fields, and the tags of its cells and facets."""
    content = read_bytes(path)
    try:
        root = ElementTree.fromstring(content)
        return _assemble(path, root, _read_items(path, root))
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, TypeError, ValueError, OSError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Export it again.") from None


def _read_items(path: Path, root: Element) -> dict[Element, Array]:
    arrays: dict[Element, Array] = {}
    stored: dict[str, dict[Element, str]] = {}
    for item in root.iter("DataItem"):
        shape = [int(n) for n in item.get("Dimensions", "-1").split()]
        require_within(shape[0] // 5, "cells", path)  # A mixed topology has five values a cell.
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        if storage == "HDF":
            file, _, name = text.rpartition(":")
            stored.setdefault(file, {})[item] = name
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
        with tempfile.TemporaryDirectory() as scratch:
            _run_child("read", path.parent / file, Path(scratch) / "data.npz", *items.values())
            with np.load(Path(scratch) / "data.npz") as archive:
                arrays |= {item: archive[f"arr_{i}"] for i, item in enumerate(items)}
    return arrays


def _blocks(path: Path, topology: Element, values: Array) -> list[Block]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    flat = as_indices(path, values.ravel(), "cells")
    if kind != "mixed":
        name, corners = _KINDS.get(kind, (kind, 1))
        return [Block(name, flat.reshape(-1, corners), {})]
    runs: list[tuple[str, list[Array]]] = []
    at = 0
    while at < len(flat):
        name, corners = _KINDS[_MIXED[flat[at]]]
        at += 1 + corners + (flat[at] <= 2)  # Points and lines state their length.
        if not runs or runs[-1][0] != name:
            runs.append((name, []))
        runs[-1][1].append(flat[at - corners : at])
    return [Block(name, np.array(rows), {}) for name, rows in runs]


def _assemble(path: Path, root: Element, arrays: dict[Element, Array]) -> MeshFile:
    points = arrays[root.findall(".//Geometry/DataItem")[0]]
    main: list[Block] = []
    extra: list[Block] = []
    point_data: dict[str, Array] = {}
    for grid in root.iter("Grid"):
        topology = grid.find("Topology")
        blocks = main if topology is None else _blocks(path, topology, arrays[topology[0]])
        main = main or blocks
        tags_only = blocks is not main
        for attribute in grid.findall("Attribute"):
            name, values = attribute.get("Name", ""), arrays[attribute[0]]
            if attribute.get("Center", "Node") == "Node":
                point_data.setdefault(name, values)
                continue
            if (
                tags_only
                and values.size == len(values)
                and not find_field({name: values}, REGION_KEYS)
            ):
                name = "region"
            ends = np.cumsum([len(block.cells) for block in blocks])[:-1]
            for block, part in zip(blocks, np.split(values, ends), strict=True):
                block.data.setdefault(name, part)
        for block in blocks if tags_only else ():
            if block.kind == main[0].kind:
                _copy_to_same_cells(block, main[0])
            else:
                extra.append(block)
    return assemble(path, points, main + extra, point_data)


def _copy_to_same_cells(source: Block, target: Block) -> None:
    """DOLFINx lists tagged cells again, in an order of their own."""
    rows = np.sort(np.vstack([target.cells, source.cells]), axis=1)
    labels = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    for name, values in source.data.items():
        by_label = np.zeros((len(rows), *values.shape[1:]), dtype=values.dtype)
        by_label[labels[len(target.cells) :]] = values
        target.data.setdefault(name, by_label[labels[: len(target.cells)]])


def write(path: Path, grid: Grid) -> None:
    """Write a mesh and its values, with the data in an ``.h5`` file beside it."""
    arrays = {
        "points": in_3d(grid.points),
        "cells": grid.cells.astype(np.int64),
        **grid.fields,
        **grid.cell_fields,
    }
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(Path(scratch) / "data.npz", allow_pickle=False, **arrays)
        _run_child("write", path.with_suffix(".h5"), Path(scratch) / "data.npz")
    root = Element("Xdmf", Version="3.0")
    node = SubElement(SubElement(root, "Domain"), "Grid", Name="mesh", GridType="Uniform")
    kind = "Tetrahedron" if grid.cells.shape[1] == 4 else "Triangle"
    parents = {
        "cells": SubElement(
            node, "Topology", TopologyType=kind, NumberOfElements=str(len(grid.cells))
        ),
        "points": SubElement(node, "Geometry", GeometryType="XYZ"),
        **{name: SubElement(node, "Attribute", Name=name, Center="Node") for name in grid.fields},
        **{
            name: SubElement(
                node,
                "Attribute",
                Name=name,
                Center="Cell",
                AttributeType="Scalar" if values.ndim == 1 else "Matrix",
            )
            for name, values in grid.cell_fields.items()
        },
    }
    for name, parent in parents.items():
        values = arrays[name]
        described = {
            "Format": "HDF",
            "Dimensions": " ".join(map(str, values.shape)),
            "DataType": "Float" if values.dtype.kind == "f" else "Int",
            "Precision": str(values.dtype.itemsize),
        }
        SubElement(parent, "DataItem", described).text = f"{path.stem}.h5:/{name}"
    ElementTree.ElementTree(root).write(path, xml_declaration=True, encoding="utf-8")
