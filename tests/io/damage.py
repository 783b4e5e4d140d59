"""Small valid files of every format, to be damaged. As a program, it fuzzes their readers:

python -m tests.io.damage SECONDS [NAME ...]
"""

import contextlib
import importlib.util
import logging
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
from dolfinx.io import vtkhdf
from scipy.io import savemat

from geasi_dolfinx import InputError
from geasi_dolfinx.cli.descriptions import Survey
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.io.meshes.fibres import cell_directions
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.results.checkpoint import read_checkpoint
from geasi_dolfinx.io.tables.maps import read_map
from geasi_dolfinx.io.tables.paced import read_paced
from geasi_dolfinx.io.tables.points import read_sites
from tests import shapes
from tests.io import writers
from tests.io.test_tables import CLEAN, EUROPEAN

TABLES = {
    "map.csv": CLEAN,
    "european.csv": EUROPEAN,
    "electrodes.csv": "name,x,y,z\nLA,1,2,3\nRA,4,5,6\n",
    "ecg.csv": "t (ms),I,II\n0,0.1,0.2\n1,0.3,0.1\n2,0,0\n",
    "m_car.txt": "VERSION_5_0 m\n" + "P 0 1 0 1.5 2 3 0 0 0 1 1 20 100 0\n" * 2,
    "pairs.csv": "node,Time,LAT Uni\n1,1,30\n2,2,10\n5,3,20\nEOF\n",
    "fibres.csv": "id,fx,fy,fz\n" + "".join(f"{k},1,0,0\n" for k in range(6)),
    "ras.csv": "label,r,a,s,defined\nLA,1,2,3,1\nRA,4,5,6,0\n",
    "p.fcsv": "# CoordinateSystem = 0\n1,1,2,3,0,0,0,1,1,1,0,LA,,,2,0\n",
    "p.mrk.json": '{"markups": [{"controlPoints": [{"label": "LA", "position": [1, 2, 3]}]}]}',
    "m.pvtu": '<VTKFile><P><Piece Source="m.vtu"/><Piece Source="raw.vtu"/></P></VTKFile>',
    "m.pvd": '<VTKFile><Collection><DataSet timestep="0" file="m.vtu"/>'
    '<DataSet timestep="1" file="raw.vtu"/></Collection></VTKFile>',
    "paced.csv": "ecg,x,y,z\necg.csv,1,2,3\nb 2.csv,4,5.5,6\n",
    "times.dat": "1.5\n-1\n3\n",
    "top.vtx": "2\nintra\n0\n1\n",
    "checkpoint.json": '{"format_version": 1, "inputs": {}, "journal": {"k": [{"stage": "s", '
    '"positions": [[1, 2]], "times": [0], "rmse": 1, "velocity_factor": 1}]}}',
}
MESHES = (
    "m.pts m.elem m.lon c.mesh p.vtk m.vtu raw.vtu zip.vtu s.vtp m.vtk m.xdmf m.mesh t.node t.ele"
)
MESHES += " s.stl s.ply text.ply s.obj h.tri f.fac f.pts hex.vtu legacy.xdmf"
NAMES = [*TABLES, *MESHES.split(), "e.xml", "e.edf", "aecg.xml", "bard.txt", "e.xlsx"]
# Each takes a process, so only the fuzzing run damages them.
SLOW = ["g.mat", "ts.mat", "m.vtkhdf", "int.vtk", "sheet1.xml", "folder/markers.json"]
GMSH = {f"g{version}{binary}.msh": (version, binary) for version in (2.2, 4.1) for binary in (0, 1)}
SHEET = "xl/worksheets/sheet1.xml"
JUNK = [
    b"",
    b"\n",
    b"-",
    b"nan",
    b"1e999",
    b"999999999",
    b"9" * 30,
    b'"',
    b",",
    b" ",
    b"\0",
    b"\xff",
    b"0",
    b".",
]


