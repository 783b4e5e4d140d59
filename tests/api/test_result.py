import logging
import pickle
from concurrent.futures import ThreadPoolExecutor

import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes

SITE = np.array([12.3, 25.6])


@pytest.fixture(scope="module")
def odd_file(tmp_path_factory):
    """A square in µm with its vertices shuffled, one of them unused and one doubled."""
    folder, (points, cells) = tmp_path_factory.mktemp("odd"), shapes.grid(2, 20, 40_000.0)
    points = np.vstack([points, [[5.0, 7.0]], points[cells[0, 0]]])
    cells[0, 0], order = len(points) - 1, np.random.default_rng(0).permutation(len(points))
    points, cells = np.pad(points[order], ((0, 0), (0, 1))), np.argsort(order)[cells]
    meshio.Mesh(points, [("triangle", cells)]).write(folder / "square.vtu")
    x = np.random.default_rng(1).uniform(0, 40, (80, 2))
    shapes.write_table(
        folder / "map.csv", "x,y,t", np.c_[1000 * x, np.linalg.norm(x - SITE, axis=1) / 0.6]
    )
    return folder, points


@pytest.fixture(scope="module")
def result(odd_file):
    heart = geasi.read_mesh(odd_file[0] / "square.vtu")
    return geasi.fit(
        geasi.EikonalSolver(shapes.p1(heart.mesh), 0.36),
        geasi.read_map(odd_file[0] / "map.csv", heart),
    )


def test_save_keeps_the_order_and_the_unit_of_the_file(command, odd_file, result, tmp_path):
    folder, points = odd_file
    result.save(tmp_path / "python", formats=["opencarp"])
    np.testing.assert_allclose(result.sites.positions, [SITE], atol=0.3)
    np.testing.assert_allclose(
        shapes.read_sites(tmp_path / "python" / "sites.csv").positions[0, :2], 1000 * SITE, atol=300
    )
    times, unused = np.loadtxt(tmp_path / "python" / "activation.dat"), points[:, 0] == 5
    expected = np.linalg.norm(points[:, :2] / 1000 - SITE, axis=1) / 0.6
    assert times[unused] == -1
    np.testing.assert_allclose(times[~unused], expected[~unused], atol=3.3)  # An edge.
    paced = np.loadtxt(tmp_path / "python" / "stimulus_0.vtx", skiprows=2, dtype=int)
    assert expected[paced].max() < 7
    inputs = "--mesh", folder / "square.vtu", "--lat", folder / "map.csv"
    command("fit", *inputs, "--out", tmp_path / "command", "--export", "opencarp")
    for name in "activation.dat", "stimulus_0.vtx", "sites.csv":
        assert (tmp_path / "python" / name).read_text() == (tmp_path / "command" / name).read_text()


def test_a_loaded_tissue_is_in_the_unit_of_its_mesh(result, tmp_path):
    result.save(tmp_path)
    loaded = geasi.load_result(tmp_path)
    again = geasi.EikonalSolver(loaded.activation.function_space, loaded.tissue).solve(loaded.sites)
    np.testing.assert_allclose(again.x.array, loaded.activation.x.array, atol=1e-3)


def test_a_mesh_that_was_moved_is_saved_where_it_is(odd_file, tmp_path, caplog):
    mesh = geasi.read_mesh(odd_file[0] / "square.vtu").mesh
    mesh.geometry.x[:, 0] += 100
    solver, x = (
        geasi.EikonalSolver(shapes.p1(mesh), 0.36),
        np.random.default_rng(1).uniform(0, 40, (40, 2)),
    )
    data = geasi.ActivationMap(x + np.array([100, 0]), np.linalg.norm(x - SITE, axis=1) / 0.6)
    geasi.fit(solver, data).save(tmp_path)
    np.testing.assert_allclose(
        geasi.load_result(tmp_path).sites.positions, [[112.3, 25.6]], atol=0.5
    )
    assert "was moved" in caplog.text


def test_a_pickled_result_is_whole(result, tmp_path):
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    for name in "activation", "activation_corrected":
        np.testing.assert_array_equal(
            *(shapes.in_input_order(getattr(r, name)) for r in (copy, result))
        )
    copy.save(tmp_path / "copy")
    result.save(tmp_path / "original")
    for name in "result.json", "activation.vtu":
        assert (tmp_path / "copy" / name).read_bytes() == (
            tmp_path / "original" / name
        ).read_bytes()
    assert repr(pickle.loads(pickle.dumps(geasi.load_result(tmp_path / "copy")))) == repr(
        geasi.load_result(tmp_path / "copy")
    )
    assert repr(pickle.loads(pickle.dumps(geasi.Interrupted(result))).result) == repr(result)


@pytest.mark.long
def test_a_result_comes_back_from_a_process_pool(launch):
    done = launch("-m", "tests.programs.process_pool")
    assert done.stdout.split() == ["12", "26", "True"], done.stderr


def test_warnings_are_kept_at_any_log_level_and_apart_between_fits(caplog):
    solver, x = (
        shapes.solver_on(*shapes.grid(2, 20, 40.0), 0.36),
        np.random.default_rng(1).uniform(0, 40, (60, 2)),
    )

    def warnings(far):
        points = x + 30 * (np.arange(60) < far)[:, None] * [2, 0]
        return geasi.fit(
            solver, geasi.ActivationMap(points, np.linalg.norm(x - SITE, axis=1) / 0.6)
        ).warnings

    with caplog.at_level(logging.ERROR, "geasi_dolfinx"), ThreadPoolExecutor(2) as pool:
        some, none = pool.map(warnings, [3, 0])
    assert len(some) == 1 and "3 of the map's points are too far" in some[0]
    assert none == () and not caplog.records


def test_write_report_gives_the_folders_page_and_replaces_nothing_unasked(result, tmp_path):
    page = tmp_path / "new" / "beat.html"
    result.write_report(page)
    result.save(tmp_path / "folder")
    assert list(page.parent.iterdir()) == [page]
    assert page.read_bytes() == (tmp_path / "folder" / "report.html").read_bytes()
    assert f"({1000 * result.sites.positions[0, 0]:.0f}, " in page.read_text()
    page.write_text("mine")
    with pytest.raises(geasi.InputError, match="overwrite=True"):
        result.write_report(page)
    assert page.read_text() == "mine"
    geasi.load_result(tmp_path / "folder").write_report(page, overwrite=True)
    assert "The beat starts from one site" in page.read_text()
