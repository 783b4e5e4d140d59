"""A mesh keeps its marks, and a map its times, in each form that their formats allow."""

import re
from functools import cache

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geasi_dolfinx as geasi
from geasi_dolfinx.io.meshes.fibres import cell_directions
from geasi_dolfinx.io.meshes.reading import read_mesh_file
from geasi_dolfinx.io.meshes.regions import cell_regions
from geasi_dolfinx.io.tables.maps import read_map, timed_rows
from geasi_dolfinx.notes import collect_warnings
from tests import shapes
from tests.io import writers

POINTS, CELLS = shapes.grid(3, 4, 40.0)
TIMES = 20 + np.linalg.norm(POINTS - 8, axis=1).round(2)
SHEET = shapes.grid(2, 4, 40.0)
SHEET = np.c_[SHEET[0], SHEET[0][:, 0] ** 2 / 40], SHEET[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("forms")


def grid_file(path, point_data=None, cell_data=None):
    by_cell = {name: [values] for name, values in (cell_data or {}).items()}
    meshio.write(path, meshio.Mesh(POINTS, [("tetra", CELLS)], point_data, by_cell))
    return path


def map_in(source, mesh):
    rows = read_map(str(source), read_mesh_file(mesh), 3, 1.0)
    timed = timed_rows(rows)
    return rows.points[timed], rows.times[timed]


@cache
def marks(folder, *form, **more):
    writers.gmsh_pair(folder / "m.msh", *form, **more)
    mesh = read_mesh_file(folder / "m.msh")
    surfaces = {
        name: sorted(mesh.points[rows].round(6).tolist()) for name, rows in mesh.surfaces.items()
    }
    return int((cell_regions(mesh) == 5).sum()), mesh.region_names, surfaces


@settings(max_examples=16)
@given(st.sampled_from([2.2, 4.1]), st.booleans(), st.integers(1, 3), st.booleans())
def test_gmsh(folder, version, binary, parts, parametric):
    found = marks(folder, version, binary, parts=parts, parametric=parametric)
    assert found == marks(folder, 4.1, False) and [*found[2]] == ["Endo"]


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_fibres_at_the_corners_of_cells(tmp_path, binary):
    writers.gmsh_pair(tmp_path / "m.msh", 4.1, binary, fibre=[0.6, 0.8, 0])
    fibres = cell_directions(read_mesh_file(tmp_path / "m.msh"))[0]
    np.testing.assert_allclose(np.abs(fibres @ [0.6, 0.8, 0]), 1)


@pytest.mark.parametrize("tag", [8, -8])
def test_a_facets_tag_may_be_negative(command, tmp_path, tag):
    floor = np.array([c[POINTS[c, 2] == 0] for c in CELLS if (POINTS[c, 2] == 0).sum() == 3])
    blocks = [("tetra", CELLS), ("triangle", floor), ("line", floor[:2, :2])]
    tags = [np.full(len(cells), own) for (_, cells), own in zip(blocks, [-6, tag, 0], strict=True)]
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(POINTS, blocks, cell_data={"cell_tags": tags}))
    output = command("inspect", tmp_path / "m.vtu")
    assert re.search(rf"surfaces +{tag} \(25 vertices", output)
    assert re.search("not used .*line", output)


@pytest.mark.parametrize("form", ["Ascii", "Binary", "Appended"])
def test_a_bit_array_is_a_surface(tmp_path, form):
    from vtkmodules.vtkCommonCore import vtkBitArray

    data, bits = writers.vtk_dataset(POINTS, CELLS), vtkBitArray()
    bits.SetName("endo")
    for height in POINTS[:, 2]:
        bits.InsertNextValue(int(height == 0))
    data.GetPointData().AddArray(bits)
    mesh = read_mesh_file(writers.by_vtk(tmp_path / "m.vtu", data, f"SetDataModeTo{form}"))
    np.testing.assert_array_equal(mesh.surfaces["endo"], np.flatnonzero(POINTS[:, 2] == 0))


def test_the_groups_of_an_obj_are_regions(tmp_path):
    points, faces = SHEET
    lines = [f"v {line}" for line in writers.lines_of(points)]
    for name, own in ("apex", faces[:5]), ("base", faces[5:20]), ("apex", faces[20:]):
        lines += [f"g {name}", *(f"f {line}" for line in writers.lines_of(own + 1))]
    (tmp_path / "m.obj").write_text("\n".join(lines))
    mesh = read_mesh_file(tmp_path / "m.obj")
    assert np.flatnonzero(cell_regions(mesh) == mesh.region_names["base"]).tolist() == [
        *range(5, 20)
    ]


@pytest.mark.parametrize("names", ["EML Scar", "ExtEML SCAR", "eml scar"])
def test_cartos_flags_in_any_case(tmp_path, names):
    (points, faces), path = SHEET, tmp_path / "m.mesh"
    writers.carto(path, points, faces, points[:, 0] + 1)
    flags = [f"{k} = 0 {int(k < 7)}" for k in range(len(points))]
    with path.open("a") as file:
        file.write("\n".join(["", "[VerticesAttributesSection]", f"; {names}", *flags]))
    assert [len(rows) for rows in read_mesh_file(path).surfaces.values()] == [7]


