"""What a file is, by its content before its name."""

import re
import zipfile
from pathlib import Path

from geasi_dolfinx.errors import InputError

TABLE = ".csv"
_HEAD = 8192  # Bytes.
_XML = rb"\s*(?:<[?!].*?)?"  # A declaration, comments or a document type may come first.
# How each format that we read begins, under the suffix of its reader.
_READ = {
    ".vtk": rb"\s*# vtk DataFile",
    ".vtu": _XML + rb"<VTKFile[^>]*\btype=.UnstructuredGrid",
    ".vtp": _XML + rb"<VTKFile[^>]*\btype=.PolyData",
    ".pvtu": _XML + rb"<VTKFile[^>]*\btype=.PUnstructuredGrid",
    ".pvtp": _XML + rb"<VTKFile[^>]*\btype=.PPolyData",
    ".pvd": _XML + rb"<VTKFile[^>]*\btype=.Collection",
    ".xdmf": _XML + rb"(?:<!DOCTYPE Xdmf|<Xdmf)",
    ".msh": rb"\s*\$(?:MeshFormat|Comments)",
    ".ply": rb"ply\s+format",
    ".stl": rb"\s*solid\b[^\n]*\s+facet",
    ".mesh": rb"(?:\s*#[^\n]*\n)*\s*(?:MeshVersionFormatted|#TriangulatedMesh)",
    ".mat": rb"MATLAB \d",
    ".vtkhdf": rb"\x89HDF.*VTKHDF",
    ".dcm": rb".{128}DICM",
    ".edf": rb"(?:0 {7}|\xffBIOSEMI).{160}\d\d.\d\d.\d\d\d\d.\d\d.\d\d",
    ".aecg": _XML + rb"<(?:\w+:)?AnnotatedECG",
    ".xml": _XML + rb"<(?:!DOCTYPE )?RestingECG",
    ".labsystem": rb"\s*\[Header\].*Channels exported",
    ".car": rb"VERSION_\d|P\s+\d+\s+\d+(?:[ \t]+\S+){11}",
    ".fcsv": rb"# Markups fiducial",
    ".json": rb'\s*\{.*"markups"',
}
_MESH_WAY = "Convert it to .vtu, with 'meshio convert' or ParaView."
_ECG_WAY = "Export the record as EDF, DICOM, HL7 aECG, or a table of t and the leads."
_TABLE_WAY = "Save it as .xlsx or CSV."
# Whole files that we do not read: how they begin, or else their suffix; what they are; the way out.
_FOREIGN = [
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "", "compressed", "Unpack it."),
    (rb"PK.*opendocument\.spreadsheet", "", "an OpenDocument workbook", _TABLE_WAY),
    (rb"PK.{28}\w*\.npy|\x93NUMPY", "", "a NumPy file", "Save it with numpy.savetxt, or meshio."),
    (
        rb"PK\x03\x04",
        "",
        "a zip archive, or a workbook that is cut short",
        "Unpack it, or save it again.",
    ),
    (rb"\xd0\xcf\x11\xe0", "", "an old or a locked Excel workbook", _TABLE_WAY),
    (rb"PAR1\x15|ARROW1\0", "", "a Parquet or Arrow table", _TABLE_WAY),
    (rb"\x80[\x02-\x05]", ".pkl .pickle", "a Python pickle, which is never run", _TABLE_WAY),
    (rb"%PDF-", "", "a PDF document", _ECG_WAY),
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a", "", "a picture", _ECG_WAY),
    (rb"\x89HDF", "", "an HDF5 file", "Give the .xdmf that goes with it, or convert it to .vtu."),
    (rb"CDF[\x01\x02\x05]", ".exo .e", "an Exodus or NetCDF file", _MESH_WAY),
    (_XML + rb"<dolfin", "", "a legacy FEniCS XML file", _MESH_WAY),
    (
        _XML + rb"<VTKFile[^>]*\btype=.P?(?:Image|Structured|Rectilinear|vtk)",
        "",
        "a VTK image, structured grid or set of blocks",
        "Save it as an unstructured grid, .vtu, with ParaView.",
    ),
    (rb"MFEM (?:NC |NURBS )?mesh", "", "an MFEM mesh", "Save it as .vtk from MFEM."),
    (rb"(?i)\s*(?:\*\*[^\n]*\n\s*)*\*(?:heading|node)", ".inp", "an Abaqus input file", _MESH_WAY),
    (rb"\s*(?:#[^\n]*\n\s*)*mesh3d", ".vol", "a Netgen mesh", _MESH_WAY),
    (rb"C?OFF\s", ".off", "an OFF surface", _MESH_WAY),
    (rb'\(\d+ ["(]', "", "an Ansys Fluent mesh", _MESH_WAY),
    (rb"\$NOD\s", "", "a Gmsh mesh of format 1", "Save it as format 4.1."),
    (rb"(?!)", ".meshb", "a binary Medit mesh", _MESH_WAY),
    (rb"(?!)", ".bpts .belem .blon", "a binary openCARP file", "Convert it to text with meshtool."),
    (rb"x:\d+ +y:\d+", ".igb", "an openCARP IGB file", "Extract it as .dat with igbextract."),
    (rb"ISO-10303", ".geo", "a geometry, and not yet a mesh", "Mesh it with Gmsh."),
    (
        rb"NRRD000|.{344}n[+i]1\0",
        "",
        "a medical image",
        "Export its surface as STL, for 'geasi prepare'.",
    ),
    (rb".{16}SCPECG", ".scp", "an SCP-ECG record", _ECG_WAY),
    (rb"ISHNE1", "", "an ISHNE Holter record", _ECG_WAY),
    (_XML + rb"<restingecgdata", "", "a Philips ECG in XML", _ECG_WAY),
    (_XML + rb"<CardiologyXML", "", "a GE CardioSoft ECG in XML", _ECG_WAY),
    (rb"@ ?MFR ", ".mwf", "an MFER record", _ECG_WAY),
]
_ENSITE = rb"\s*(?:Export File Version|St\.? Jude Medical|Export Data Element)"
_PRUCKA = rb"(?is).*Number of Channel.*Sampling Rate"  # In the .inf beside the samples.
_NUMBERS = re.compile(rb"(?:[^\d\n<>]{0,60}[-+]?[\d.]+(?:e[-+]?\d+)?\"? *[,;\t]){2}[^\n<>]*")


