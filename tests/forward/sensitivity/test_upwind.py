import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes

PLACES = [[0.313, 0.274, 0.421], [0.718, 0.663, 0.557]]


def mismatch(solver, sites, factor=1.0):
    def times(moved):
        return geasi.Wave(solver, moved, velocity_factor=factor).activation.x.array

    found = geasi.Wave(solver, sites, velocity_factor=factor).jacobian().toarray()
    expected = shapes.finite_differences(times, sites, 2e-3)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("start", ["ball", "cell"])
@pytest.mark.parametrize("kind", ["plane", "solid"])
def test_agrees_with_finite_differences_at_every_vertex(kind, start):
    solver, place, _ = shapes.uniform(kind, 10, start=start)
    assert mismatch(solver, geasi.Sites(place(PLACES), [0, 3]), factor=1.7) < 0.01


def test_agrees_with_finite_differences_along_a_surface():
    solver, place, _ = shapes.uniform("surface", 12)
    direction, positions = place([[0.6, -0.8], [0.3, 0.2]]) / 20, place(PLACES)
    ahead, behind = (
        solver.solve(geasi.Sites(positions + e * direction)).x.array for e in (2e-3, -2e-3)
    )
    found = geasi.Wave(solver, geasi.Sites(positions)).jacobian() @ np.c_[direction, [0, 0]].ravel()
    np.testing.assert_allclose(found, (ahead - behind) / 4e-3, atol=0.02)


@pytest.mark.parametrize("dim", [2, 3])
def test_agrees_with_finite_differences_in_varying_tissue_beside_a_jump(dim):
    mesh = create_mesh(shapes.COMM, *shapes.grid(dim, 10))
    x = ufl.SpatialCoordinate(mesh)
    solver = geasi.EikonalSolver(
        shapes.p1(mesh), ufl.conditional(x[1] < 4, 2.25, 0.1 + 0.01 * x[0])
    )
    assert mismatch(solver, geasi.Sites(20 * np.array(PLACES)[:, :dim], [0, -9])) < 0.02


def test_delaying_all_sites_delays_every_vertex_of_an_obtuse_mesh():
    rng = np.random.default_rng(0)
    points, cells = shapes.grid(3, 10)
    D = shapes.TILT @ np.diag([1.0, 0.02, 0.01]) @ shapes.TILT.T
    solver = shapes.solver_on(points + rng.uniform(-0.6, 0.6, points.shape), cells, D)
    wave = geasi.Wave(solver, geasi.Sites(rng.uniform(2, 18, (12, 3))))
    np.testing.assert_allclose(wave.jacobian()[:, 3::4].sum(axis=1), 1, atol=1e-5)
