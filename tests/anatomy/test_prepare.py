"""Ventricles whose parts are known from the script that made them, in another orientation."""

from functools import cache
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from geasi_dolfinx.anatomy.filling import fill
from geasi_dolfinx.anatomy.surfaces import Surface
from geasi_dolfinx.geometry.topology import measures, outer_facets
from geasi_dolfinx.io.meshes.prepared import prepare
from tests import shapes

TURN = shapes.TILT * np.linalg.det(shapes.TILT)


@cache
def upright():
    """The base lies in z = 0, the right ventricle towards -x, and so the front towards -y."""
    made = shapes.geometry("ventricles", torso=0, size=5)
    mesh, tags = made.mesh, made.facet_tags
    nodes = shapes.dolfinx.mesh.entities_to_geometry(mesh, 2, tags.indices)
    parts = {
        name: nodes[tags.values == k] for k, name in enumerate(("lv", "rv", "epi", "base"), 11)
    }
    return SimpleNamespace(points=mesh.geometry.x, cells=mesh.geometry.dofmaps[0], parts=parts)


def write(path, points, cells, **data):
    kind = "triangle" if cells.shape[1] == 3 else "tetra"
    meshio.write_points_cells(path, points, [(kind, cells)], **data)
    return path


def found(path, **options):
    arguments = dict.fromkeys(("size", "unit", "apex", "base", "rv")) | options
    return prepare(path if isinstance(path, list) else [path], *arguments.values()).file


def segment_at(file, *place):
    middles = file.points[file.cells].mean(axis=1)
    return file.cell_data["segment"][KDTree(middles).query(TURN @ place)[1]]


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    heart = upright()
    return write(tmp_path_factory.mktemp("bare") / "bare.vtu", heart.points @ TURN.T, heart.cells)


def test_patches_of_surface_become_a_heart(command, tmp_path):
    heart = upright()
    files = [
        write(tmp_path / f"{k}.stl", heart.points @ TURN.T, part)
        for k, part in enumerate(heart.parts.values())
    ]
    output = command("prepare", "--mesh", *files, "--size", 4, "--out", tmp_path / "out")
    assert "Segments            24" in output and "Note" not in output
    assert (tmp_path / "out" / "heart.png").read_bytes().startswith(b"\x89PNG")
    made = meshio.read(tmp_path / "out" / "heart.vtu")
    points, cells = made.points @ TURN, made.cells[0].data
    volume = measures(heart.points, heart.cells).sum()
    assert measures(points, cells).sum() == pytest.approx(volume, rel=0.03)
    skin = np.unique(outer_facets(cells))
    for name, part in heart.parts.items():
        nearest = skin[KDTree(points[skin]).query(heart.points[np.unique(part)])[1]]
        assert made.point_data[name][nearest].mean() > 0.85, name
    assert "already holds" in command(
        "prepare", "--mesh", *files, "--out", tmp_path / "out", status=2
    )


def test_fibres_wind_as_in_a_heart_and_segments_lie_where_they_should(bare):
    file = found(bare)
    middles = file.points[file.cells].mean(axis=1) @ TURN
    fibres, sheets = (file.cell_data[name] @ TURN for name in ("fiber", "sheet"))
    np.testing.assert_allclose(np.linalg.norm([fibres, sheets], axis=2), 1, atol=1e-5)
    wall = (middles[:, 0] > 20) & (np.abs(middles[:, 2] + 15) < 10)
    depth = np.linalg.norm(middles / [25, 25, 65], axis=1)
    around = np.sum(fibres * np.cross([0, 0, 1], middles), axis=1) / np.hypot(*middles.T[:2])
    helix = np.degrees(np.arctan(fibres[:, 2] / around))
    assert 45 < np.median(helix[wall & (depth < 1.1)]) < 65
    assert np.median(helix[wall & (depth > 1.3)]) < -15
    outward = middles / [25, 25, 65] ** np.array(2)
    cosines = np.sum(sheets * outward, axis=1) / np.linalg.norm(outward, axis=1)
    assert np.abs(cosines[wall]).mean() < 0.2
    expected = {1: (0, -30, -8), 2: (-26, -15, -8), 10: (0, 27, -30), 11: (24, 13, -30)}
    expected |= {16: (18, 0, -55), 17: (0, 0, -72), 19: (-62, 0, -8), 24: (-35, 0, -52)}
    assert {k: segment_at(file, *place) for k, place in expected.items()} == {
        k: k for k in expected
    }


def test_fibres_from_a_solve_that_has_not_converged_are_refused(bare, monkeypatch):
    diverging = {"ksp_type": "richardson", "pc_type": "none"}
    monkeypatch.setattr("geasi_dolfinx.anatomy.fibres._SOLVER", diverging)
    with pytest.raises(geasi.InputError, match="did not converge"):
        found(bare)


