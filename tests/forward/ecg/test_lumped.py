import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.forward.ecg.lumped import LumpedModel, sketched
from tests import shapes
from tests.forward.ecg.test_forward import TIMES, model_for


def lumped_for(kind, n):
    solver, model, sites = model_for(kind, n)
    return solver, behind(model), LumpedModel(behind(model)), sites


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_it_converges_to_the_exact_model(kind):
    errors = []
    for n in 10, 30:
        solver, exact, lumped, sites = lumped_for(kind, n)
        wave = behind(geasi.Wave(solver, sites))
        expected, found = (model.signals(wave, TIMES, 2.0) for model in (exact, lumped))
        errors.append(np.linalg.norm(found - expected) / np.linalg.norm(expected))
    assert errors[1] < min(errors[0] / 3, 0.03)


def test_its_derivatives_agree_with_finite_differences_and_each_other():
    solver, _, lumped, sites = lumped_for("solid", 10)
    wave = behind(geasi.Wave(solver, sites))
    expected = shapes.finite_differences(
        lambda s: lumped.signals(behind(geasi.Wave(solver, s)), TIMES, 2.0), sites, 1e-3
    )
    found = lumped.jacobian(wave, wave.site_derivatives, TIMES, 2.0)
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
    weights = np.random.default_rng(0).normal(size=(len(TIMES), 12))
    pulled = lumped.adjoint(wave, TIMES, 2.0, weights) @ wave.site_rows(None)
    np.testing.assert_allclose(pulled, np.einsum("tl,tlp->p", weights, found), rtol=1e-4)


def test_it_is_used_only_on_a_mesh_that_is_fine_enough():
    coarse, fine = (lumped_for("solid", n)[1] for n in (3, 24))
    assert sketched(coarse) is coarse and isinstance(sketched(fine), LumpedModel)
