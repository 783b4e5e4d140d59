"""Files as other tools write them."""

import base64
import pickle
import struct
import subprocess
import sys

import numpy as np


def opencarp(path, points, cells, fibres=None, header="1"):
    np.savetxt(path.with_suffix(".pts"), points, header=str(len(points)), comments="")
    kind = "Tt" if cells.shape[1] == 4 else "Tr"
    np.savetxt(
        path.with_suffix(".elem"),
        cells,
        kind + " %d" * cells.shape[1] + " 1",
        header=str(len(cells)),
        comments="",
    )
    if fibres is not None:
        np.savetxt(path.with_suffix(".lon"), fibres, header=header, comments="")


def carto(path, points, cells, times):
    def rows(table):
        return [f"{i} = " + " ".join(map(str, row)) for i, row in enumerate(table.tolist())]

    groups = np.append(np.zeros(len(cells), int), -1000000)
    cells = np.vstack([cells, [0, len(points) // 2, len(points) - 1]])
    lines = ["[GeneralAttributes]", f"NumVertex = {len(points)}", f"NumTriangle = {len(cells)}"]
    lines += ["ColorsNames = LAT µBi", "[VerticesSection]", "; X Y Z", *rows(points)]
    lines += ["[TrianglesSection]", *rows(np.c_[cells, cells * 0, groups])]
    lines += ["[VerticesColorsSection]", *rows(np.c_[times, times * 0])]
    path.write_text("\n".join(lines), encoding="latin-1")


def polydata(path, points, cells):
    lines = ["# vtk DataFile Version 3.0", "a surface", "ASCII", "DATASET POLYDATA"]
    lines += [f"POINTS {len(points)} double", *(" ".join(map(str, p)) for p in points.tolist())]
    lines += [f"POLYGONS {len(cells)} {4 * len(cells)}", *(f"3 {a} {b} {c}" for a, b, c in cells)]
    path.write_text("\n".join(lines) + "\n")


def gmsh_pair(path, version, binary, tagged=True, parts=1, parametric=False, fibre=None):
    """Two boxes by Gmsh itself; one volume and one face are in named groups.

    ``fibre`` is written at each corner of each cell, with alternate signs.
    """
    import gmsh

    gmsh.initialize(["gmsh", "-v", "0"], interruptible=False)
    boxes = [(3, gmsh.model.occ.addBox(x, 0, 0, 30, 30, 30)) for x in (0, 30)]
    gmsh.model.occ.fragment(boxes[:1], boxes[1:])
    gmsh.model.occ.synchronize()
    if tagged:
        gmsh.model.addPhysicalGroup(3, [1], 5, "Wall")
        gmsh.model.addPhysicalGroup(2, [1], 2, "Endo")
    settings = {
        "MeshSizeMin": 20,
        "MshFileVersion": version,
        "Binary": binary,
        "SaveAll": version > 4,
        "SaveParametric": parametric,
    }
    for name, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    cells = gmsh.model.mesh.getElementsByType(4)[0]
    if parts > 1:
        gmsh.model.mesh.partition(parts)
    gmsh.write(str(path))
    if fibre is not None:
        view, corners = gmsh.view.add("fiber"), np.outer([1, -1, 1, -1], fibre).ravel()
        rows = [corners] * len(cells)
        gmsh.view.addModelData(view, 0, "", "ElementNodeData", cells, rows, numComponents=3)
        gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
        gmsh.view.write(view, str(path), append=True)
    gmsh.finalize()


def vtk_dataset(points, cells, point_data=(), cell_data=(), surface=False):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData, vtkUnstructuredGrid

    data, places, corners = (
        vtkPolyData() if surface else vtkUnstructuredGrid(),
        vtkPoints(),
        vtkCellArray(),
    )
    places.SetData(numpy_to_vtk(points, deep=True))
    data.SetPoints(places)
    for cell in cells.tolist():
        corners.InsertNextCell(len(cell), cell)
    if surface:
        data.SetPolys(corners)
    else:
        data.SetCells({3: 5, 4: 10}[cells.shape[1]], corners)
    for target, arrays in (data.GetPointData(), point_data), (data.GetCellData(), cell_data):
        for name, values in dict(arrays).items():
            array = numpy_to_vtk(values, deep=True)
            array.SetName(name)
            target.AddArray(array)
    return data


def by_vtk(path, data, *settings, **values):
    """``settings`` name the writer's switches, and ``values`` its setters."""
    from vtkmodules import vtkIOLegacy, vtkIOXML

    writer = {
        ".vtu": vtkIOXML.vtkXMLUnstructuredGridWriter,
        ".vtp": vtkIOXML.vtkXMLPolyDataWriter,
        ".vtk": vtkIOLegacy.vtkPolyDataWriter
        if data.IsA("vtkPolyData")
        else vtkIOLegacy.vtkUnstructuredGridWriter,
    }[path.suffix]()
    for name in settings:
        getattr(writer, name)()
    for name, value in values.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


def lines_of(rows):
    return [" ".join(map(str, row)) for row in np.asarray(rows).tolist()]


def medit(path, points, cells, tags):
    lines = ["MeshVersionFormatted 2", "# a remark", "Dimension", "3", f"Vertices {len(points)}"]
    lines += [f"{line} 0" for line in lines_of(points)]
    lines += ["Corners", "1", "1", "Triangles", "1", *lines_of([[*cells[0, :3] + 1, 7]])]
    path.write_text(
        "\n".join([*lines, "Tetrahedra", str(len(cells)), *lines_of(np.c_[cells + 1, tags]), "End"])
    )


def ecgsim(path, points, triangles):
    lines = []
    for rows in points, triangles + 1:
        lines += [str(len(rows)), *(f"{k} {row}" for k, row in enumerate(lines_of(rows), 1))]
    path.write_text("\n".join(lines))
    return path


_AS_VERSION_7_3 = """
import pickle, sys, h5py, numpy as np
with h5py.File(sys.argv[1], "w", userblock_size=512) as file:
    for name, fields in pickle.load(sys.stdin.buffer).items():
        file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
        for key, value in fields.items():
            is_text = isinstance(value, str)
            values = np.array(list(map(ord, value)), "u2") if is_text else value
            file[name][key] = np.atleast_2d(values).T
            file[name][key].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
with open(sys.argv[1], "r+b") as file:
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\\0\\2IM")
"""


def matlab_hdf5(path, structs):
    """In another process, as h5py cannot be loaded beside DOLFINx."""
    command = [sys.executable, "-c", _AS_VERSION_7_3, path]
    subprocess.run(command, input=pickle.dumps(structs), check=True)


def tetgen(path, points, cells, tags, first=0):
    nodes = [f"{k} {line} 1" for k, line in enumerate(lines_of(points), first)]
    path.with_suffix(".node").write_text("\n".join(["# by hand", f"{len(points)} 3 0 1", *nodes]))
    rows = lines_of(np.c_[np.arange(len(cells)) + first, cells + first, tags])
    path.with_suffix(".ele").write_text("\n".join([f"{len(cells)} 4 1", *rows]))
    path.with_suffix(".face").write_text(
        "\n".join(["1 1", *lines_of([[first, *cells[0, :3] + first, 7]])])
    )


def ply(path, points, faces, times, order=">"):
    """With a property of its own on each vertex, one on each face, and edges."""
    kind = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    head = ["ply", f"format {kind} 1.0", "comment SPACE=RAS", f"element vertex {len(points)}"]
    head += [f"property double {name}" for name in ("x", "y", "z", "lat")]
    head += [
        f"element face {len(faces)}",
        "property list uchar int vertex_index",
        "property uchar red",
    ]
    head += ["element edge 1", "property int vertex1", "property int vertex2", "end_header", ""]
    rows = [("4d", row) for row in np.c_[points, times].tolist()]
    rows += [(f"B{len(face)}iB", [len(face), *face, 9]) for face in faces] + [("2i", [0, 1])]
    body = [
        struct.pack(order + form, *row) if order else lines_of([row])[0].encode() + b"\n"
        for form, row in rows
    ]
    path.write_bytes("\n".join(head).encode() + b"".join(body))


def muse(path, signals, rate, patient="Doe"):
    def lead(name, values):
        samples = base64.encodebytes(np.rint(400 * values).astype("<i2").tobytes()).decode()
        fields = {"LeadID": name, "LeadAmplitudeUnitsPerBit": "2,5", "WaveFormData": samples}
        fields["LeadAmplitudeUnits"] = "MICROVOLTS"
        return "".join(f"<{tag}>{text}</{tag}>" for tag, text in fields.items())

    def waveform(kind, count):
        leads = [f"<LeadData>{lead(name, x[:count])}</LeadData>" for name, x in signals.items()]
        head = f"<WaveformType>{kind}</WaveformType><SampleBase>{rate}</SampleBase>"
        return f"<Waveform>{head}{''.join(leads)}</Waveform>"

    person = (
        f"<PatientDemographics><PatientLastName>{patient}</PatientLastName></PatientDemographics>"
    )
    head = '<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd">'
    path.write_text(
        f"{head}<RestingECG>{person}{waveform('Median', 4)}{waveform('Rhythm', None)}</RestingECG>"
    )


def dicom(path, signals, rate, patient="Doe"):
    import pydicom

    def dataset(**elements):
        made = pydicom.Dataset()
        made.update(elements)
        return made

    channels = [
        dataset(
            ChannelSourceSequence=[
                dataset(CodeMeaning=f"Lead {name}" + " (Einthoven)" * (name == "I"))
            ],
            ChannelSensitivity=2.5,
            ChannelSensitivityUnitsSequence=[dataset(CodeValue="uV")],
        )
        for name in signals
    ]
    samples = np.rint(400 * np.column_stack(list(signals.values()))).astype("<i2")
    group = dataset(
        NumberOfWaveformChannels=len(signals),
        NumberOfWaveformSamples=len(samples),
        SamplingFrequency=rate,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=samples.tobytes(),
    )
    twelve_leads = "1.2.840.10008.5.1.4.1.1.9.1.1"
    content = dataset(
        PatientName=patient,
        SOPClassUID=twelve_leads,
        SOPInstanceUID="1.2.3",
        WaveformSequence=[group],
    )
    content.file_meta = pydicom.dataset.FileMetaDataset()
    content.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    content.save_as(path, enforce_file_format=True)


def edf(path, signals, rate, patient="Doe"):
    """Byte by byte, as its specification has it: records of one second, in µV."""

    def fields(width, *texts):
        return "".join(str(text).ljust(width) for text in texts)

    count = len(signals)
    counts = np.rint(np.array(list(signals.values())) * 32767 / 20).astype("<i2")
    seconds = counts.shape[1] // rate
    head = fields(8, 0) + fields(80, f"4711 F 02-MAY-1951 {patient}", "Startdate 02-MAR-2002 X X X")
    head += fields(8, "02.03.02", "10.00.00", 256 * (count + 1)) + fields(44, "")
    head += fields(8, seconds, 1) + fields(4, count) + fields(16, *(f"ECG {n}" for n in signals))
    for width, value in (80, ""), (8, "\xb5V"), (8, -20000), (8, 20000), (8, -32767), (8, 32767):
        head += fields(width, *[value] * count)
    head += fields(80, *[""] * count) + fields(8, *[rate] * count) + fields(32, *[""] * count)
    records = counts[:, : seconds * rate].reshape(count, seconds, rate).transpose(1, 0, 2)
    path.write_bytes(head.encode("latin-1") + records.tobytes())
    return path


def aecg(path, sets, rate, patient="Doe"):
    """``sets`` are signals by the second at which they start."""
    parts = ""
    for second, signals in sets.items():
        parts += (
            '<component><sequenceSet><component><sequence><code code="TIME_ABSOLUTE"/><value>'
            f'<head value="200203021000{second:06.3f}"/><increment value="{1 / rate}" unit="s"/>'
            "</value></sequence></component>"
        )
        for name, values in signals.items():
            digits = " ".join(map(str, np.rint((values - 0.1) * 400).astype(int)))
            parts += (
                f'<component><sequence><code code="MDC_ECG_LEAD_{name.upper()}"/><value>'
                '<origin value="0.1" unit="mV"/><scale value="2.5" unit="uV"/>'
                f"<digits>{digits}</digits></value></sequence></component>"
            )
        parts += "</sequenceSet></component>"
    path.write_text(
        f'<?xml version="1.0"?><AnnotatedECG xmlns="urn:hl7-org:v3"><name>{patient}</name>'
        f'<component><series><code code="RHYTHM"/>{parts}</series></component></AnnotatedECG>'
    )
    return path


def labsystem(path, signals, rate):
    counts = np.rint(np.column_stack(list(signals.values())) * 32768 / 5).astype(int)
    lines = ["[Header]", "File Type: 1", f"Channels exported: {len(signals)}"]
    lines += [
        f"Samples per channel: {len(counts)}",
        "Start time: 10:00:00",
        f"Sample Rate: {rate}Hz",
    ]
    for number, name in enumerate(signals, 1):
        lines += [f"Channel #:   {number}", f"Label: {name}", "Range: 5mv ", "Low: .05Hz"]
    lines += ["", "[Data]", *(",".join(map(str, row)) for row in counts), ""]
    path.write_bytes("\r\n".join(lines).encode())
    return path


def workbook(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def legacy_checkpoint(path, points, cells, values, element="CG1"):
    """As legacy FEniCS's ``write_checkpoint``, with its unknowns in a shuffled order."""
    order = np.random.default_rng(0).permutation(values.size)
    numbers = np.argsort(order).reshape(values.shape)
    unknowns = numbers[cells].transpose(0, 2, 1) if len(values) == len(points) else numbers

    def item(array):
        shape = " ".join(map(str, array.shape))
        return f'<DataItem Dimensions="{shape}">{" ".join(map(str, array.ravel()))}</DataItem>'

    starts = np.arange(len(cells) + 1) * unknowns[0].size
    parts = unknowns, values.ravel()[order], starts, np.arange(len(cells))
    path.write_text(
        '<Xdmf><Domain><Grid GridType="Collection" CollectionType="Temporal"><Grid Name="f0_0">'
        f'<Topology TopologyType="Tetrahedron">{item(cells)}</Topology><Geometry>{item(points)}'
        '</Geometry><Time Value="0"/><Attribute ItemType="FiniteElementFunction" Name="f0" '
        f'ElementFamily="{element[:2]}" ElementDegree="{element[2]}" ElementCell="tetrahedron" '
        f'Center="Other">{"".join(item(part.reshape(-1, 1)) for part in parts)}</Attribute>'
        "</Grid></Grid></Domain></Xdmf>"
    )
    return path


# A program, as DOLFINx has an ADIOS2 of its own.
ADIOS = """
import sys, adios2, numpy
with adios2.Stream(sys.argv[2], "w") as stream:
    for name, values in numpy.load(sys.argv[1]).items():
        stream.write(name, values, values.shape, [0] * values.ndim, values.shape)
"""
