import numpy as np

from geasi_dolfinx.geometry.directions import mean_axes, unit_vectors


def test_the_mean_axis_is_the_scatters_first_eigenvector():
    samples = np.random.default_rng(0).normal(size=(500, 4, 3))
    samples[0], samples[1, :3] = 0, 0
    unit = unit_vectors(samples)
    expected = np.linalg.eigh(unit.transpose(0, 2, 1) @ unit)[1][:, :, -1]
    found = mean_axes(samples)
    assert not found[0].any()
    np.testing.assert_allclose(np.cross(found, expected)[1:], 0, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(found[1:], axis=1), 1)