def write_samples(folder):
    for name, text in TABLES.items():
        (folder / name).write_text(text)
    (points, cells), (ball, triangles) = shapes.grid(3, 1, 50.0), shapes.sphere(8, 30)
    writers.opencarp(folder / "m.pts", points, cells, np.ones((6, 3)))
    writers.carto(folder / "c.mesh", ball.round(1), triangles, np.arange(8))
    writers.polydata(folder / "p.vtk", ball.round(1), triangles)
    solid = meshio.Mesh(points, [("tetra", cells)], cell_data={"fiber": [np.ones((6, 3))]})
    solid.write(folder / "m.vtu", binary=False)
    solid.write(folder / "m.vtk")
    (folder / "m.xdmf").write_text(
        '<Xdmf><Domain><Grid><Geometry><DataItem Dimensions="4 3">0 0 0 50 0 0 0 50 0 0 0 50'
        '</DataItem></Geometry><Topology TopologyType="Mixed"><DataItem Dimensions="9">'
        '6 0 1 2 3 4 0 1 2</DataItem></Topology><Attribute Name="tag" Center="Cell">'
        '<DataItem Dimensions="2">1 2</DataItem></Attribute></Grid></Domain></Xdmf>'
    )
    for suffix in "stl", "obj":
        meshio.Mesh(ball, [("triangle", triangles)]).write(folder / f"s.{suffix}")
    grid = writers.vtk_dataset(points, cells, {"lat": points[:, 0]}, {"fiber": np.ones((6, 3))})
    writers.by_vtk(folder / "raw.vtu", grid, "EncodeAppendedDataOff", "SetCompressorTypeToNone")
    writers.by_vtk(folder / "zip.vtu", grid, "SetDataModeToBinary")
    writers.by_vtk(
        folder / "s.vtp",
        writers.vtk_dataset(ball.round(), triangles, surface=True),
        "SetDataModeToAscii",
    )
    writers.ecgsim(folder / "h.tri", ball.round(), triangles)
    np.savetxt(folder / "f.pts", ball, "%.1f")
    np.savetxt(folder / "f.fac", triangles + 1, "%d")
    savemat(folder / "g.mat", {"geom": {"pts": ball.T, "fac": triangles.T + 1}})
    writers.matlab_hdf5(folder / "ts.mat", {"ts": {"potvals": np.tri(9, 30), "fs": 500.0}})
    writers.medit(folder / "m.mesh", points, cells, np.arange(6))
    writers.tetgen(folder / "t.node", points, cells, np.arange(6))
    for name, order in ("s.ply", "<"), ("text.ply", ""):
        writers.ply(folder / name, ball.round(), triangles.tolist(), np.arange(8), order)
    beat = np.exp(-(((np.arange(300) % 150 - 70) / 6) ** 2))
    writers.muse(folder / "e.xml", {"I": beat, "II": np.roll(beat, 2)}, 200)
    writers.edf(folder / "e.edf", {"I": beat, "II": np.roll(beat, 2)}, 200)
    writers.aecg(folder / "aecg.xml", {0: {"I": beat[60:80]}, 0.05: {"II": beat[62:82]}}, 200)
    writers.labsystem(folder / "bard.txt", {"I": beat[60:80], "II": beat[62:82]}, 200)
    writers.workbook(folder / "e.xlsx", map=[[*"xyzt"], [1, 2, 3, 4], [5, 6, 7.5, None]])
    with zipfile.ZipFile(folder / "e.xlsx") as book:
        (folder / "sheet1.xml").write_bytes(book.read(SHEET))
    writers.legacy_checkpoint(folder / "legacy.xdmf", points, cells, points.round() + 1)
    brick = 50 * np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
    meshio.Mesh(1.0 * brick, [("hexahedron", [range(8)])]).write(folder / "hex.vtu", binary=False)
    tagged = meshio.Mesh(points, [("tetra", cells)], cell_data={"ID": [np.ones(6, "i4")]})
    tagged.write(folder / "int.vtk")
    vtkhdf.write_mesh(folder / "m.vtkhdf", create_mesh(MPI.COMM_SELF, points, cells))
    (folder / "folder").mkdir()
    shutil.copy(folder / "m.xdmf", folder / "folder" / "mesh.xdmf")
    (folder / "folder" / "markers.json").write_text('{"ENDO": [2, 2], "WALL": [1, 3]}')
    if importlib.util.find_spec("pydicom"):
        writers.dicom(folder / "e.dcm", {"I": beat[60:80], "II": beat[62:82]}, 200)
    for name, options in GMSH.items() if importlib.util.find_spec("gmsh") else ():
        writers.gmsh_pair(folder / name, *options)
    return folder


