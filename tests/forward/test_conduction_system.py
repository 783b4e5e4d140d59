"""The simulated conduction system, against what is known of human hearts and their ECGs."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.io.meshes.heart import EXAMPLE
from tests import shapes


@pytest.fixture(scope="module")
def heart():
    return geasi.standard_heart()


def on_lining(heart, sites):
    """The mean time of the left lining, and that of the right."""
    model, wave = behind(heart), geasi.Wave(heart, sites)
    return np.array([wave.at(model.layout.points[model.marks[k]]).mean() for k in ("lv", "rv")])


def test_a_block_delays_its_own_ventricle(heart):
    normal, left, right = (
        on_lining(heart, geasi.conduction_system(heart, k)) for k in ("normal", "LBBB", "RBBB")
    )
    assert abs(np.diff(normal)) < 20
    assert (left - normal)[0] > 25 > 8 > (left - normal)[1]
    assert (right - normal)[1] > 20 > 8 > (right - normal)[0]
    blocked = dict.fromkeys(("right septal", "moderator band"), np.inf)
    np.testing.assert_allclose(
        on_lining(heart, geasi.conduction_system(heart, delays=blocked)), right
    )


def test_a_paced_wave_enters_the_network_backwards(heart):
    model = behind(heart)
    paced = geasi.Sites(model.layout.points[model.marks["lv"][0]])
    alone, helped = (
        heart.solve(sites).x.array
        for sites in (paced, geasi.conduction_system(heart, "paced", paced=paced))
    )
    assert (helped < alone + 1e-2).all() and helped.max() < alone.max() - 15
    np.testing.assert_allclose(helped[alone < 25], alone[alone < 25], atol=1e-2)


def test_a_users_tree_conducts_along_its_branches(heart):
    """One straight branch from the left septal root: its end fires after its length."""
    model, usual = behind(heart), geasi.conduction_system(heart)
    lining = model.layout.points[model.marks["lv"]]
    near = lining[KDTree(lining).query(usual.positions[0], 60)[1][[0, -1]]]
    points = np.linspace(*near, 2)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(3,)))
    tree = dolfinx.mesh.create_mesh(shapes.COMM, np.array([[0, 1]]), element, points)
    late = dict.fromkeys(
        ("left anterior", "left posterior", "right septal", "moderator band"), np.inf
    )
    sites = geasi.conduction_system(heart, tree=tree, delays=late)
    assert len(sites) == 2 and shapes.errors(sites, geasi.Sites(points)).max() < 0.01
    assert np.ptp(sites.times) == pytest.approx(np.linalg.norm(near[0] - near[1]) / 2.1, rel=0.01)


@pytest.mark.long
def test_its_sites_are_a_stimulus(heart):
    mesh, sites = heart.function_space.mesh, geasi.conduction_system(heart)
    time = dolfinx.fem.Constant(mesh, 6.0)
    current = geasi.stimulus(mesh, sites, time, amplitude=2.0, radius=4.0)
    form = dolfinx.fem.form(current * ufl.dx(metadata={"quadrature_degree": 1}))
    cells = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    firing = sites.positions[(sites.times <= 6) & (sites.times > 4)]
    inside = cells[KDTree(firing).query(cells.mean(axis=1))[0] <= 4]
    volume = np.abs(np.linalg.det(inside[:, 1:] - inside[:, :1])).sum() / 6
    assert len(sites) > 100 and dolfinx.fem.assemble_scalar(form) == pytest.approx(2 * volume)


def test_the_command_gives_an_upright_t_wave(command, tmp_path):
    words = "simulate", "--mesh", EXAMPLE / "ventricles.vtu", "--pattern", "normal"
    words += "--electrodes", EXAMPLE / "ectopic" / "electrodes.csv"
    assert "normal beat enters the muscle" in command(*words, "--out", tmp_path / "out")
    result = geasi.load_result(tmp_path / "out")
    for name in "I", "II", "V3", "V4", "V5", "V6":
        late = result.ecg.fitted[name][result.ecg.times > 180]
        assert late.max() > 3 * -late.min() and late.max() > 0, name
    durations = result.repolarisation_time.x.array - result.activation.x.array
    assert 190 < durations.min() < durations.max() < 350


def test_what_cannot_have_one_is_refused(heart, files):
    with pytest.raises(geasi.InputError, match="both ventricles"):
        geasi.conduction_system(files.solver)
    with pytest.raises(geasi.InputError, match="Choose normal"):
        geasi.conduction_system(heart, "lbbb")
    with pytest.raises(geasi.InputError, match="No root fires"):
        geasi.conduction_system(heart, "paced")
