"""A user's own marks and mesh: in a fit, in a stored result, and when that is loaded again."""

import dolfinx
import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.geometry.compat import create_mesh, require_own_tags
from tests import shapes
from tests.programs import own_mesh


def tagged(mesh, points, on):
    """The boundary facets all of whose corners are among these points, with the tag 7."""
    known = {tuple(point) for point in points[on].round(6)}
    facets = dolfinx.mesh.locate_entities_boundary(
        mesh, mesh.topology.dim - 1, lambda x: np.array([tuple(p) in known for p in x.T.round(6)])
    )
    return dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, facets, 7), 7


@pytest.fixture(scope="module")
def ventricle():
    file = shapes.ventricle()
    mesh = create_mesh(shapes.COMM, file.points, file.cells[0].data)
    marks = {name: tagged(mesh, file.points, on > 0) for name, on in file.point_data.items()}
    return shapes.p1(mesh), marks


def test_a_named_surface_holds_the_sites_and_is_stored(ventricle, files, tmp_path):
    V, marks = ventricle
    names = {"LV & RV": marks["endo"], "épi": marks["epi"], "site": marks["epi"]}
    solver = geasi.EikonalSolver(V, 0.3, surfaces=names)
    times = geasi.Wave(solver, files.true[0]).at(files.points)
    data, options = geasi.ActivationMap(files.points, times), {"sites": 1, "tissue": "given"}
    result = geasi.fit(solver, data, on="lv & rv", **options)
    by_tags = geasi.fit(solver, data, on=marks["endo"], **options)
    np.testing.assert_allclose(result.sites.positions, by_tags.sites.positions, atol=1e-3)
    assert shapes.errors(result.sites, files.true[0]) > 0.4  # The truth is inside the wall.
    result.save(tmp_path / "fit")
    stored = meshio.read(tmp_path / "fit" / "activation.vtu").point_data
    assert stored["épi"].sum() > stored["LV & RV"].sum() > 100
    assert not stored["LV & RV"][shapes.ventricle().point_data["endo"] == 0].any()
    again = behind(geasi.Patient(tmp_path / "fit").solver(V)).marks
    assert again.keys() == names.keys()
    for name, on in behind(solver).marks.items():
        np.testing.assert_array_equal(again[name], on)
    with pytest.raises(geasi.InputError, match=r"no surface 'endo'.*LV & RV"):
        geasi.fit(solver, data, on="endo")


@pytest.mark.long
def test_they_give_the_fast_layer_and_the_segments_that_a_files_marks_do():
    heart = geasi.example_heart()
    file, from_file = behind(heart).file, behind(geasi.EikonalSolver(shapes.p1(heart.mesh), 0.3))
    mesh = create_mesh(shapes.COMM, file.points, file.cells)
    layout = from_file.layout
    marks = {name: tagged(mesh, layout.points, on) for name, on in from_file.marks.items()}
    own = behind(geasi.EikonalSolver(shapes.p1(mesh), 0.3, surfaces=marks))
    assert np.mean(own.atlas(layout.points) == from_file.atlas(layout.points)) > 0.97
    left = behind(geasi.EikonalSolver(shapes.p1(mesh), 0.3, surfaces={"endo": marks["lv"]}))
    assert np.isin(left.endocardium, from_file.marks["lv"]).all()
    swapped = marks | {"lv": marks["rv"], "rv": marks["lv"]}
    assert behind(geasi.EikonalSolver(shapes.p1(mesh), 0.3, surfaces=swapped)).atlas is None
    assert np.isin(own.endocardium, from_file.endocardium).all()
    assert len(own.endocardium) > 0.97 * len(from_file.endocardium)


@pytest.mark.parametrize("surfaces", [{"endo": 7}, {"": None}, [("endo", 7)]])
def test_marks_of_another_form_are_refused(ventricle, surfaces):
    with pytest.raises(geasi.InputError, match="surfaces"):
        geasi.EikonalSolver(ventricle[0], 0.3, surfaces=surfaces)


def test_tags_that_keep_a_python_topology_are_known_by_what_it_wraps(ventricle):
    """As those of DOLFINx 0.12 do."""
    mesh, other = ventricle[0].mesh, create_mesh(shapes.COMM, *shapes.grid(2, 2))
    tags = type("Tags", (), {"topology": dolfinx.mesh.Topology(vars(mesh.topology)["_cpp_object"])})
    require_own_tags(mesh, tags, "on")
    with pytest.raises(geasi.InputError, match="another mesh"):
        require_own_tags(other, tags, "on")


@pytest.mark.parametrize("unit", [1, 10], ids=["mm", "cm"])
def test_a_result_is_loaded_onto_a_mesh_in_any_numbering(files, command, tmp_path, unit):
    file, rng = shapes.ventricle(), np.random.default_rng(0)
    meshio.Mesh(file.points / unit, file.cells).write(tmp_path / "heart.vtu")
    sites = shapes.write_table(
        tmp_path / "s.csv", "x,y,z,t", [[*files.true.positions[0] / unit, 2]]
    )
    heart = "--mesh", tmp_path / "heart.vtu", "--unit", "mm" if unit == 1 else "cm"
    command("simulate", *heart, "--sites", sites, "--out", tmp_path / "r")
    order = rng.permutation(len(file.points))
    cells = rng.permutation(np.argsort(order)[file.cells[0].data])
    stored = meshio.read(tmp_path / "r" / "activation.vtu").point_data["activation_time"]
    for scale in {unit, 1}:  # The file's own unit, and read_mesh's mm.
        V = shapes.p1(create_mesh(shapes.COMM, file.points[order] / scale, cells))
        result = geasi.load_result(tmp_path / "r", V=V)
        assert result.activation.function_space is V
        np.testing.assert_array_equal(shapes.in_input_order(result.activation), stored[order])
        np.testing.assert_allclose(result.sites.positions * scale, files.true.positions[:1])
    for points, rows in (file.points + 0.5, file.cells[0].data), shapes.grid(3, 3):
        with pytest.raises(geasi.InputError, match="another mesh"):
            geasi.load_result(tmp_path / "r", V=shapes.p1(create_mesh(shapes.COMM, points, rows)))


@pytest.mark.long
def test_on_two_ranks_a_result_is_loaded_and_voltages_are_measured(launch, tmp_path):
    for ranks in 1, 2:  # The first writes the result.
        done = launch(own_mesh.__file__, tmp_path / "fit", ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("checked") == ranks
