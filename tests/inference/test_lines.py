"""Lines of block, from maps whose times are known in closed form."""

import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from tests import shapes

SITE = np.array([22.0, 28.0])
POINTS = np.random.default_rng(0).uniform(0, 60, (300, 2))


def noisy(times):
    return times + np.random.default_rng(1).normal(size=len(times))


@pytest.fixture(scope="module")
def sheet():
    return shapes.solver_on(*shapes.grid(2, 30, 60.0), 0.36)


@pytest.fixture(scope="module")
def blocked():
    return geasi.ActivationMap(POINTS, noisy(shapes.round_a_line(POINTS, SITE) / 0.4))


def middles(function):
    return shapes.coordinates(function.function_space)


def assert_has_the_line(result):
    x, y = middles(result.block_probability)[result.block_probability.x.array > 0.5].T[:2]
    assert np.mean((np.abs(x - 30) < 4) & (np.abs(y - 30) < 20)) > 0.9
    assert y.min() < 20 and y.max() > 40


def test_the_wave_goes_round_a_line_that_the_map_shows(sheet, blocked):
    result = geasi.fit(sheet, blocked)
    assert result.mechanism == "focal" and result.mechanism_probability is None
    np.testing.assert_allclose(result.sites.positions, [SITE], atol=1.5)
    assert_has_the_line(result)
    x = middles(result.activation)
    errors = np.abs(result.activation_corrected.x.array - shapes.round_a_line(x, SITE) / 0.4)
    assert np.isfinite(errors).all() and np.percentile(errors, 95) < 2.5
    speeds = result.conduction_velocity.x.array
    assert np.array_equal(speeds == 0, result.block_probability.x.array > 0.5)
    assert np.nanmedian(speeds) == pytest.approx(0.4, rel=0.06)
    again = geasi.EikonalSolver(sheet.function_space, result.tissue).solve(result.sites)
    np.testing.assert_allclose(again.x.array, result.activation.x.array, atol=0.5)


def test_with_no_lines_allowed_the_first_sentence_says_that_it_does_not_fit(sheet, blocked):
    result = geasi.fit(sheet, blocked, block="none", sites=1)
    assert result.mechanism == "unclear" and "does not fit" in result.caveat
    assert not result.block_probability.x.array.any()


@pytest.mark.long
def test_beats_share_a_line_and_so_do_the_fits_of_an_ensemble(sheet, blocked):
    few = POINTS[:60]
    other = geasi.ActivationMap(few, noisy(shapes.round_a_line(few, np.array([8, 35])) / 0.4))
    _, second = geasi.fit_beats(sheet, [blocked, other], sites=1, ensemble=2)
    assert_has_the_line(second)
    truth = shapes.round_a_line(middles(second.activation), np.array([8, 35])) / 0.4
    assert np.percentile(np.abs(second.activation_mean.x.array - truth), 90) < 3


def test_a_cut_through_a_wall():
    points, cells = shapes.grid(3, 20, 60.0)
    points, cells = shapes.compact(points, cells[points[cells].max(axis=1)[:, 2] < 6.1])
    on_top = np.column_stack([POINTS, np.full(len(POINTS), 6.0)])
    data = geasi.ActivationMap(on_top, noisy(shapes.round_a_line(POINTS, SITE) / 0.4))
    result = geasi.fit(shapes.solver_on(points, cells, 0.16), data, sites=1)
    assert_has_the_line(result)
    x = middles(result.activation)
    errors = np.abs(result.activation_corrected.x.array - shapes.round_a_line(x, SITE) / 0.4)
    assert np.percentile(errors[x[:, 2] == 0], 85) < 8  # The jump is up to 45 ms.


def slow_speed(x, exp):
    return 0.6 - 0.42 * exp(-(((x[0] - 36) ** 2 + (x[1] - 30) ** 2) ** 2) / 10**4)


@pytest.mark.study
def test_a_slow_patch_is_no_block_and_low_voltage_points_to_it(sheet):
    speed = slow_speed(ufl.SpatialCoordinate(sheet.function_space.mesh), ufl.exp)
    wave = geasi.Wave(geasi.EikonalSolver(sheet.function_space, speed**2), geasi.Sites(SITE))
    result = geasi.fit(sheet, geasi.ActivationMap(POINTS, noisy(wave.at(POINTS))), sites=1)
    assert result.mechanism == "focal" and result.block_probability.x.array.max() < 0.5

    timed = np.arange(len(POINTS)) < 50
    truth = np.log(slow_speed(middles(result.conduction_velocity).T, np.exp))
    errors = []
    for voltage in None, np.where(np.linalg.norm(POINTS - [36, 30], axis=1) < 10, 0.1, 2.0):
        data = geasi.ActivationMap(POINTS, noisy(wave.at(POINTS)), weights=timed, voltage=voltage)
        found = geasi.fit(sheet, data, sites=1, block="none").conduction_velocity.x.array
        errors.append(np.abs(np.log(found) - truth).mean())
    assert errors[1] < 0.8 * errors[0]


def test_the_left_out_error_counts_wrong_points_too(sheet):
    times = noisy(np.linalg.norm(POINTS - SITE, axis=1) / 0.6)
    times[:12] += 50
    result = geasi.fit(sheet, geasi.ActivationMap(POINTS, times))
    assert result.rmse < 1.2 and result.cross_validated_median < 1
    assert result.cross_validated_rmse == pytest.approx(
        np.hypot(1, 50 * (12 / 300) ** 0.5), rel=0.1
    )


@pytest.mark.parametrize("noise", [0, 2])
def test_a_time_at_every_vertex_is_thinned_unless_each_is_measured(noise):
    solver = shapes.solver_on(*shapes.grid(2, 45, 60.0), 0.36)
    x = shapes.coordinates(solver.function_space)
    times = np.linalg.norm(x - SITE, axis=1) / 0.6 + noise * noisy(0 * x[:, 0])
    result = geasi.fit(solver, geasi.ActivationMap(x, times), tissue="given")
    np.testing.assert_allclose(result.sites.positions, [SITE], atol=0.5)
    assert np.sum(result.map.status != "thinned") == (len(x) if noise else 400)
    assert any("interpolation" in text for text in result.warnings) != bool(noise)
