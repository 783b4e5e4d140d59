"""Ordinary files that are easily misread."""

import base64
import json
import subprocess
import sys
import zlib
from pathlib import Path

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.io.meshes.fibres import cell_directions
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.meshes.regions import cell_regions
from tests import shapes
from tests.io import writers

POINTS, CELLS = shapes.grid(3, 4, 48.0)
CENTRES = POINTS[CELLS].mean(axis=1)
TAGS = 1 + (CENTRES[:, 0] > 24)


def fibre_at(x):
    return np.c_[np.cos(x[:, 2] / 30), np.sin(x[:, 2] / 30), x[:, 0] / 100]


@pytest.fixture
def heart(tmp_path):
    return writers.by_vtk(tmp_path / "heart.vtu", writers.vtk_dataset(POINTS, CELLS))


def test_pieces_from_two_ranks_are_joined_without_their_ghosts(launch, tmp_path):
    done = launch(
        Path(__file__).parents[1] / "programs/write_pieces.py", tmp_path / "m.pvd", ranks=2
    )
    assert done.returncode == 0, done.stderr
    for path in tmp_path / "m.pvd", *tmp_path.glob("*.pvtu"):
        mesh = read_mesh_file(path)
        assert (len(mesh.points), len(mesh.cells)) == (64, 162) and not mesh.surfaces
        np.testing.assert_allclose(mesh.cell_data["centre"], mesh.points[mesh.cells].mean(axis=1))


def test_pieces_in_one_file_are_all_kept(tmp_path):
    texts = []
    for part in np.array_split(CELLS, 3):
        data = writers.vtk_dataset(
            *shapes.compact(POINTS, part), cell_data={"x": POINTS[part[:, 0], 0]}
        )
        texts.append(writers.by_vtk(tmp_path / "m.vtu", data, "SetDataModeToBinary").read_text())
    pieces = [text[text.index("<Piece") : text.index("</Unstr")] for text in texts]
    (tmp_path / "m.vtu").write_text(texts[0].replace(pieces[0], "".join(pieces)))
    mesh = read_mesh_file(tmp_path / "m.vtu")
    assert len(mesh.points) == len(POINTS)
    np.testing.assert_array_equal(mesh.points[mesh.cells], POINTS[CELLS])
    np.testing.assert_array_equal(mesh.cell_data["x"], POINTS[CELLS[:, 0], 0])


@pytest.mark.parametrize(
    "kind", ["cells", "cloud in m", "finer", "table", "bare table", "numbered"]
)
def test_fibres_go_by_place_or_name(heart, tmp_path, kind):
    order, true = np.random.default_rng(0).permutation(len(CELLS)), fibre_at(CENTRES)
    path = tmp_path / ("f.csv" if "table" in kind or kind == "numbered" else "f.vtu")
    if kind == "cells":
        writers.by_vtk(
            path, writers.vtk_dataset(POINTS, CELLS[order], cell_data={"f0": true[order]})
        )
    elif kind == "cloud in m":
        cloud = writers.vtk_dataset(
            CENTRES[order] / 1000, CELLS[:0], {"fibre": true[order]}, surface=True
        )
        path = writers.by_vtk(tmp_path / "f.vtp", cloud)
    elif kind == "finer":
        points, cells = shapes.grid(3, 13, 48.0)
        meshio.Mesh(points, [("tetra", cells)], {"fiber": fibre_at(points)}).write(path)
    elif kind == "table":
        shapes.write_table(
            path,
            "fiber:2,fiber:1,fiber:0,Points:0,Points:1,Points:2",
            np.c_[true[:, ::-1], CENTRES][order],
        )
    elif kind == "numbered":
        shapes.write_table(
            path,
            "f_z,cell,f_x,f_y",
            np.c_[true[:, 2], 1 + np.arange(len(true)), true[:, :2]][order],
        )
    else:
        shapes.write_table(path, "", np.c_[CENTRES, true][order])
    (found,) = cell_directions(read_mesh_file(heart), path)
    assert np.linalg.norm(np.cross(found, true), axis=1).max() < (0.1 if kind == "finer" else 1e-5)


def test_fibres_of_another_heart_are_refused(heart, tmp_path):
    path = shapes.write_table(
        tmp_path / "f.csv", "x,y,z,fx,fy,fz", np.c_[CENTRES + 90, fibre_at(CENTRES)]
    )
    with pytest.raises(geasi.InputError, match="not on the mesh"):
        cell_directions(read_mesh_file(heart), path)


