import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes


def angles(a, b):
    cosine = (a * b).sum(axis=1) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)
    return np.degrees(np.arccos(cosine.clip(-1, 1)))


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_geodesics_are_straight_for_a_constant_tensor(kind):
    solver, place, D = shapes.uniform(kind, 24 if kind == "solid" else 60)
    sites, points = (
        geasi.Sites(place([0.43, 0.52, 0.47])),
        place(np.random.default_rng(0).random((50, 3))),
    )
    found = geasi.GeodesicTracer(solver).trace(solver.solve(sites), sites, points, paths=True)
    assert found.arrived.all()
    chords = points - sites.positions
    for path, chord in zip(found.paths, chords, strict=True):
        offsets = path - sites.positions
        assert np.abs(offsets - np.outer(offsets @ chord, chord) / (chord @ chord)).max() < 0.6
    assert np.median(angles(found.direction, chords)) < 10
    np.testing.assert_allclose(
        np.einsum("ni,ij,nj->n", found.gradient, D, found.gradient), 1, rtol=1e-4
    )


def test_geodesics_are_circular_arcs_where_speed_is_linear_in_depth():
    errors, sites = [], geasi.Sites([3, 2])
    for n in 50, 200:
        mesh = create_mesh(shapes.COMM, *shapes.grid(2, n))
        solver = geasi.EikonalSolver(
            shapes.p1(mesh), (0.1 * (ufl.SpatialCoordinate(mesh)[1] + 2)) ** 2
        )
        found = geasi.GeodesicTracer(solver).trace(
            solver.solve(sites), sites, [[17, 2]], paths=True
        )
        # The centre lies where the speed would vanish.
        errors.append(
            np.abs(np.linalg.norm(found.paths[0] - [10, -2], axis=1) - np.hypot(7, 4)).max()
        )
    assert max(errors) < 0.15  # The chord would be off by 4.


@pytest.mark.parametrize("kind", ["plane", "solid"])
def test_sensitivities_agree_with_finite_differences_and_the_sweep(kind):
    solver, place, _ = shapes.uniform(kind, 20 if kind == "solid" else 50)
    sites = geasi.Sites(place([[0.313, 0.274, 0.421], [0.718, 0.663, 0.557]]), [0, 3])
    points = place(np.random.default_rng(0).random((100, 3)))
    traced = (
        geasi.Wave(solver, sites, tracer=geasi.GeodesicTracer(solver)).jacobian(points).toarray()
    )
    differences = shapes.finite_differences(lambda s: geasi.Wave(solver, s).at(points), sites, 0.01)
    for other in differences, geasi.Wave(solver, sites).jacobian(points).toarray():
        assert np.median(angles(traced, other)) < 10


def test_projection_is_exact_for_a_linear_function_and_vanishes_at_a_site():
    solver, place, _ = shapes.uniform("solid", 6)
    tracer, linear = geasi.GeodesicTracer(solver), dolfinx.fem.Function(solver.function_space)
    linear.interpolate(lambda x: 2 * x[0] - x[1] + 0.5 * x[2])
    found = tracer.project_gradient(linear).x.array.reshape(-1, 3)
    np.testing.assert_allclose(found - [2, -1, 0.5], 0, atol=1e-3)
    sites = geasi.Sites(place([0.4, 0.45, 0.55]))
    at_site = behind(solver).tissue.medium.locator.interpolation(
        behind(solver).tissue.locate_sites(sites)
    )
    order = np.argsort(behind(solver).tissue.layout.dof_vertex)
    plain, corrected = (
        np.linalg.norm(
            at_site @ tracer.project_gradient(solver.solve(sites), s).x.array.reshape(-1, 3)[order]
        )
        for s in (None, sites)
    )
    assert corrected < 0.01 * plain


def test_geodesics_go_round_a_hole_and_lost_ones_are_counted():
    points, cells = shapes.grid(2, 40)
    ring = cells[np.linalg.norm(points[cells].mean(axis=1) - 10, axis=1) > 5]
    solver = shapes.solver_on(
        *shapes.compact(np.vstack([points, points + 30]), np.vstack([ring, cells + len(points)])),
        1.0,
    )
    sites, tracer = geasi.Sites([2, 10]), geasi.GeodesicTracer(solver)
    found = tracer.trace(solver.solve(sites), sites, [[18, 11], [40, 40]], paths=True)
    assert found.site.tolist() == [0, -1] and tracer.lost == 1
    assert np.linalg.norm(found.paths[0] - 10, axis=1).min() > 4.6


def test_nearly_all_arrive_on_the_example_heart():
    heart = geasi.example_heart()
    solver = geasi.EikonalSolver(shapes.p1(heart.mesh), geasi.conduction_tensor(heart.f0, heart.s0))
    sites = shapes.read_sites(behind(heart).file.path.with_name("true_sites.csv"))
    points = behind(heart).file.points[::20]
    assert (
        geasi.GeodesicTracer(solver).trace(solver.solve(sites), sites, points).arrived.mean()
        >= 0.99
    )
