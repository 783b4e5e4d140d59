import dolfinx
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.inference.maps.fit import map_search
from geasi_dolfinx.inference.maps.score import COUNTS, score
from geasi_dolfinx.inference.maps.surroundings import Surroundings, quadratics_of
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.run import Run
from geasi_dolfinx.inference.strategy import plan
from geasi_dolfinx.inference.trial import Trial
from tests import shapes

TRUE = geasi.Sites([(4.3, 5.2), (15.1, 6.4), (9.2, 16.0)], [0, 3, 6])


@pytest.fixture(scope="module")
def solver():
    return shapes.uniform("plane", 30)[0]


@pytest.fixture(scope="module")
def finer():
    return shapes.uniform("plane", 90)[0]


def measure(solver, seed=0, noise=0.4, factor=1.0, count=200):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 20, (count, 2))
    return points, geasi.Wave(solver, TRUE, velocity_factor=factor).at(points) + rng.normal(
        0, noise, count
    )


@pytest.mark.parametrize("sites", ["auto", 3, geasi.Sites([(2, 2), (18, 3), (12, 12)], 500)])
def test_finds_the_sites_on_any_clock(solver, finer, sites):
    points, times = measure(finer)
    result = geasi.fit(solver, geasi.ActivationMap(points, times - 1e5), sites)
    assert len(result.sites) == 3 and shapes.errors(result.sites, TRUE).max() < 0.3
    np.testing.assert_allclose(np.sort(result.sites.times) + 1e5, TRUE.times, atol=0.6)
    assert result.rmse == pytest.approx(0.4, rel=0.2) and result.rmse < result.cross_validated_rmse
    assert result.rmse_by_count[1] > result.rmse_by_count[2] > result.rmse_by_count[3]
    assert not result.warnings


@pytest.mark.parametrize("count", [1, 2, 5])
def test_gives_the_number_asked_for(solver, count):
    assert len(geasi.fit(solver, geasi.ActivationMap(*measure(solver)), count).sites) == count


@pytest.mark.parametrize("kind", ["plane", "solid"])
def test_the_meshs_own_error_does_not_become_a_site(kind):
    solver, place, D = shapes.uniform(kind, 10)
    points = place(np.random.default_rng(0).random((200, 3)))
    times = np.min(
        [shapes.cone(points, x, D) for x in place([[0.25, 0.3, 0.4], [0.75, 0.7, 0.6]])], axis=0
    )
    assert len(geasi.fit(solver, geasi.ActivationMap(points, times)).sites) == 2


def test_same_seed_same_answer_on_any_number_of_threads(solver, monkeypatch):
    found = []
    for threads in "1", "3":
        monkeypatch.setenv("GEASI_NUM_THREADS", threads)
        found.append(geasi.fit(solver, geasi.ActivationMap(*measure(solver)), seed=5, ensemble=3))
    np.testing.assert_array_equal(found[0].sites.positions, found[1].sites.positions)
    members = [solver.solve(member.sites).x.array for member in found[0].ensemble]
    np.testing.assert_allclose(found[1].activation_mean.x.array, np.mean(members, axis=0))
    np.testing.assert_allclose(
        found[1].activation_spread.x.array, np.std(members, axis=0, ddof=1), atol=1e-9
    )
    assert 0.01 < found[1].activation_spread.x.array.mean() < 0.4


def test_wrong_and_distant_points_are_set_aside(solver):
    points, times = measure(solver)
    times[:10] += [-60, 25, -25, 40, -30, 55, -45, 30, -50, 60]
    points[10] = 30, 10
    weights = np.ones(200)
    times[11], weights[11] = times[11] - 2, 0
    result = geasi.fit(solver, geasi.ActivationMap(points, times, weights=weights))
    assert len(result.sites) == 3 and shapes.errors(result.sites, TRUE).max() < 0.3
    assert result.map.status[:12].tolist() == ["outlier"] * 10 + ["too far", "zero weight"]
    assert (result.map.status[12:] == "used").mean() > 0.99
    assert result.map.distance[10] == pytest.approx(10)


def test_standard_deviations_weigh_the_points(solver):
    points, times = measure(solver, noise=0)
    sd = np.where(np.arange(200) % 2, 0.05, 4.0)
    data = geasi.ActivationMap(
        points, times + sd * np.random.default_rng(1).normal(size=200), sd=sd
    )
    assert shapes.errors(geasi.fit(solver, data).sites, TRUE).max() < 0.05


