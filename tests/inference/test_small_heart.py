"""Small cases of the studies in ``benchmarks/test_whole_hearts.py``. All are simulated."""

import numpy as np
import pytest

import geasi_dolfinx as geasi
from benchmarks.hearts import refined
from tests import shapes


def test_sites_in_a_fast_layer(files):
    heart = geasi.read_mesh(files.mesh)
    D = geasi.conduction_tensor(heart.f0, regions=heart.regions, region_velocity={2: 1.5})
    solver, (fine,) = geasi.EikonalSolver(shapes.p1(heart.mesh), D), refined([D])
    true = geasi.Sites([(17, 2, -4), (-11, -13, 5)], [0, 3])
    wave = geasi.Wave(geasi.EikonalSolver(shapes.p1(fine.function_space.mesh), fine), true)
    data = geasi.ActivationMap(
        files.points, wave.at(files.points) + np.random.default_rng(0).normal(0, 0.5, 200)
    )
    for on in None, heart.surfaces["endo"]:
        result = geasi.fit(solver, data, on=on)
        assert len(result.sites) == 2 and shapes.errors(result.sites, wave.sites).max() < 3
        assert result.tissue_change is None


@pytest.mark.long
def test_a_catheter_map_that_is_slow_shifted_and_partly_wrong(files):
    rng, heart = np.random.default_rng(0), shapes.ventricle()
    points = rng.choice(heart.points[heart.point_data["endo"] > 0], 150, replace=False)
    times = (
        geasi.Wave(files.solver, files.true[0], velocity_factor=0.8).at(points)
        - 60
        + rng.normal(0, 2, 150)
    )
    times[:8] += np.resize([30, -45, 55, -25], 8)
    result = geasi.fit(
        files.solver, geasi.ActivationMap(points + rng.normal(0, 0.3, points.shape), times)
    )
    assert len(result.sites) == 1 and shapes.errors(result.sites, files.true[0]).max() < 3
    assert result.tissue_change.speed == pytest.approx(0.8, abs=0.03)
    assert (result.map.status[:8] == "outlier").all() and (
        result.map.status[8:] == "outlier"
    ).sum() <= 3
