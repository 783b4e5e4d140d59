"""Bundles of waves, against the solver for one wave, whose local solve is another formula."""

import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.forward import waves
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes


def assert_as_one_by_one(solver, starts):
    apart = np.array([solver.solve(sites).x.array for sites in starts])
    edge = behind(solver).tissue.medium.edge_time
    np.testing.assert_allclose(solver.solve_many(starts), apart, rtol=0, atol=1e-3 * edge)
    return apart


@pytest.mark.parametrize("start", ["ball", "cell"])
@pytest.mark.parametrize("kind", shapes.KINDS)
def test_each_row_is_that_beats_own_solve(kind, start):
    solver, place, _ = shapes.uniform(kind, 10 if kind == "solid" else 30, start=start)
    rng = np.random.default_rng(0)
    near = [
        geasi.Sites(place(x), t)
        for x, t in zip(rng.uniform(0.3, 0.45, (13, 3)), 1e4 * rng.normal(size=13), strict=True)
    ]
    pairs = [geasi.Sites(place([x, x + 0.1]), [0, 2]) for x in rng.uniform(0.7, 0.8, (8, 3))]
    assert_as_one_by_one(solver, near[:6] + pairs + near[6:])


@pytest.mark.parametrize("dim", [2, 3])
def test_scar_a_fast_layer_slivers_and_cells_that_only_touch(dim):
    points, cells = shapes.grid(dim, 10)
    points[np.isclose(points[:, 0], 6), 0] = 7.999
    centres = points[cells].mean(axis=1)
    corners = (centres[:, 0] < 10) == (centres[:, 1] < 10)
    mesh = create_mesh(shapes.COMM, *shapes.compact(points, cells[corners]))
    x = ufl.SpatialCoordinate(mesh)
    D = ufl.conditional(abs(x[1] - 17) < 1, 0.0, ufl.conditional(x[1] < 2, 2.25, 0.1))
    solver = geasi.EikonalSolver(shapes.p1(mesh), D)
    starts = list(map(geasi.Sites, np.random.default_rng(0).uniform(1, 5, (8, dim))))
    times = assert_as_one_by_one(solver, starts)
    y = shapes.coordinates(solver.function_space)[:, 1]
    assert np.isinf(times[:, y > 17]).all() and np.isfinite(times[:, y < 17]).all()


def test_rough_waves_are_late_by_far_less_than_the_mesh_makes_them():
    solver, place, D = shapes.uniform("solid", 12)
    tissue = behind(solver).tissue
    starts = list(map(geasi.Sites, place(np.random.default_rng(0).uniform(0, 1, (8, 3)))))
    rough, exact = (
        np.array(waves.over_waves(lambda _, times: times, tissue, starts, tolerance))
        for tolerance in (waves.ROUGH, 0.0)
    )
    cones = [shapes.cone(tissue.layout.points, sites.positions[0], D) for sites in starts]
    assert (rough - exact).min() > -1e-3
    assert 0 < np.mean(rough - exact) < 0.25 * np.mean(exact - cones)


def test_no_beats_and_bad_ones():
    solver, place, _ = shapes.uniform("plane", 4)
    assert solver.solve_many([]).shape == (0, 25)
    for wrong in geasi.Sites(place([0.5, 0.5])), [(1.0, 2.0)]:
        with pytest.raises(geasi.InputError, match="a list with one Sites"):
            solver.solve_many(wrong)
    with pytest.raises(geasi.InputError, match=r"Beat 2: Site 1 of 1.*outside"):
        solver.solve_many([geasi.Sites([1, 1]), geasi.Sites([90, 90])])