def test_gaps_in_a_fibre_table_are_named(heart, tmp_path, caplog):
    path = tmp_path / "f.csv"
    path.write_text("cell,fx,fy\n" + "".join(f"{c},1,0\n" for c in range(len(CELLS))))
    cell_directions(read_mesh_file(heart), path)
    assert "f.csv has directions with no z" in caplog.text
    path.write_text("x,y,z,fx,fy,fz\n1,1,1,1,0,0\n1,n/a,1,1,0,0\n")
    with pytest.raises(geasi.InputError, match="line 3, column 'y'"):
        cell_directions(read_mesh_file(heart), path)


def test_one_of_two_meshes_is_chosen_with_its_own_tags(command, tmp_path):
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "two.xdmf", "w") as file:
        for name, size, tag in ("lv", 2, 5), ("body", 3, 8):
            mesh = create_mesh(MPI.COMM_SELF, *shapes.grid(3, size, 30.0 * size))
            mesh.name = name
            file.write_mesh(mesh)
            mesh.topology.create_connectivity(3, 3)
            tags = dolfinx.mesh.meshtags(mesh, 3, np.arange(6 * size**3, dtype="i4"), tag)
            tags.name = f"of_{name}"
            file.write_meshtags(tags, mesh.geometry)
    assert "'lv' and 'body'" in command("inspect", tmp_path / "two.xdmf", status=2)
    for name, count, tag in ("lv", 48, 5), ("body", 162, 8):
        assert (
            geasi.read_mesh(tmp_path / f"two.xdmf:{name}").regions.values.tolist() == [tag] * count
        )


def test_carto_leaves_out_every_negative_group(tmp_path):
    points, triangles = shapes.sphere(30, 30)
    writers.carto(path := tmp_path / "c.mesh", points, triangles, np.zeros(30))
    path.write_bytes(path.read_bytes().replace(b"-1000000", b"-7"))
    np.testing.assert_array_equal(read_mesh_file(path).cells, triangles)


def test_cartos_flags_may_be_absent_but_not_partial(tmp_path):
    points, triangles = shapes.sphere(30, 30)
    writers.carto(path := tmp_path / "c.mesh", points, triangles, np.zeros(30))
    heading = b"\n[VerticesAttributesSection]\n; Scar EML\n; Scar=1: a vertex in scar\n"
    path.write_bytes(path.read_bytes() + heading)
    mesh = read_mesh_file(path)
    assert len(mesh.points) == 30 and not mesh.surfaces and "Scar" not in mesh.point_data
    path.write_bytes(path.read_bytes() + b"0 = 1 0\n")
    with pytest.raises(geasi.InputError, match="should have 30 rows"):
        read_mesh_file(path)


@pytest.mark.parametrize("name", ["m.mesh", "m.node", "m.ele"])
def test_medit_and_tetgen(tmp_path, name):
    writers.medit(tmp_path / "m.mesh", POINTS, CELLS, TAGS)
    writers.tetgen(tmp_path / "m.node", POINTS, CELLS, TAGS, first=int(name == "m.ele"))
    mesh = read_mesh_file(tmp_path / name)
    np.testing.assert_equal((mesh.points, mesh.cells, cell_regions(mesh)), (POINTS, CELLS, TAGS))
    assert mesh.surfaces["7"].tolist() == sorted(CELLS[0, :3])


@pytest.mark.parametrize("order", ["", "<", ">", "obj"])
def test_faces_of_any_size(tmp_path, order):
    points = np.array([[0, 0, 0], [40, 0, 0], [40, 40, 0], [0, 40, 0], [20, 60, 5.0]])
    if order == "obj":
        lines = [f"v {line} 1 0 0" for line in writers.lines_of(points)]
        (path := tmp_path / "s.obj").write_text(
            "\n".join([*lines, "vn 0 0 1", "f 4//1 3//1 -1//1", "f 1 2 \\", "3 4", "l 1 2"])
        )
    else:
        writers.ply(
            path := tmp_path / "s.ply", points, [[3, 2, 4], [0, 1, 2, 3]], np.arange(5), order
        )
    mesh = read_mesh_file(path)
    np.testing.assert_equal(
        (mesh.points, mesh.cells), (points, np.array([[3, 2, 4], [0, 1, 2], [0, 2, 3]]))
    )
    assert order == "obj" or (mesh.point_data["lat"].tolist(), mesh.space) == (
        [0, 1, 2, 3, 4],
        "RAS",
    )