@pytest.mark.parametrize("factor", [0.2, 0.8, 2.0, pytest.param(8.0, marks=pytest.mark.long)])
def test_velocity_is_found_with_no_guess_or_warned_of(solver, factor):
    true = geasi.Sites(TRUE.positions, TRUE.times / factor)
    rng, points = np.random.default_rng(0), measure(solver)[0]
    times = geasi.Wave(solver, true, velocity_factor=factor).at(points) + rng.normal(
        0, 0.3 / factor, 200
    )
    result = geasi.fit(solver, geasi.ActivationMap(points, times), fit_velocity=True)
    assert len(result.sites) == 3 and result.velocity_factor == pytest.approx(factor, rel=0.02)
    assert any(
        "--fit-velocity" in w
        for w in geasi.fit(solver, geasi.ActivationMap(points, times), tissue="given").warnings
    )


def test_sites_stay_on_a_tagged_surface_and_within_time_bounds():
    mesh = create_mesh(shapes.COMM, *shapes.grid(3, 10))
    solver = geasi.EikonalSolver(shapes.p1(mesh), 0.25)
    floor = dolfinx.mesh.meshtags(
        mesh, 2, dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[2] < 0.1), 4
    )
    points = np.random.default_rng(0).uniform(0, 20, (150, 3))
    data = geasi.ActivationMap(points, geasi.Wave(solver, geasi.Sites([7.3, 12.1, 0.5])).at(points))
    for start in "auto", geasi.Sites([15, 4, 0]):
        found = geasi.fit(solver, data, start, on=(floor, 4)).sites
        np.testing.assert_allclose(found.positions, [[7.3, 12.1, 0]], atol=0.25)
        assert found.positions[0, 2] == 0
    assert geasi.fit(solver, data, 1, time_bounds=(1, 5)).sites.times == pytest.approx(1)


@pytest.mark.study
def test_regions_hold_the_true_sites_and_are_not_idle(solver, finer):
    distances = []
    for seed in range(20):
        result = geasi.fit(solver, geasi.ActivationMap(*measure(finer, seed, noise=1.5)), TRUE)
        offset = result.sites.positions - TRUE.positions
        distances += np.einsum(
            "ni,nij,nj->n", offset, np.linalg.inv(result.uncertainty.region), offset
        ).tolist()
    assert np.mean(np.array(distances) <= 1) >= 0.85
    assert np.mean(np.array(distances) <= 1 / 9) < 0.7


def test_a_region_on_a_surface_is_flat_and_not_flagged():
    solver, place, _ = shapes.uniform("surface", 20)
    points = place(np.random.default_rng(0).random((100, 2)))
    times = geasi.Wave(solver, geasi.Sites(place([0.4, 0.6]))).at(points)
    known = geasi.fit(solver, geasi.ActivationMap(points, times)).uncertainty
    assert known.radius[0] < 1 and not known.flagged[0]


def test_a_site_seen_from_afar_is_flagged(solver):
    rng = np.random.default_rng(0)
    points = rng.uniform(16, 20, (30, 2))
    times = geasi.Wave(solver, TRUE[0]).at(points) + rng.normal(0, 0.3, 30)
    assert geasi.fit(solver, geasi.ActivationMap(points, times), 1).uncertainty.flagged.all()


@pytest.mark.parametrize("tissue", ["auto", "given"])
@pytest.mark.parametrize(("size", "count"), [(20, 200), (20, 961), (60, 500)])
def test_noise_free_times_from_two_sites_give_two(tissue, size, count):
    vertices, cells = shapes.grid(2, 30, size)
    points = (
        vertices
        if count == len(vertices)
        else np.random.default_rng(0).uniform(0, size, (count, 2))
    )
    true = geasi.Sites(size * np.array([[0.25, 0.3], [0.72, 0.68]]), [0, 4])
    times = np.min(
        true.times + np.linalg.norm(points[:, None] - true.positions, axis=2) / 0.6, axis=1
    )
    result = geasi.fit(
        shapes.solver_on(vertices, cells, 0.36), geasi.ActivationMap(points, times), tissue=tissue
    )
    assert len(result.sites) == 2 and shapes.errors(result.sites, true).max() < size / 100
    assert result.tissue_change is None


