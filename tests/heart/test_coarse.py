"""The coarse heart against the fine one and closed forms, and the fits that search on it."""

import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.heart import coarse, waves
from tests import shapes


@pytest.fixture
def few_vertices(monkeypatch):
    """So that the small meshes of tests have a coarse twin."""
    monkeypatch.setattr(coarse, "VERTICES", 500)


def both_waves(heart, place, tissue=None):
    twin, sites = heart.coarsened(tissue), geasi.Sites([place])
    assert len(twin.tissue.layout.cells) < len(heart.layout.cells) / 2.5
    return SiteWave(twin.fine, sites).times, twin.on_fine(SiteWave(twin.tissue, sites).times)


def heart_of(points, cells, kept, D=0.25):
    kept = kept(points[cells].mean(axis=1).T)
    return behind(shapes.solver_on(*shapes.compact(points, cells[kept]), D))


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_its_wave_is_the_cone_of_a_constant_tensor(few_vertices, kind):
    solver, place, D = shapes.uniform(kind, 16 if kind == "solid" else 70)
    heart, site = behind(solver), place([0.3, 0.4, 0.5])
    exact = shapes.cone(heart.layout.points[:, : len(site)], site, D)
    assert np.abs(both_waves(heart, site)[1] - exact).mean() < 0.05 * exact.mean()


def test_on_a_closed_surface_its_wave_follows_great_circles(few_vertices):
    heart = behind(shapes.solver_on(*shapes.sphere(6000), 1.0))
    exact = 10 * np.arccos((heart.layout.points[:, 2] / 10).clip(-1, 1))
    assert np.abs(both_waves(heart, [0.0, 0.0, 10.0])[1] - exact).mean() < 0.02 * exact.mean()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("how", ["scar", "line"])
def test_a_wall_of_one_cell_is_not_bridged_and_its_gap_stays_open(few_vertices, dim, how):
    points, cells = shapes.grid(dim, n := 20 if dim == 3 else 60)
    h = 20 / n

    def is_closed(x):
        in_gap = (np.abs(x[1:dim] - 2 - h / 2) < h / 2).all(axis=0)
        return (np.abs(x[0] - 10 - h / 2) < h / 2) & ~in_gap

    heart = heart_of(points, cells, lambda x: ~is_closed(x) | (how == "line"))
    mesh = heart.tissue.medium.mesh
    closed = np.flatnonzero(is_closed(mesh.points[mesh.cells].mean(axis=1).T))
    tissue = heart.tissue.with_block(closed)
    fine, rough = both_waves(heart, [8.0, 17.0, 17.0][:dim], tissue)
    beyond = np.linalg.norm(mesh.points[:, :dim] - [13, 17, 17][:dim], axis=1) < 1.5
    assert fine[beyond].min() > 50  # Straight across, it would take 10 ms.
    np.testing.assert_allclose(rough[beyond], fine[beyond], rtol=0.12)


def test_a_thin_wall_and_a_strand_still_conduct(few_vertices):
    def is_kept(x):
        return (x[0] < 9) | (x[2] < 1) & (x[1] < 10) | (x[1] > 19) & (x[2] > 19)

    fine, rough = both_waves(heart_of(*shapes.grid(3, 20), is_kept), [3.0, 10.0, 10.0])
    assert np.abs(rough - fine).max() < 0.12 * fine.max()


def test_a_fast_layer_that_is_thinner_than_its_cells_is_kept(few_vertices):
    mesh = create_mesh(shapes.COMM, *shapes.grid(3, 20))
    D = ufl.conditional(ufl.SpatialCoordinate(mesh)[2] < 1, 1.5**2, 0.5**2)
    heart = behind(geasi.EikonalSolver(shapes.p1(mesh), D))
    fine, rough = both_waves(heart, [2.0, 2.0, 0.0])
    without = np.linalg.norm(heart.layout.points - [2, 2, 0], axis=1) / 0.5
    assert np.abs(rough - fine).mean() < 0.15 * np.abs(without - fine).mean()


def test_a_tables_beat_is_that_of_a_solve_from_all_its_sites(few_vertices):
    heart = behind(shapes.uniform("solid", 16)[0])
    (table,) = heart.wave_tables([heart.tissue])
    table.fill(places := [100, 2500, 4800])
    solved = SiteWave(table.heart.tissue, geasi.Sites(heart.layout.points[places], [0, 9, 4])).times
    errors = table.beat(places, [0, 9, 4]) - solved
    assert np.abs(errors).mean() < 0.01 * solved.mean()