@pytest.mark.parametrize("suffix", [".vtp", ".vtu", ".vtk"])
def test_slicers_points_go_into_the_models_frame(tmp_path, caplog, suffix):
    from vtkmodules.vtkCommonCore import vtkStringArray

    data, space = (
        writers.vtk_dataset(*shapes.sphere(30, 30), surface=suffix == ".vtp"),
        vtkStringArray(),
    )
    space.SetName("SPACE")
    space.InsertNextValue("RAS")
    data.GetFieldData().AddArray(space)
    mesh = geasi.read_mesh(writers.by_vtk(tmp_path / f"m{suffix}", data))
    points = [
        {"label": "LA", "position": [1, 2, 3]},
        {"label": "RA", "positionStatus": "undefined"},
    ]
    texts = {
        "e.mrk.json": json.dumps(
            {"markups": [{"coordinateSystem": "LPS", "controlPoints": points}]}
        ),
        "e.fcsv": '# CoordinateSystem = 1\n1,1,2,3,0,0,0,1,1,1,0,LA,"a, b",,2,0\n'
        "2,0,0,0,0,0,0,1,1,1,0,RA,,,0,0",
        "lps.csv": "S;P;L;Label\n3;2;1;LA",
        "ras.csv": "label,r,a,s\nLA,-1,-2,3",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
        np.testing.assert_equal(
            geasi.read_electrodes(tmp_path / name, mesh), {"LA": np.array([-1, -2, 3])}
        )
    assert caplog.text.count("changed sign") == 3 and caplog.text.count("never placed") == 2


@pytest.mark.parametrize("promised", [48, 10**8])
def test_an_array_is_not_unpacked_beyond_what_the_file_declares(tmp_path, promised):
    packed = zlib.compress(bytes(10**7))
    head = np.array([1, promised, 0, len(packed)], "<u4")
    (tmp_path / "m.vtu").write_bytes(
        b'<VTKFile type="UnstructuredGrid" compressor="vtkZLibDataCompressor"><UnstructuredGrid>'
        b'<Piece NumberOfPoints="4" NumberOfCells="1"><Points><DataArray type="Float32"'
        b' format="binary" NumberOfComponents="3">%s</DataArray></Points>'
        b"</Piece></UnstructuredGrid></VTKFile>"
        % (base64.b64encode(head) + base64.b64encode(packed))
    )
    with pytest.raises(geasi.InputError, match="larger than the file declares"):
        read_mesh_file(tmp_path / "m.vtu")


@pytest.mark.parametrize(
    ("declared", "reason"),
    [
        (4, "larger than the file declares"),
        (9 * 10**7, "all but empty"),
        (2 * 10**8, "limit of 100,000,000"),
    ],
)
def test_a_dataset_is_not_loaded_beyond_what_the_file_declares(tmp_path, declared, reason):
    program = (
        "import h5py; h5py.File('m.h5', 'w').create_dataset('x', (9 * 10**7, 3), 'f4', chunks=True)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    item = f'<DataItem Dimensions="{declared} 3" Format="HDF">m.h5:/x</DataItem>'
    (tmp_path / "m.xdmf").write_text(f"<Xdmf><Grid><Geometry>{item}</Geometry></Grid></Xdmf>")
    with pytest.raises(geasi.InputError, match=reason):
        read_mesh_file(tmp_path / "m.xdmf")


@pytest.mark.parametrize(
    ("crosses", "said"),
    [(True, "cross the wall, so the second"), (False, "lie in the wall, so the third")],
)
def test_sheets_are_described(command, files, tmp_path, crosses, said):
    mesh = shapes.ventricle()
    radial, fibres = mesh.points[mesh.cells[0].data].mean(axis=1), mesh.cell_data["fiber"]
    data = {"fiber": fibres, "sheet": [radial if crosses else np.cross(radial, fibres[0])]}
    meshio.Mesh(mesh.points, mesh.cells, cell_data=data).write(path := tmp_path / "m.vtu")
    assert said in command("inspect", path)
    output = command("simulate", "--mesh", path, "--sites", files.sites, "--out", tmp_path / "out")
    assert f"{said} velocity, {0.4 if crosses else 0.2} mm/ms" in output


def test_a_torso_in_single_precision(files):
    leads, found = geasi.Leads(["Z"], {"a": (0, 0, 80), "b": (0, 0, -80)}, [[1, -1]]), []
    for kind in np.float32, np.float64:
        torso = dolfinx.mesh.create_box(MPI.COMM_WORLD, [[-80] * 3, [80] * 3], [8] * 3, dtype=kind)
        tags = dolfinx.mesh.meshtags(torso, 3, np.arange(100, dtype="i4"), 1)
        fields = geasi.lead_fields(
            torso, leads, heart=files.solver, regions=tags, conductivity={1: 0.05}
        )
        ecg = geasi.ECGModel(files.solver, fields).simulate(
            geasi.Wave(files.solver, files.true), [30, 50]
        )
        found.append(ecg.signals["Z"])
    np.testing.assert_allclose(*found, rtol=1e-4)
