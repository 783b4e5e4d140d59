"""Any damaged file ends in a result or an InputError: never another exception, never a hang."""

import contextlib
import importlib.util

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geasi_dolfinx import InputError
from geasi_dolfinx.cli.descriptions import Survey
from geasi_dolfinx.io.results.checkpoint import read_checkpoint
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
    "times.dat": "1.5\n-1\n3\n",
    "top.vtx": "2\nintra\n0\n1\n",
    "checkpoint.json": '{"format_version": 1, "inputs": {}, "journal": {"k": [{"stage": "s", '
    '"positions": [[1, 2]], "times": [0], "rmse": 1, "velocity_factor": 1}]}}',
}
MESHES = [
    "m.pts",
    "m.elem",
    "m.lon",
    "c.mesh",
    "p.vtk",
    "m.vtu",
    "m.vtk",
    "m.xdmf",
    "s.stl",
    "s.ply",
    "s.obj",
]
GMSH = {f"g{version}{binary}.msh": (version, binary) for version in (2.2, 4.1) for binary in (0, 1)}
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
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 3, 40, 10**6]),
        st.sampled_from(JUNK) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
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
    for suffix in "stl", "ply", "obj":
        meshio.Mesh(ball, [("triangle", triangles)]).write(folder / f"s.{suffix}")
    for name, options in GMSH.items() if importlib.util.find_spec("gmsh") else ():
        writers.gmsh_pair(folder / name, *options)
    return folder


def read(path):
    if path.suffix == ".json":
        return read_checkpoint(path)
    if path.name == "european.csv":
        return read_sites(path, 3, 1.0)
    return Survey("mm").describe(path)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [*TABLES, *MESHES, *GMSH])
@settings(max_examples=100)
@given(edits=EDITS)
def test_damage_is_survived(folder, name, edits):
    path = folder / name
    if not path.exists():
        pytest.skip("needs gmsh")
    original = content = path.read_bytes()
    for place, removed, inserted in edits:
        at = int(place * len(content))
        content = content[:at] + inserted + content[at + removed :]
    path.write_bytes(content)
    try:
        with contextlib.suppress(InputError):
            assert read(path)
    finally:
        path.write_bytes(original)


@pytest.mark.parametrize("name", [*TABLES, *MESHES])
def test_the_undamaged_files_are_read(folder, name):
    assert read(folder / name)
