"""Maps from tissue that is not the solver's, simulated on finer meshes or in closed form."""

from functools import cache

import dolfinx
import meshio
import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import geasi_dolfinx as geasi
from geasi_dolfinx import parallel
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.forms.fields import cell_function, cell_samples
from tests import shapes

TRUE = geasi.Sites([(14.0, 17.0), (46.0, 21.0), (27.0, 47.0)], [0, 4, 8])
GIVEN = np.diag([0.6**2, 0.3**2])


def speed(x):
    return np.exp(0.18 * np.sin(x[:, 0] / 11 + 1) + 0.15 * np.cos(x[:, 1] / 9))


def sheet(n, tensor):
    mesh = create_mesh(shapes.COMM, *shapes.grid(2, n, 60.0))
    centres = dolfinx.mesh.compute_midpoints(mesh, 2, np.arange(2 * n * n, dtype=np.int32))
    return geasi.EikonalSolver(shapes.p1(mesh), cell_function(mesh, tensor(centres), "D"))


def wrong_tensor(x):
    angle = 0.3 * np.sin(x[:, 0] / 17 + x[:, 1] / 23)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).transpose(
        2, 0, 1
    )
    return speed(x)[:, None, None] ** 2 * turn @ GIVEN @ turn.transpose(0, 2, 1)


@cache
def truth():
    return geasi.Wave(sheet(120, wrong_tensor), TRUE)


@cache
def given(factor=1.0, fibres=True):
    return shapes.solver_on(*shapes.grid(2, 40, 60.0), factor**2 * (GIVEN if fibres else 0.36))


def measured(seed=0, count=300, noise=1.0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 60, (count, 2))
    return geasi.ActivationMap(points, truth().at(points) + rng.normal(0, noise, count))


@cache
def fitted():
    return geasi.fit(given(), measured())


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_wrong_tissue_is_fitted_and_does_not_become_sites():
    result = fitted()
    assert len(result.sites) == 3 and shapes.errors(result.sites, TRUE).max() < 1
    assert result.count_probability[3] > 0.95 and result.alternative is None and not result.warnings
    assert result.tissue_change.variation == pytest.approx(0.16, abs=0.04)
    assert "Tissue: fitted" in repr(result)
    kept = geasi.fit(given(), measured(), tissue="given")
    assert kept.tissue_change is None and kept.rmse > 2 * result.rmse


def test_the_fitted_speed_follows_the_true_one():
    D = fitted().tissue
    centres = dolfinx.mesh.compute_midpoints(
        D.function_space.mesh, 2, np.arange(3200, dtype=np.int32)
    )
    found = (np.linalg.det(cell_samples(D).reshape(-1, 2, 2)) / np.linalg.det(GIVEN)) ** 0.25
    assert np.corrcoef(found, speed(centres))[0, 1] > 0.85


@pytest.mark.parametrize(("factor", "fibres"), [(0.1, True), (5.0, True), (1.0, False)])
def test_a_far_wrong_speed_or_unknown_fibres_need_no_option(factor, fibres):
    result = geasi.fit(given(factor, fibres), measured())
    assert len(result.sites) == 3 and shapes.errors(result.sites, TRUE).max() < 1.5
    mean_speed = result.tissue_change.speed * factor * (0.18**0.5 if fibres else 0.6)
    assert mean_speed == pytest.approx(0.18**0.5, rel=0.12)


def test_a_right_tissue_is_kept_unless_it_is_to_be_fitted():
    points = measured().points
    times = geasi.Wave(sheet(120, lambda x: np.tile(GIVEN, (len(x), 1, 1))), TRUE).at(points)
    data = geasi.ActivationMap(points, times + np.random.default_rng(1).normal(size=len(times)))
    kept, changed = geasi.fit(given(), data), geasi.fit(given(), data, tissue="fitted")
    assert (
        kept.tissue_change is None
        and kept.velocity_factor == 1
        and "Tissue: as given" in repr(kept)
    )
    np.testing.assert_allclose(cell_samples(kept.tissue)[0, 0], GIVEN.ravel(), atol=1e-7)
    assert len(changed.sites) == 3 and 0 < changed.tissue_change.variation < 0.04


