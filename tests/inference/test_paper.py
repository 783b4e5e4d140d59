import dolfinx
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.inference.paper.rule import MoreauEnvelope, constrained_update
from geasi_dolfinx.parameters.domain import Domain
from tests import shapes

START = geasi.Sites([(3.33, 16.4), (16, 13.3), (5, 10)], [2, 0, 5])


@pytest.fixture(scope="module")
def square():
    solver, true = shapes.papers_square()
    return solver, true, geasi.ActivationMap.from_function(solver.solve(true))


@pytest.mark.parametrize("sites", [START, "auto"])
def test_setup_1(square, sites):
    solver, true, data = square
    found = geasi.fit(solver, data, sites, method="paper").sites
    assert len(found) == 3 and shapes.errors(found, true).max() < 0.4


@pytest.mark.parametrize("sensitivity", ["geodesic", "upwind"])
def test_loop_by_hand_splits_only_once_settled(square, sensitivity):
    solver, true = shapes.papers_square("ball")[0], square[1][:2]
    data = geasi.ActivationMap.from_function(solver.solve(true))
    optimizer = geasi.Optimizer(solver, data, geasi.Sites([10, 10]), sensitivity=sensitivity)
    splitter = geasi.Splitter(optimizer)
    optimizer.step()
    assert not splitter.split() and len(optimizer.history) == 2
    optimizer.run()
    assert splitter.ratios()[0] < 0.1 and splitter.split()
    assert np.linalg.norm(np.diff(optimizer.sites.positions, axis=0)) == pytest.approx(
        2 * behind(solver).tissue.medium.spacing
    )
    assert shapes.errors(optimizer.run(), true).max() < 0.1


@pytest.mark.long
def test_improve_ends_by_itself_with_the_papers_method(square):
    solver, true, data = square
    optimizer = geasi.Optimizer(solver, data, geasi.Sites([10.5, 9.2]))
    splitter = geasi.Splitter(optimizer)
    optimizer.run()
    while splitter.improve():
        optimizer.run()
    assert len(optimizer.sites) == 3 and shapes.errors(optimizer.sites, true).max() < 0.4


def test_an_inactive_site_comes_back(square):
    solver, true, data = square
    optimizer = geasi.Optimizer(solver, data, geasi.Sites(true.positions, [0, 5, 40]))
    assert not optimizer.active[2]
    assert shapes.errors(optimizer.run(), true).max() < 0.4 and optimizer.active.all()


def test_boundary_weights_give_the_l2_norm(square):
    function = dolfinx.fem.Function(square[0].function_space)
    function.interpolate(lambda x: x[0])
    data = geasi.ActivationMap.from_function(function)
    assert data.weights @ data.times**2 == pytest.approx(2 * 20**3 / 3 + 20**3)


@pytest.mark.parametrize("separable", [True, False])
def test_constrained_update_is_bounded_least_squares_on_a_box(square, separable):
    rng, domain = np.random.default_rng(3), Domain(behind(square[0]).tissue, None, (0, 4))
    jacobian = rng.normal(size=(40, 6)) * (np.kron(np.eye(2), np.ones((20, 3))) if separable else 1)
    start = np.array([[1.0, 10, 1], [19, 19, 3]])
    residual = jacobian @ [4, 1, 3, -3, 1, 0.5] + rng.normal(size=40)
    bounds = -start.ravel(), ([20, 20, 4] - start).ravel()
    expected = start.ravel() + lsq_linear(jacobian, -residual, bounds).x
    np.testing.assert_allclose(
        constrained_update(domain, start, jacobian, residual).ravel(), expected, atol=5e-3
    )
    # The paper's gradient lacks the metric; this one is the envelope's own.
    envelope, at = MoreauEnvelope(domain, start, jacobian, residual), rng.normal(size=6)
    differences = [(envelope(at + e)[0] - envelope(at - e)[0]) / 2e-5 for e in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(envelope(at)[1], differences, rtol=1e-4, atol=1e-4)


def test_tensor_follows_from_the_conductivities():
    """D = (α²/β) G_e G⁻¹ G_i, with G_e = λ G_i; the paper's text has the ratio the other way."""
    from geasi_dolfinx.forward.ecg.parameters import intracellular_per_tensor

    intra = intracellular_per_tensor(geasi.ECGParameters()) * 0.36
    assert 400 / 100 * (3 * intra) * intra / (4 * intra) == pytest.approx(0.36)
