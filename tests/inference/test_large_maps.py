"""Maps with many points to a cell."""

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx import limits
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.measurements.pooling import pooled
from tests import shapes

SITE = np.array([13.0, 27.0])


def dense_map(count):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 40, (count, 2))
    return points, np.linalg.norm(points - SITE, axis=1) / 0.6, rng


@pytest.mark.parametrize("cycle", [None, 50.0])
def test_a_pool_of_a_plane_wave_lies_on_that_wave(cycle):
    points, _, rng = dense_map(3000)
    tissue = behind(shapes.solver_on(*shapes.grid(2, 8, 40.0), 0.36)).tissue
    times, weights = points @ [1.2, 0.5], rng.uniform(0.5, 2, 3000)
    times[::100] += 25
    pools = pooled(tissue.project(points), times % (cycle or np.inf), weights, cycle, 10.0)
    assert len(pools.times) == 128 and np.flatnonzero(pools.of_point < 0).tolist() == [
        *range(0, 3000, 100)
    ]
    assert pools.weights.sum() == pytest.approx(weights[pools.of_point >= 0].sum())
    read = tissue.medium.locator.interpolation(pools.located) @ tissue.layout.points @ [1.2, 0.5, 0]
    np.testing.assert_allclose((pools.times - read + 1) % (cycle or np.inf), 1, atol=1e-9)


def test_every_point_of_a_pooled_map_is_answered_for():
    points, true, rng = dense_map(20_000)
    is_wrong = np.arange(len(true)) % 50 == 0
    times = rng.normal(true, 1.5) + 30 * is_wrong
    solver = shapes.solver_on(*shapes.grid(2, 16, 40.0), 0.36)
    result = geasi.fit(solver, geasi.ActivationMap(points, times))
    assert len(result.sites) == 1 and np.linalg.norm(result.sites.positions - SITE) < 0.3
    assert any("20000 points count as 512" in text for text in result.warnings)
    is_aside = result.map.status == "outlier"
    assert is_aside[is_wrong].all() and is_aside[~is_wrong].mean() < 0.005
    errors = result.map.predicted - times
    assert result.rmse == pytest.approx(np.sqrt(np.mean(errors[~is_aside] ** 2)), rel=0.01)
    assert result.cross_validated_median == pytest.approx(np.median(np.abs(errors)), rel=0.05)
    assert 1.45 < result.rmse < 1.8  # The noise, and this coarse mesh's own error.
    assert np.mean(np.abs(result.map.corrected - true) < 2 * result.map.corrected_sd) > 0.9


def test_a_table_with_one_row_too_many_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "measured points", 100)
    (path := tmp_path / "map.csv").write_text("x,y,z,t\n" + "1,2,3,4\n" * 100 + "1,2")
    with pytest.raises(geasi.InputError, match="101 measured points is more than the limit"):
        geasi.read_map(path)