def test_what_is_there_is_kept_and_a_guess_can_be_overridden(bare, tmp_path):
    heart = upright()
    mark = 1 * np.isin(np.arange(len(heart.points)), heart.parts["epi"][:50])
    fibres = np.tile([0.0, 1.0, 0.0], (len(heart.cells), 1))
    data = {
        "point_data": {"EPI": mark},
        "cell_data": {"f0": [fibres], "region": [fibres[:, 1] * 7]},
    }
    file = found(
        write(tmp_path / "m.vtu", heart.points @ TURN.T / 10, heart.cells, **data), unit="cm"
    )
    np.testing.assert_array_equal(file.point_data["epi"], mark)
    np.testing.assert_array_equal(file.cell_data["fiber"], fibres)
    assert (file.cell_data["region"] == 7).all() and np.ptp(file.points) < 20
    assert segment_at(found(bare, rv=TURN @ (0, 0, -20)), 28, 0, -20) > 17
    upside_down = found(bare, apex=TURN @ (0, 0, 0), base=TURN @ (0, 0, -65))
    assert segment_at(upside_down, 18, 0, -55) in (5, 6)
    with pytest.raises(geasi.InputError, match="is not on it"):
        found(bare, apex=(900, 0, 0))


def test_a_fit_names_its_places(bare, command, tmp_path):
    heart = geasi.prepare_heart(bare, tmp_path / "heart")
    assert set(heart.surfaces) == {"endo", "lv", "rv", "epi", "base"}
    site = shapes.write_table(tmp_path / "site.csv", "x,y,z,t", [[*TURN @ (24, 13, -30), 0]])
    for mesh in bare, tmp_path / "heart" / "heart.vtu":
        output = command(
            "simulate", "--mesh", mesh, "--sites", site, "--out", tmp_path, "--overwrite"
        )
        assert "left ventricle, mid inferolateral wall (segment 11)" in output
        assert np.loadtxt(tmp_path / "sites.csv", delimiter=",", skiprows=1)[-1] == 11
    solver = geasi.EikonalSolver(shapes.p1(heart.mesh), geasi.conduction_tensor(heart.f0, heart.s0))
    electrodes = {name: TURN @ place for name, place in shapes.ELECTRODES.items()}
    model = geasi.ECGModel(solver, geasi.Leads.standard(electrodes))
    ecg = model.simulate(geasi.Wave(solver, shapes.read_sites(site)), np.arange(-5, 260, 2))
    geasi.fit(solver, ecg, rhythm="focal").save(tmp_path / "fit")
    result = geasi.load_result(tmp_path / "fit")
    assert result.segments == (11,) and result.place.endswith("(segment 11)")
    assert next(iter(result.segment_probability)) == 11
    assert sum(result.segment_probability.values()) == pytest.approx(1)


def test_one_ventricle_has_no_places_and_a_sealed_one_is_hollow(files, tmp_path):
    assert geasi.fit(files.solver, geasi.read_map(files.map), 2, tissue="given").place is None
    pytest.importorskip("gmsh")
    balls = [write(tmp_path / f"{r}.stl", *shapes.sphere(300, r)) for r in (30, 20)]
    file = found(balls, size=5)
    assert measures(file.points, file.cells).sum() == pytest.approx(
        4.19 * (30**3 - 20**3), rel=0.05
    )
    radii = np.linalg.norm(file.points[file.surfaces["lv"]], axis=1)
    assert radii == pytest.approx(20, abs=0.5) and "segment" not in file.cell_data


def test_a_pinched_surface_is_filled_too():
    points, cells = shapes.grid(3, 2, 40.0)
    x, y, _ = points[cells].mean(axis=1).T
    surface = Surface.of(points, outer_facets(cells[(x < 20) == (y < 20)]))
    assert surface.edges()[1].max() == 4
    points, cells = fill(surface, 3.0)
    assert measures(points, cells).sum() == pytest.approx(32_000, rel=0.05)
    edges = np.linalg.norm(points[cells[:, 0]] - points[cells[:, 1]], axis=1)
    assert edges.mean() == pytest.approx(3, rel=0.15)


def test_a_surface_that_is_open_or_crosses_itself_is_refused_with_the_place(tmp_path):
    points, triangles = shapes.sphere(200, 30)
    capless = triangles[points[triangles].mean(axis=1)[:, 2] < 27]
    with pytest.raises(geasi.InputError, match=r"open in 1 place.* round \(\S+ \S+ 2[5-7]\."):
        found(write(tmp_path / "open.stl", points, capless))
    points[points[:, 2].argmax()] = 0, 0, -40
    with pytest.raises(
        geasi.InputError, match=r"crossed.stl.* crosses itself at \(\S+ \S+ -(29|30)"
    ):
        found(write(tmp_path / "crossed.stl", points, triangles))
