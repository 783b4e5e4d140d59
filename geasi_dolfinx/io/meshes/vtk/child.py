"""Reads files with the VTK library, as a process of its own: a damaged file can crash VTK.

Each request is a path and the bytes that its arrays should need. The answer is the fields of a
``DataSet``, or a reason. It imports nothing of the package, so that it starts quickly.
"""

import os
import pickle
import re
import resource
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import (
    VTK_CHAR,
    vtkLogger,
    vtkOutputWindow,
    vtkStringOutputWindow,
    vtkUnsignedCharArray,
)
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLUnstructuredGridReader

_SPARE_BYTES, _COPIES = 2**30, 10
_SECONDS, _BYTES_A_SECOND = 20, 10**6
_VERTEX, _POLYLINE, _LINE, _STRIP, _POLYGON = 2, 4, 3, 6, 7
# meshio names integers as VTK names only the longest.
_SIZED = re.compile(rb"(?<= )vtktype(u?int(?:8|16|32))(?=\s)")
_TYPES = {b"int8": b"signed_char", b"int16": b"short", b"int32": b"int"}
_TYPES |= {b"uint8": b"unsigned_char", b"uint16": b"unsigned_short", b"uint32": b"unsigned_int"}


def _arrays(data: Any) -> dict[str, Any]:
    arrays = [data.GetArray(i) for i in range(data.GetNumberOfArrays())]  # None for text.
    return {str(a.GetName()): _as_numbers(a) for a in arrays if a and a.GetName()}


def _as_numbers(array: Any) -> Any:
    if array.IsA("vtkBitArray"):
        bits, array = array, vtkUnsignedCharArray()
        array.DeepCopy(bits)
    return vtk_to_numpy(array)


def _others(data: Any) -> tuple[str, ...]:
    """The names of the arrays of text, and of those that belong to no vertex or cell."""
    return tuple(
        str(own.GetArrayName(i))
        for own in (data.GetPointData(), data.GetCellData(), data.GetFieldData())
        for i in range(own.GetNumberOfArrays())
        if (own is data.GetFieldData() or not own.GetArray(i)) and own.GetArrayName(i) != "SPACE"
    )


def _cells(data: Any) -> tuple[Any, Any, Any]:
    lists: list[tuple[Any, int | None]]
    if data.IsA("vtkUnstructuredGrid"):
        lists = [(data.GetCells(), None)] if data.GetNumberOfCells() else []
    else:
        lists = [
            (data.GetVerts(), _VERTEX),
            (data.GetLines(), _POLYLINE),
            (data.GetPolys(), _POLYGON),
            (data.GetStrips(), _STRIP),
        ]
    corners = [np.empty(0, np.int64)]
    sizes = [np.zeros(1, np.int64)]
    types = [np.empty(0, np.int64)]
    for cells, kind in lists:
        corners.append(vtk_to_numpy(cells.GetConnectivityArray()))
        sizes.append(np.diff(vtk_to_numpy(cells.GetOffsetsArray())))
        if kind is None:
            older = getattr(data, "GetCellTypesArray", None)
            types.append(vtk_to_numpy(older() if older else data.GetCellTypes()))
        else:
            types.append(np.where((kind == _POLYLINE) & (sizes[-1] == 2), _LINE, kind))
    return np.concatenate(corners), np.cumsum(np.concatenate(sizes)), np.concatenate(types)


def _reader(path: str) -> tuple[Any, int]:
    """One that is set to a file's last step, and the number of steps."""
    with Path(path).open("rb") as file:
        head = file.read(2000)
    if head.startswith(b"\x89HDF"):
        from vtkmodules.vtkIOHDF import vtkHDFReader

        reader: Any = vtkHDFReader()
        reader.SetFileName(path)
        reader.UpdateInformation()
        reader.SetStep(max(reader.GetNumberOfSteps() - 1, 0))
        return reader, reader.GetNumberOfSteps()
    if b"<VTKFile" in head:
        reader = vtkXMLPolyDataReader() if b"PolyData" in head else vtkXMLUnstructuredGridReader()
    else:
        reader = vtkDataSetReader()
        for kind in "Scalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields":
            getattr(reader, f"ReadAll{kind}On")()
        content, changes = _SIZED.subn(lambda found: _TYPES[found[1]], Path(path).read_bytes())
        if changes:
            text = numpy_to_vtk(np.frombuffer(content, np.int8), deep=True, array_type=VTK_CHAR)
            reader.ReadFromInputStringOn()
            reader.SetInputArray(text)
            return reader, 1
    reader.SetFileName(path)
    return reader, 1


def _read(path: str) -> tuple | str:
    vtkOutputWindow.SetInstance(messages := vtkStringOutputWindow())
    reader, steps = _reader(path)
    reader.Update()
    if complaint := messages.GetOutput():
        lines = str(complaint).strip().splitlines()
        return lines[min(1, len(lines) - 1)].rpartition("): ")[2].replace(path, "it")
    data = reader.GetOutputDataObject(0)
    if data.IsA("vtkPartitionedDataSet"):
        from vtkmodules.vtkFiltersCore import vtkAppendFilter

        pieces = vtkAppendFilter()
        for index in range(data.GetNumberOfPartitions()):
            pieces.AddInputData(data.GetPartition(index))
        pieces.Update()
        data = pieces.GetOutput()
    if not (data.IsA("vtkUnstructuredGrid") or data.IsA("vtkPolyData")):
        return f"it is a {data.GetClassName()[3:]}; save it as an unstructured grid of tetrahedra"
    points = vtk_to_numpy(data.GetPoints().GetData()) if data.GetPoints() else np.empty((0, 3))
    space = data.GetFieldData().GetAbstractArray("SPACE")
    space = space.GetValue(0) if space and space.GetNumberOfValues() else None
    fields = map(_arrays, (data.GetPointData(), data.GetCellData()))
    return points, *_cells(data), *fields, space, steps, _others(data)


def main() -> None:
    """Answer until the parent closes the pipe."""
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # VTK may print.
    hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        path, size = pickle.load(sys.stdin.buffer)
        cap = _SPARE_BYTES + _COPIES * size
        resource.setrlimit(resource.RLIMIT_DATA, (cap if hard < 0 else min(cap, hard), hard))
        signal.alarm(_SECONDS + size // _BYTES_A_SECOND)
        try:
            answer = _read(path)
        except Exception as error:
            answer = type(error).__name__
        signal.alarm(0)
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    main()