@pytest.mark.parametrize(
    "reference", ['Reference="XML">{}</DataItem>', 'Reference="{}"/>'], ids=["text", "attribute"]
)
def test_an_xdmf_reference_is_followed(tmp_path, reference):
    def item(name, array):
        rows, shape = " ".join(writers.lines_of(array)), " ".join(map(str, array.shape))
        return f'<DataItem Name="{name}" Dimensions="{shape}" Format="XML">{rows}</DataItem>'

    (tmp_path / "m.xdmf").write_text(
        f'<Xdmf><Domain><Grid><Topology TopologyType="Tetrahedron">{item("c", CELLS)}</Topology>'
        f"""<Geometry><DataItem {reference.format("/Xdmf/Domain/DataItem[@Name='p']")}</Geometry>"""
        f"</Grid>{item('p', POINTS)}</Domain></Xdmf>"
    )
    np.testing.assert_array_equal(read_mesh_file(tmp_path / "m.xdmf").points, POINTS)


def test_opencarps_bath_does_not_conduct(command, tmp_path):
    centres = POINTS[CELLS].mean(axis=1)
    is_muscle = (np.abs(centres[:, 0] - 20) > 10) | (centres[:, 1] > 30)
    writers.opencarp(tmp_path / "bath", POINTS, CELLS, np.outer(is_muscle, [1, 0, 0]))
    shapes.write_table(tmp_path / "sites.csv", "x,y,z,t", [[0, 0, 0, 0]])
    given = "--mesh", tmp_path / "bath.pts", "--sites", tmp_path / "sites.csv"
    assert "bath" in command("simulate", *given, "--velocity", 1, "--out", tmp_path / "out")
    heart = geasi.read_mesh(tmp_path / "bath.pts")
    solver = geasi.EikonalSolver(
        shapes.p1(heart.mesh), geasi.conduction_tensor(heart.f0, velocity=1)
    )
    by_command = meshio.read(tmp_path / "out/activation.vtu").point_data["activation_time"]
    by_call = shapes.in_input_order(solver.solve(geasi.Sites([[0, 0, 0]], [0])))
    across = np.flatnonzero((POINTS == [40, 0, 0]).all(axis=1))[0]
    way_round = 2 * np.hypot(10, 30) + 20
    np.testing.assert_allclose([by_command[across], by_call[across]], way_round, rtol=0.1)


def test_another_meshs_vertex_list_is_no_surface(tmp_path):
    for name in "heart", "Doe":
        writers.opencarp(tmp_path / name, POINTS, CELLS)
        (tmp_path / f"{name}.endo.vtx").write_text("3\nintra\n0\n1\n2\n")
    assert "Doe" not in str([*(found := read_mesh_file(tmp_path / "heart.pts").surfaces)])
    assert len(found) == 1


@pytest.mark.parametrize("form", ["mesh", "table"])
def test_what_resampling_has_masked_is_no_time(tmp_path, form):
    valid = POINTS[:, 0] < 35
    arrays = {"lat": TIMES * valid, "vtkValidPointMask": valid.astype("i1")}
    source = grid_file(tmp_path / "map.vtu", arrays)
    assert not read_mesh_file(source).surfaces
    if form == "table":
        header = "Points:0,Points:1,Points:2,lat,vtkValidPointMask"
        source = shapes.write_table(tmp_path / "map.csv", header, np.c_[POINTS, *arrays.values()])
    np.testing.assert_allclose(map_in(source, grid_file(tmp_path / "m.vtu"))[1], TIMES[valid])


def test_times_on_cells_stand_at_their_centres(tmp_path):
    mesh = grid_file(tmp_path / "m.vtu", cell_data={"activation_time": TIMES[CELLS].mean(axis=1)})
    for source in mesh, "activation_time":
        points, times = map_in(source, mesh)
        np.testing.assert_allclose(points, POINTS[CELLS].mean(axis=1))
        np.testing.assert_allclose(times, TIMES[CELLS].mean(axis=1))


@settings(max_examples=10)
@given(st.integers(2, 5), st.sampled_from([150, 500, 1000]), st.booleans())
def test_of_several_beats_the_first_is_taken(folder, beats, cycle, by_time):
    rows = np.vstack([np.c_[np.arange(len(TIMES)), TIMES + k * cycle] for k in range(beats)])
    np.savetxt(folder / "acts.dat", rows[np.argsort(rows[:, int(by_time)])], "%d\t%.2f")
    with collect_warnings() as notes:
        times = map_in(folder / "acts.dat", grid_file(folder / "m.vtu"))[1]
    np.testing.assert_allclose(np.sort(times), np.sort(TIMES))
    assert "several beats" in " ".join(notes)


def test_inspect_reads_times_by_vertex(command, tmp_path):
    np.savetxt(tmp_path / "acts.dat", np.c_[np.arange(len(TIMES)), TIMES], "%d\t%.2f")
    output = command("inspect", tmp_path / "acts.dat", grid_file(tmp_path / "m.vtu"))
    assert f"{len(TIMES)}, from {TIMES.min():g}" in output


@settings(max_examples=20)
@given(st.lists(st.text('ab ,;"\n', max_size=8), min_size=20, max_size=20), st.sampled_from(",;\t"))
def test_a_quoted_cell_may_hold_anything(folder, remarks, delimiter):
    rows = [[*POINTS[k], TIMES[k], '"' + r.replace('"', '""') + '"'] for k, r in enumerate(remarks)]
    lines = [delimiter.join(map(str, row)) for row in [[*"xyzt", "remark"], *rows]]
    (folder / "map.csv").write_text("\n".join(lines))
    np.testing.assert_allclose(
        map_in(folder / "map.csv", grid_file(folder / "m.vtu"))[1], TIMES[:20]
    )