def read(path):
    if path.name == "sheet1.xml":  # Damage to a workbook itself seldom gets past the zip's check.
        book = path.with_name("repacked.xlsx")
        with zipfile.ZipFile(path.with_name("e.xlsx")) as old, zipfile.ZipFile(book, "w") as new:
            for name in old.namelist():
                new.writestr(name, path.read_bytes() if name == SHEET else old.read(name))
        path = book
    if path.name == "markers.json":
        path = path.parent
    if path.name == "paced.csv":
        return read_paced(path, 3, 1.0, None)
    if path.name == "fibres.csv":
        return cell_directions(read_mesh_file(path.with_name("raw.vtu")), path)
    if path.name == "pairs.csv":
        return read_map(str(path), read_mesh_file(path.with_name("raw.vtu")), 3, 1.0)
    if path.name == "checkpoint.json":
        return read_checkpoint(path)
    if path.name == "european.csv":
        return read_sites(path, 3, 1.0)
    return Survey("mm", None).describe(path)


def read_damaged(path, content):
    """A result or an ``InputError``; anything else is raised."""
    original = path.read_bytes()
    path.write_bytes(content)
    try:
        with contextlib.suppress(InputError):
            assert read(path)
    finally:
        path.write_bytes(original)


def _damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        words = list(re.finditer(rb"[\w.]+|\n.*", content))
        start = rng.randrange(len(content) + 1)
        span = (
            rng.choice(words).span()
            if words and rng.random() < 0.6
            else (start, start + rng.choice([0, 1, 4, 40, 10**6]))
        )
        other = rng.choice(words)[0] if words else b""
        new = rng.choice(
            [
                rng.choice(JUNK),
                rng.randbytes(span[1] - span[0] & 7),
                other,
                b"%d" % rng.randint(-2, 12),
            ]
        )
        content = content[: span[0]] + new + content[span[1] :]
    return content


def _fuzz(seconds, names):
    def too_slow(*_):
        raise SystemError("too slow")

    folder, rng, seen, count = write_samples(Path(tempfile.mkdtemp())), random.Random(), set(), 0
    names = names or [name for name in (*NAMES, *GMSH, *SLOW, "e.dcm") if read(folder / name)]
    resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))
    signal.signal(signal.SIGALRM, too_slow)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        name, count = rng.choice(names), count + 1
        content = _damaged((folder / name).read_bytes(), rng)
        signal.alarm(30)
        try:
            read_damaged(folder / name, content)
        except Exception as error:
            frames = [
                f
                for f in traceback.extract_tb(error.__traceback__)
                if "geasi_dolfinx" in f.filename
            ]
            if (place := (*frames[-1][:2], type(error))) not in seen:
                seen.add(place)
                (kept := folder / f"{len(seen)}-{Path(name).name}").write_bytes(content)
                print(kept, *place[:2], repr(error)[:150], flush=True)
    print(f"{count} files, {len(seen)} failures")
    return len(seen)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", RuntimeWarning)
    sys.exit(_fuzz(float(sys.argv[1]), sys.argv[2:]) > 0)