def format_of(path: Path) -> str:
    """The suffix that a file should have. It is the one that it has, if nothing tells better."""
    head = _head(path)
    suffix = path.suffix.lower()
    if found := _signed(head):
        return found
    if head.startswith(b"PK") and _is_workbook(path):
        return ".xlsx"
    promises_more = suffix in (*_READ, ".xlsx", ".hea") and suffix != ".fcsv"
    return TABLE if promises_more and _is_table(head) else suffix


def refuse_foreign(path: Path) -> None:
    """Name a file's format and the way out, if it is a known one that we do not read."""
    head = _head(path)
    suffix = path.suffix.lower()
    if re.match(_ENSITE, head):
        raise InputError(
            f"{path} is an export of Abbott's EnSite, which cannot be read here. For a map, save "
            "'surface x', 'surface y', 'surface z' and LAT of the utilized rows as x,y,z,t."
        )
    is_bare = suffix == ".txt" and not re.match(rb"(?s).{0,300}[A-Za-z]{2}", head)
    if (is_bare or suffix == ".inf") and re.match(_PRUCKA, _head(path.with_suffix(".inf"))):
        raise InputError(
            f"{path} is an export of GE CardioLab (Prucka), which cannot be read here. Head the "
            "samples with the channels' labels from its .inf, and give the rate as --rate."
        )
    if not head or _signed(head) or suffix == ".vtkhdf" or _is_table(head):
        return
    for start, suffixes, name, way_out in _FOREIGN:
        if re.match(start, head, re.DOTALL) or suffix in suffixes.split():
            if head.startswith(b"PK") and _is_workbook(path):
                raise InputError(f"{path} is an Excel workbook. Give it where a table is wanted.")
            raise InputError(f"{path} is {name}, which cannot be read here. {way_out}")


def refuse_other_kind(path: Path) -> None:
    """Refuse, in place of a table, a file of one of the formats that we read."""
    if found := _signed(_head(path)):
        raise InputError(
            f"{path} is no table, but of the format {found[1:].upper()}. 'geasi inspect' says "
            "what it holds; give it to the option for that."
        )


def _signed(head: bytes) -> str | None:
    return next((s for s, start in _READ.items() if re.match(start, head, re.DOTALL)), None)


def _is_table(head: bytes) -> bool:
    lines = head.splitlines()[:-1]
    # Abaqus's rows are numbers and commas too, as are those of some XML.
    is_other = head.lstrip().startswith((b"*", b"<"))
    rows = sum(bool(_NUMBERS.fullmatch(line[:400])) for line in lines)
    return rows > len(lines) / 2 and not is_other


def _head(path: Path) -> bytes:
    """With no byte order mark; UTF-16 is narrowed."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except OSError:
        return b""  # The reader says why.
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return head.decode("utf-16", "ignore").encode()
    return head.removeprefix(b"\xef\xbb\xbf")


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
