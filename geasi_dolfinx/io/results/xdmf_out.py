"""A result's mesh and values as XDMF."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from geasi_dolfinx.arrays import in_3d
from geasi_dolfinx.heart.grid import Grid
from geasi_dolfinx.io.meshes.hdf5 import write_datasets


def write_xdmf(path: Path, grid: Grid) -> None:
    """Write a mesh and its values, with the data in an ``.h5`` file beside it."""
    arrays = {
        "points": in_3d(grid.points),
        "cells": grid.cells.astype(np.int64),
        **grid.fields,
        **grid.cell_fields,
    }
    write_datasets(path.with_suffix(".h5"), arrays)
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