def test_regions_and_corrected_times_hold_the_truth():
    held, onsets, scores = [], [], []
    for seed in range(1, 5):
        data = measured(seed, 150, 1.5)
        result = geasi.fit(given(), data, TRUE)
        offset, known = result.sites.positions - TRUE.positions, result.uncertainty
        held += list(np.einsum("ni,nij,nj->n", offset, np.linalg.inv(known.region), offset) <= 1)
        onsets += list(
            (known.time_interval[:, 0] < TRUE.times) & (TRUE.times < known.time_interval[:, 1])
        )
        scores += list((result.map.corrected - truth().at(data.points)) / result.map.corrected_sd)
        assert known.radius.max() < 8
    assert np.mean(held) > 0.9 and np.mean(onsets) > 0.9 and 0.7 < rms(scores) < 1.3


def test_the_corrected_map_beats_a_spline():
    result, data = fitted(), measured()
    x = shapes.coordinates(result.activation.function_space)
    true, spline = truth().at(x), RBFInterpolator(data.points, data.times)(x)
    assert rms(result.activation_corrected.x.array - true) < 0.8 * rms(spline - true)


@pytest.mark.long
def test_wrong_annotations_and_an_ensemble():
    data = measured()
    data.times[:15] += np.resize([-50, 35, -30, 55, 40], 15)
    result = geasi.fit(given(), data, 3, ensemble=3)
    assert shapes.errors(result.sites, TRUE).max() < 1 and result.tissue_change.variation > 0.1
    assert (result.map.status[:15] == "outlier").all() and (result.map.status[15:] == "used").all()
    error = result.activation_mean.x.array - truth().at(
        shapes.coordinates(result.activation.function_space)
    )
    assert 0.4 < rms(result.activation_spread.x.array) / rms(error) < 1.5


def test_too_few_points_keep_the_given_tissue():
    result = geasi.fit(given(), measured(count=20), tissue="fitted")
    assert result.tissue_change is None and any(
        "too few to fit the tissue" in w for w in result.warnings
    )


def test_an_interrupted_fit_has_its_tissue():
    def stop(step):
        if step.stage == "refining":
            raise KeyboardInterrupt

    with pytest.raises(geasi.Interrupted) as caught:
        geasi.fit(given(), measured(), callback=stop)
    result = caught.value.result
    assert not result.complete and result.tissue_change.variation > 0.1 and result.rmse < 1.5


def test_close_counts_are_both_given(tmp_path):
    """A second site is moved earlier until the map shows it; on the way, both counts are likely."""
    rng = np.random.default_rng(0)
    points, noise = rng.uniform(0, 60, (300, 2)), rng.normal(size=300)
    distances = np.linalg.norm(points[:, None] - [(15, 30), (45, 30)], axis=2) / 0.6
    early, late = 35.0, 50.0
    for _ in range(8):
        onset = (early + late) / 2
        data = geasi.ActivationMap(points, np.min(distances + np.array([0, onset]), axis=1) + noise)
        result = geasi.fit(given(1.0, False), data, tissue="given")
        if result.alternative is not None:
            break
        early, late = (onset, late) if len(result.sites) == 2 else (early, onset)
    assert {len(result.sites), len(result.alternative)} == {1, 2}
    assert min(result.count_probability[n] for n in (1, 2)) > 0.05
    assert any("number of sites is not sure" in w for w in result.warnings)
    result.save(tmp_path)
    assert len(shapes.read_sites(tmp_path / "alternative_sites.csv")) == len(result.alternative)
    assert geasi.load_result(tmp_path).count_probability == result.count_probability


def test_a_sphere_with_no_fibres():
    """The true speed is higher along the parallels, and in the north."""
    points, cells = shapes.sphere(6000, 30.0)
    mesh = create_mesh(shapes.COMM, points, cells)
    x = dolfinx.mesh.compute_midpoints(mesh, 2, np.arange(len(cells), dtype=np.int32)) / 30
    east = np.cross([0, 0, 1], x)
    D = np.exp(0.4 * x[:, 2])[:, None, None] * (
        0.5 * np.eye(3) + east[:, :, None] * east[:, None, :]
    )
    true, electrodes = geasi.Sites(points[1500]), shapes.sphere(500, 30.0)
    times = geasi.Wave(geasi.EikonalSolver(shapes.p1(mesh), cell_function(mesh, D, "D")), true).at(
        electrodes[0]
    )
    solver = shapes.solver_on(*electrodes, 0.36)
    result = geasi.fit(
        solver,
        geasi.ActivationMap(electrodes[0], times + np.random.default_rng(0).normal(0, 1.5, 500)),
    )
    assert len(result.sites) == 1 and shapes.errors(result.sites, true)[0] < min(
        2, result.uncertainty.radius[0]
    )
    again = geasi.EikonalSolver(solver.function_space, result.tissue).solve(result.sites)
    np.testing.assert_allclose(again.x.array, result.activation.x.array, atol=0.01)