def test_a_stated_deviation_is_the_least_noise(solver, finer):
    points, times = measure(finer, noise=1.0, count=400)
    radius = {
        sd: geasi.fit(solver, geasi.ActivationMap(points, times, sd=sd), TRUE).uncertainty.radius
        for sd in (None, 0.01, 2, 8)
    }
    np.testing.assert_allclose(radius[0.01], radius[None], rtol=1e-3)
    # The mesh adds a part of its own, so the regions grow a little less than the noise.
    assert (radius[2] > 1.2 * radius[None]).all() and (radius[8] > 2.5 * radius[2]).all()


def test_time_bounds_are_any_pair_of_numbers(solver):
    data = geasi.ActivationMap(*measure(solver))
    result = geasi.fit(solver, data, TRUE, time_bounds=np.array([1, 5]), tissue="given")
    assert (result.sites.times.min(), result.sites.times.max()) == (1, 5)
    assert result.settings["time_bounds"] == [1, 5]
    assert geasi.Optimizer(solver, data, TRUE, time_bounds=np.array([1, 5])).sites.times.max() == 5
    for bounds in np.arange(3), (5, 1), (np.nan, 1), "early":
        with pytest.raises(geasi.InputError, match="time_bounds"):
            geasi.fit(solver, data, time_bounds=bounds)


def test_the_limit_on_sites_is_not_met_in_silence(solver, monkeypatch):
    monkeypatch.setitem(vars(COUNTS), "most", 2)
    result = geasi.fit(solver, geasi.ActivationMap(*measure(solver)), tissue="given")
    assert len(result.sites) == 2 and any("limit of 2 sites" in w for w in result.warnings)


def test_interrupt_keeps_the_best_so_far(solver):
    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(geasi.Interrupted) as caught:
        geasi.fit(solver, geasi.ActivationMap(*measure(solver)), callback=stop)
    assert not caught.value.result.complete and caught.value.result.rmse < 2


def test_a_misfit_of_ones_own(solver):
    points, times = measure(solver, noise=0)

    class Squares:
        def residual(self, wave):
            return wave.at(points) ** 2 - times**2

        def jacobian(self, wave):
            return 2 * wave.at(points)[:, None] * wave.jacobian(points).toarray()

    result = geasi.fit(solver, Squares(), geasi.Sites(TRUE.positions + 1, TRUE.times))
    assert shapes.errors(result.sites, TRUE).max() < 0.01


def test_bad_input(solver):
    points, times = measure(solver)
    with pytest.raises(
        geasi.InputError, match=r"units or the frames.*span.*mesh \(0, 0\) to \(20, 20\)"
    ):
        geasi.fit(solver, geasi.ActivationMap(1000 * points, times))
    for options in {"sites": 0}, {"sites": "many"}, {"sites": 99}, {"method": "best"}, {"seed": -1}:
        with pytest.raises(geasi.InputError):
            geasi.fit(solver, geasi.ActivationMap(points, times), **options)


@pytest.mark.parametrize("start", [geasi.Sites([10, 10]), TRUE + geasi.Sites([(5, 6), (18, 18)])])
def test_a_loop_over_optimizer_and_splitter_reaches_what_fit_does(solver, finer, start):
    data = geasi.ActivationMap(*measure(finer))
    optimizer = geasi.Optimizer(solver, data, start, method="default")
    splitter = geasi.Splitter(optimizer)
    optimizer.run()
    while splitter.improve():
        optimizer.run()
    fitted = geasi.fit(solver, data, tissue="given").sites
    assert len(optimizer.sites) == 3 and shapes.errors(optimizer.sites, TRUE).max() < 0.3
    assert shapes.errors(optimizer.sites, fitted).max() < 0.05


def test_a_probe_among_the_other_sites_predicts_the_whole_score(solver, finer):
    data = geasi.ActivationMap(*measure(finer))
    given = plan(behind(solver), [data], ["auto"], Options()).posterior
    search = map_search(Run(np.random.default_rng(0)), given, [None], "given")
    best = search.retune(Trial.at(search.given, TRUE))
    around = Surroundings(quadratics_of(best)[0], (1,))
    for step in 0.1, 0.25:
        moved = geasi.Sites(best.sites.positions[1] + step, best.sites.times[1])
        predicted = around.extra(Trial.at(around.posterior, moved))
        assert predicted == pytest.approx(
            score(best.moved(best.sites[[0, 2]] + moved)) - score(best), rel=0.25
        )
