"""A VTK XML file: its sizes, checked before anything is unpacked; and a plain one's arrays."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.meshes.vtk.dataset import DataSet
from geasi_dolfinx.io.text import read_bytes
from geasi_dolfinx.io.xml import parse_xml
from geasi_dolfinx.limits import require_within

_TYPES = {
    f"{name}{8 * n}": f"{name[0].lower()}{n}" for name in ("Int", "UInt") for n in (1, 2, 4, 8)
}
_TYPES |= {"Float32": "f4", "Float64": "f8"}
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_CELL_COUNTS = ("Cells", "Verts", "Lines", "Strips", "Polys")
_MOST_CORNERS = 1000  # Of a cell or a strip, on average.


class Document:
    """The XML of a file, and the data that is appended to it."""

    def __init__(self, path: Path) -> None:
        self._path, content, self._appended = path, read_bytes(path), memoryview(b"")
        self._is_raw = False
        if (at := content.find(b"<AppendedData")) >= 0:
            start = content.find(b"_", at) + 1
            self._is_raw, self._appended = b"raw" in content[at:start], memoryview(content)[start:]
            content = content[:at] + b"</VTKFile>"
        self.root = parse_xml(path, content)
        self.pieces = self.root.findall("*/Piece")
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._word = np.dtype(
            self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        )
        self._compressor = self.root.get("compressor")

    def checked_size(self) -> int:
        """The bytes of all arrays, of which none is larger than its piece declares."""
        total, counts = 0, np.zeros(2, dtype=object)
        for piece in self.pieces:
            points = int(piece.get("NumberOfPoints", 0))
            cells = sum(int(piece.get(f"NumberOf{kind}", 0)) for kind in _CELL_COUNTS)
            counts += points, cells
            require_within(counts[0], "vertices", self._path)
            require_within(counts[1], "cells", self._path)
            for group in piece:
                rows = points if group.tag.startswith("Point") else cells
                total += sum(
                    self._checked(a, rows, group.tag in _CELL_COUNTS)
                    for a in group.findall("DataArray")
                )
        require_within(total, "bytes in a mesh file", self._path)
        return total

    def _checked(self, array: Element, rows: int, of_cells: bool) -> int:
        if array.get("format") == "ascii" or array.get("type") not in _TYPES:
            return 4 * len(array.text or "")
        head = self._header(array)[0]
        size = (
            head[0] * head[1] - (head[1] - head[2] if head[2] else 0)
            if self._compressor
            else head[0]
        )
        width = _MOST_CORNERS if of_cells else int(array.get("NumberOfComponents") or 1)
        if size > rows * width * np.dtype(_TYPES[array.attrib["type"]]).itemsize + 8:
            raise InputError(
                f"{self._path}: the array {array.get('Name', '')!r} unpacks to {size:,} bytes, "
                f"which is larger than the file declares ({rows:,} rows). It is damaged; export "
                "it again."
            )
        return max(size, 0)

    def _header(self, array: Element) -> tuple[list[int], memoryview, bool]:
        """The sizes before an array, the stream that they start, and whether that is raw."""
        if array.get("format") == "appended":
            stream, raw = self._appended[int(array.attrib["offset"]) :], self._is_raw
        else:
            stream, raw = memoryview((array.text or "").strip().encode()), False

        def words(count: int) -> list[int]:
            size = count * self._word.itemsize
            content = stream[:size] if raw else base64.b64decode(stream[: _encoded(size)])
            return np.frombuffer(content, self._word, count).tolist()

        return words(3 + words(1)[0] if self._compressor else 1), stream, raw

    def plain(self) -> DataSet | None:
        """The data set, if it is one piece of a grid with nothing unusual. VTK reads all others."""
        usual = self.root.get("type") == "UnstructuredGrid" and len(self.pieces) == 1
        usual &= all(a.get("type") in _TYPES for a in self.root.iter() if a.tag.endswith("Array"))
        if not usual or self._compressor not in (None, *_UNPACKERS):
            return None
        piece = self.pieces[0]

        def group(name: str) -> dict[str, Array]:
            return {a.get("Name", ""): self._values(a) for a in piece.findall(f"{name}/DataArray")}

        (points,), cells = group("Points").values(), group("Cells")
        if points.shape != (int(piece.attrib["NumberOfPoints"]), 3) or len(cells["types"]) != int(
            piece.attrib["NumberOfCells"]
        ):
            return None
        corners, offsets, types = (
            cells[name].astype(np.int64, casting="same_kind").ravel()
            for name in ("connectivity", "offsets", "types")
        )
        return DataSet(
            points, corners, np.append(0, offsets), types, group("PointData"), group("CellData")
        )

    def _values(self, array: Element) -> Array:
        kind = np.dtype(_TYPES[array.attrib["type"]])
        if array.get("format") == "ascii":
            values = np.array((array.text or "").split(), dtype=kind)
        else:
            values = np.frombuffer(self._unpacked(array), self._order + kind.str[1:]).astype(kind)
        width = int(array.get("NumberOfComponents") or 1)
        return values if width == 1 else values.reshape(-1, width)

    def _unpacked(self, array: Element) -> bytes:
        head, stream, raw = self._header(array)
        skip, size = len(head) * self._word.itemsize, sum(head[3:]) if self._compressor else head[0]
        if raw:
            content = bytes(stream[skip : skip + size])
        elif self._compressor or re.search(b"=", stream[: _encoded(skip)]):  # Encoded apart.
            content = base64.b64decode(stream[_encoded(skip) :][: _encoded(size)])
        else:
            content = base64.b64decode(stream[: _encoded(skip + size)])[skip:]
        if len(content) != size:
            raise ValueError("an array is cut short")
        if not self._compressor:
            return content
        ends, blocks = np.cumsum(head[3:]).tolist(), []
        for end, packed in zip(ends, head[3:], strict=True):
            unpacker = _UNPACKERS[self._compressor]()
            promised = head[2] if end == size and head[2] else head[1]
            blocks.append(unpacker.decompress(content[end - packed : end], promised + 1))
            if len(blocks[-1]) > promised:
                raise InputError(
                    f"{self._path}: an array is larger than the file declares. It is damaged; "
                    "export it again."
                )
            if not unpacker.eof:
                raise ValueError("a block is cut short")
        return b"".join(blocks)


def _encoded(size: int) -> int:
    """The length of that many bytes in Base64."""
    return 4 * -(-size // 3)
