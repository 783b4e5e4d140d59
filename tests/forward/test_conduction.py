import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes

EXPECTED = shapes.TILT @ np.diag([0.36, 0.16, 0.04]) @ shapes.TILT.T
QUADRATURE = basix.ufl.quadrature_element("tetrahedron", (3,), degree=2)


@pytest.fixture(scope="module")
def mesh():
    return create_mesh(shapes.COMM, *shapes.grid(3, 3))


def axis_field(mesh, element, axis):
    """One axis, with random signs and lengths."""
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    rng, count = np.random.default_rng(axis), len(field.x.array) // 3
    lengths = rng.choice([-1, 1], count) * rng.uniform(0.5, 3, count)
    field.x.array[:] = np.outer(lengths, shapes.TILT[:, axis]).ravel()
    return field


@pytest.mark.parametrize("element", [("P", 1, (3,)), ("DG", 0, (3,)), ("DG", 1, (3,)), QUADRATURE])
def test_fibres_have_no_sign_or_length(mesh, element):
    D = geasi.conduction_tensor(axis_field(mesh, element, 0), axis_field(mesh, element, 1))
    np.testing.assert_allclose(D.x.array.reshape(-1, 3, 3) - EXPECTED, 0, atol=1e-12)


def test_missing_sheets_and_fibres(mesh, caplog):
    f0 = axis_field(mesh, ("DG", 0, (3,)), 0)
    f0.x.array[:3], f0.x.array[3:6] = 0, np.nan
    speeds = np.sqrt(np.linalg.eigvalsh(geasi.conduction_tensor(f0).x.array.reshape(-1, 3, 3)))
    np.testing.assert_allclose(speeds[:3], [[0.6] * 3, [0.6] * 3, [0.4, 0.4, 0.6]])
    assert "2 cells have no usable fibre" in caplog.text


def test_every_way_of_writing_a_tensor_gives_the_same_wave(mesh):
    f, s = (axis_field(mesh, QUADRATURE, axis) for axis in (0, 1))
    by_hand = 0.04 * ufl.Identity(3) + sum(
        k * ufl.outer(v, v) / ufl.dot(v, v) for k, v in ((0.32, f), (0.12, s))
    )
    constant = geasi.conduction_tensor(*map(ufl.as_vector, shapes.TILT.T[:2].tolist()), mesh=mesh)
    tensors = EXPECTED, ufl.as_matrix(EXPECTED.tolist()), by_hand, constant
    times = [
        geasi.EikonalSolver(shapes.p1(mesh), D).solve(geasi.Sites([5, 6, 7])).x.array
        for D in tensors
    ]
    np.testing.assert_allclose(np.diff(times, axis=0), 0, atol=1e-4)


@pytest.mark.parametrize("velocity", [0, -1, (0.6, 0), (1, 1, 1, 1), np.nan])
def test_bad_velocity(mesh, velocity):
    with pytest.raises(geasi.InputError, match="velocity"):
        geasi.conduction_tensor(velocity=velocity, mesh=mesh)
