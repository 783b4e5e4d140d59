"""A map that has grown goes on from its earlier result. The times are closed forms."""

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.arrays import wrapped
from tests import shapes

SITE = np.array([22.0, 28.0])
POINTS = np.random.default_rng(0).uniform(0, 60, (300, 2))
NOISE = np.random.default_rng(1).normal(size=300)


@pytest.fixture(scope="module")
def sheet():
    return shapes.solver_on(*shapes.grid(2, 24, 60.0), 0.36)


def first_rows(times, count, points=POINTS):
    return geasi.ActivationMap(points[:count], (times + NOISE)[:count])


@pytest.mark.long
def test_a_line_is_kept_and_no_point_counts_twice(sheet, tmp_path):
    times = shapes.round_a_line(POINTS, SITE) / 0.4
    geasi.fit(sheet, first_rows(times, 250)).save(tmp_path)
    afresh = geasi.fit(sheet, first_rows(times, 300))
    grown = geasi.fit(sheet, first_rows(times, 300), patient=tmp_path)
    np.testing.assert_allclose(grown.sites.positions, [SITE], atol=1)
    assert grown.uncertainty.radius == pytest.approx(afresh.uncertainty.radius, rel=0.25)
    assert grown.tissue_change.speed == pytest.approx(0.4 / 0.6, rel=0.1)
    x, y = shapes.coordinates(grown.block_probability.function_space).T
    blocked = grown.block_probability.x.array > 0.5
    assert np.median(np.abs(x[blocked] - 30)) < 3 and np.ptp(y[blocked]) > 20


def test_new_points_may_show_a_further_site(sheet, tmp_path):
    sites = np.array([SITE, (56, 50)])
    points = POINTS[np.argsort(-np.linalg.norm(POINTS - sites[1], axis=1))]
    times = (np.linalg.norm(points[:, None] - sites, axis=2) / 0.6 + [0, 35]).min(axis=1)
    before = geasi.fit(sheet, first_rows(times, 230, points))
    before.save(tmp_path)
    after = geasi.fit(sheet, first_rows(times, 300, points), patient=tmp_path)
    assert shapes.errors(before.sites, geasi.Sites(sites))[1] > 20
    assert shapes.errors(after.sites, geasi.Sites(sites)).max() < 1.5


def test_a_grown_map_starts_from_the_given_tissue_and_another_beat_from_the_fitted(sheet, tmp_path):
    times = np.linalg.norm(POINTS - SITE, axis=1) / 0.45
    geasi.fit(sheet, first_rows(times, 60)).save(tmp_path)
    grown = geasi.fit(sheet, first_rows(times, 120), patient=tmp_path)
    afresh = geasi.fit(sheet, first_rows(times, 120))
    np.testing.assert_allclose(grown.sites.positions, afresh.sites.positions, atol=0.05)
    assert grown.tissue_change.speed == pytest.approx(0.75, rel=0.05)
    other = np.linalg.norm(POINTS - [45, 10], axis=1) / 0.45
    result = geasi.fit(sheet, first_rows(other, 70), patient=tmp_path)
    np.testing.assert_allclose(result.sites.positions, [[45, 10]], atol=1.5)
    assert result.velocity_factor == pytest.approx(1, abs=0.05)  # The patient's is the given one.


def test_a_stored_circuit_goes_on_with_its_cycle_length(command, tmp_path):
    folder = shapes.STORED / "v4" / "growing"
    before = shapes.read_table(folder / "result" / "predicted.csv")
    cycle = geasi.load_result(folder / "result").cycle_length
    more = np.random.default_rng(2).permutation(shapes.annulus(72)[0])[:40]
    times = (shapes.involute(more) / 0.35 + NOISE[:40]) % cycle
    rows = np.r_[np.c_[before["x"], before["y"], before["t_measured"]], np.c_[more, times]]
    table = shapes.write_table(tmp_path / "map.csv", "x,y,t", rows)
    command("fit", "--patient", folder / "result", "--lat", table, "--out", tmp_path / "grown")
    result = geasi.load_result(tmp_path / "grown")
    assert result.mechanism == "reentry" and result.mechanism_probability > 0.9
    assert result.cycle_length == cycle and len(result.map.measured) == len(rows)
    true = shapes.involute(shapes.coordinates(result.activation.function_space)) / 0.35
    assert np.abs(wrapped(result.activation_corrected.x.array - true, cycle)).mean() < 0.8