def test_a_result_keeps_its_waves_for_the_same_tissue_at_any_speed(
    few_vertices, files, command, tmp_path, monkeypatch
):
    heart = "--mesh", files.mesh, "--electrodes", files.electrodes
    sites = shapes.write_table(tmp_path / "site.csv", "x,y,z,t", [[20.5, 3.1, -4.2, 5]])
    command("simulate", *heart, "--velocity", 0.9, 0.6, "--sites", sites, "--out", tmp_path / "s")
    ecg, solves = ("--ecg", tmp_path / "s" / "ecg.csv", "--rhythm", "focal"), []
    over_waves = waves.over_waves
    monkeypatch.setattr(
        waves, "over_waves", lambda *a, **k: solves.extend(a[2]) or over_waves(*a, **k)
    )
    command("fit", *heart, *ecg, "--out", tmp_path / "first")
    afresh = len(solves)
    command("fit", "--patient", tmp_path / "first", *ecg, "--out", tmp_path / "second")
    assert len(solves) - afresh < 0.3 * afresh
    for name in "first", "second":
        assert shapes.errors(geasi.load_result(tmp_path / name).sites, files.true[0]) < 4

    patient = behind(geasi.Patient(tmp_path / "first").solver(files.solver.function_space))
    (table,) = patient.wave_tables([patient.tissue])
    stored, fresh = table.rows, waves.WaveTable(table.heart)
    fresh.fill(list(stored)[:5])
    for place, times in fresh.rows.items():
        np.testing.assert_allclose(stored[place], times, atol=0.01 * times.max())
    scarred = patient.with_lesion(np.array([[0.0, 20.0, -10.0]]), np.array([8.0]))
    uneven = np.linspace(1, 1.1, len(patient.tissue.medium.edges), dtype=np.float32)[:, None]
    other = patient.tissue.with_metric(uneven * patient.tissue.medium.metric.cell)
    assert not scarred.wave_tables([scarred.tissue])[0].rows
    assert not patient.wave_tables([other])[0].rows


def test_a_map_in_wrong_tissue_is_answered_on_the_users_mesh(few_vertices, files):
    solver = geasi.EikonalSolver(files.solver.function_space, geasi.conduction_tensor(files.fibres))
    result = geasi.fit(solver, geasi.read_map(files.wrong_map))
    assert len(result.sites) == 2 and shapes.errors(result.sites, files.true).max() < 4
    again = geasi.EikonalSolver(solver.function_space, result.tissue).solve(result.sites)
    np.testing.assert_allclose(again.x.array, result.activation.x.array, atol=0.01)


@pytest.mark.parametrize("stage", ["searching", "tissue"])
@pytest.mark.parametrize("cycle", [None, 300])
def test_a_fit_that_is_stopped_on_it_answers_on_the_users_mesh(few_vertices, files, stage, cycle):
    def stop(iteration):
        if iteration.stage == stage:
            raise KeyboardInterrupt

    solver = geasi.EikonalSolver(files.solver.function_space, 0.3)
    data = geasi.read_map(files.wrong_map)
    with pytest.raises(geasi.Interrupted) as stopped:
        geasi.fit(solver, data, tissue="fitted", cycle_length=cycle, callback=stop)
    result = stopped.value.result
    assert not result.complete and np.isfinite(result.activation.x.array).sum() == 1807


@pytest.mark.long
def test_a_first_guess_on_it_goes_round_a_line_of_block(monkeypatch):
    monkeypatch.setattr(coarse, "VERTICES", 1200)
    points = np.random.default_rng(0).uniform(0, 60, (400, 2))
    times = shapes.round_a_line(points, np.array([12.0, 27.0])) / 0.6
    solver = shapes.solver_on(*shapes.grid(2, 90, 60.0), 0.36)
    result = geasi.fit(solver, geasi.ActivationMap(points, times))
    assert len(result.sites) == 1 and np.linalg.norm(result.sites.positions - [12, 27]) < 1
    block = result.block_probability
    x, y, _ = block.function_space.tabulate_dof_coordinates()[block.x.array > 0.5].T
    assert np.abs(x - 30).max() < 5 and abs(y.min() - 15) < 5 and abs(y.max() - 45) < 5
