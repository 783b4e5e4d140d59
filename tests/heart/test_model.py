import pickle

import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.forward.sources.sites import SiteWave
from geasi_dolfinx.geometry.layout import Layout
from geasi_dolfinx.heart.model import HeartModel
from tests import shapes


def test_a_saved_heart_is_loaded_on_another_numbering_with_its_lesion(files):
    heart = behind(files.solver).with_lesion(np.array([[0.0, 20.0, -10.0]]), np.array([8.0]))
    saved = pickle.loads(pickle.dumps(heart.saved(speed=2.0)))
    order = np.random.default_rng(0).permutation(len(saved.grid.points))
    layout = Layout(
        shapes.COMM, saved.grid.points[order], np.argsort(order)[saved.grid.cells[::-1]]
    )
    again = HeartModel.loaded(saved, layout)
    expected = SiteWave(heart.tissue, files.true, 2.0).times
    assert np.isinf(expected).any()
    np.testing.assert_allclose(SiteWave(again.tissue, files.true).times, expected, atol=0.3)


def test_a_lesion_must_touch_the_tissue(files):
    with pytest.raises(geasi.InputError, match="no ball touches"):
        behind(files.solver).with_lesion(np.array([[500.0, 0, 0]]), np.array([8.0]))


def test_only_a_tensors_values_decide_whether_a_layer_is_added(files):
    mesh = geasi.read_mesh(files.mesh)
    plain = geasi.conduction_tensor(mesh.f0)
    regional = geasi.conduction_tensor(mesh.f0, regions=mesh.regions, region_velocity={2: 0.5})
    smooth = (1 + 0.1 * ufl.sin(ufl.SpatialCoordinate(mesh.mesh)[0] / 9)) * plain
    for D, is_added in (plain, True), (smooth, True), (regional, False), (1.1 * regional, False):
        heart = behind(geasi.EikonalSolver(shapes.p1(mesh.mesh), D))
        assert (heart.layered(2.5) is not heart.tissue) == is_added