@pytest.mark.long
def test_scar_stays_scar_and_the_command_reproduces_the_map(command, files, tmp_path):
    heart = shapes.ventricle()
    scar = np.linalg.norm(heart.points[heart.cells[0].data].mean(axis=1) - [0, 24, 0], axis=1) < 11
    data = heart.cell_data | {"region": [1 + scar]}
    meshio.Mesh(heart.points, heart.cells, heart.point_data, data).write(tmp_path / "scarred.vtu")
    inputs = (
        "--mesh",
        tmp_path / "scarred.vtu",
        "--region-velocity",
        "2=0",
        "--lat",
        files.wrong_map,
    )
    output = command(
        "fit",
        *inputs,
        "--tissue",
        "fitted",
        "--on",
        "endo",
        "--out",
        tmp_path / "fit",
        "--export",
        "xdmf",
    )
    assert "times the given speed" in output
    stored = meshio.read(tmp_path / "fit" / "activation.vtu")
    is_scar = (
        np.linalg.norm(stored.points[stored.cells[0].data].mean(axis=1) - [0, 24, 0], axis=1) < 11
    )
    np.testing.assert_array_equal(~stored.cell_data["conduction_tensor"][0].any(axis=1), is_scar)
    np.testing.assert_array_equal(np.isnan(stored.cell_data["speed_ratio"][0]), is_scar)
    for name in "activation.vtu", "activation.xdmf":
        again = "--mesh", tmp_path / "fit" / name, "--sites", tmp_path / "fit" / "sites.csv"
        command("simulate", *again, "--out", tmp_path / "again", "--overwrite")
        found = meshio.read(tmp_path / "again" / "activation.vtu").point_data["activation_time"]
        np.testing.assert_allclose(found, stored.point_data["activation_time"], atol=0.01)
    assert "options describe another" in command(
        "simulate", *again, "--velocity", 1, "--out", tmp_path / "other"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "paper"}, "does not fit the tissue"),
        ({"sensitivity": "geodesic"}, "no derivative in the tissue"),
        ({"tissue": "free"}, "Choose 'auto'"),
    ],
)
def test_what_cannot_fit_a_tissue_says_so(options, message):
    with pytest.raises(geasi.InputError, match=message):
        geasi.fit(given(), measured(), **{"tissue": "fitted"} | options)


def test_the_threads_that_share_a_step_do_not_change_the_answer(monkeypatch):
    monkeypatch.setattr(parallel, "_LEAST_SLICE", 100)
    found = []
    for threads in "1", "3":
        monkeypatch.setenv("GEASI_NUM_THREADS", threads)
        found.append(geasi.fit(given(), measured(count=100), TRUE, tissue="fitted"))
    np.testing.assert_array_equal(*(result.activation.x.array for result in found))
    np.testing.assert_array_equal(*(result.tissue.x.array for result in found))


def test_the_maps_deviation_holds_its_error_and_grows_away_from_the_points():
    rng = np.random.default_rng(0)
    sheet, site = shapes.solver_on(*shapes.grid(2, 24, 60.0), 0.36), np.array([22.0, 28.0])
    mapped = rng.uniform(0, (35, 60), (170, 2))
    x = shapes.coordinates(sheet.function_space)

    def true(points):  # A speed that rises with y, whose rays are circles.
        squares = ((points - site) ** 2).sum(axis=1) / ((points[:, 1] + 60) * (site[1] + 60))
        return np.arccosh(1 + squares / 2) / 0.005

    result = geasi.fit(sheet, geasi.ActivationMap(mapped, true(mapped) + rng.normal(size=170)))
    sd = result.activation_corrected_sd.x.array
    assert np.mean(np.abs(result.activation_corrected.x.array - true(x)) < 2 * sd) > 0.85
    assert sd[x[:, 0] < 30].mean() < 1 and sd[x[:, 0] > 50].mean() > 3 * sd[x[:, 0] < 30].mean()
