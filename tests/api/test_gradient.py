"""``Wave.gradient`` against central differences of whole solves."""

import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes
from tests.programs import gradients


@pytest.mark.parametrize("name", gradients.NAMES)
@pytest.mark.parametrize("kind", shapes.KINDS)
def test_it_is_within_two_percent_of_differences(kind, name):
    assert gradients.case(kind).error(name) < 0.02


@pytest.mark.long
@pytest.mark.parametrize("kind", ["quadrilateral", "hexahedron"])
def test_it_holds_on_cells_that_are_split(kind):
    assert max(map(gradients.case(kind).error, gradients.NAMES)) < 0.02


@pytest.mark.study
def test_two_ranks_give_what_one_does(launch):
    one, two = (launch(gradients.__file__, ranks=ranks) for ranks in (1, 2))
    assert two.returncode == 0, two.stderr
    one, two = (np.loadtxt(done.stdout.splitlines()) for done in (one, two))
    assert two.shape == (12, 2) and two[:, 1].max() < 0.02
    np.testing.assert_allclose(two[:, 0], one[:, 0], rtol=1e-3)


@pytest.fixture
def square():
    mesh = create_mesh(shapes.COMM, *shapes.grid(2, 20))
    return shapes.p1(mesh), dolfinx.fem.Constant(mesh, 0.5), geasi.Sites([(6.3, 7.1)], 2.0)


@pytest.mark.parametrize("start", ["ball", "cell"])
def test_travel_times_go_as_one_over_a_uniform_speed(square, start):
    V, speed, sites = square
    wave = geasi.Wave(geasi.EikonalSolver(V, speed**2, start=start), sites, velocity_factor=1.3)
    travel = (wave.activation - 2.0) * ufl.dx
    total = dolfinx.fem.assemble_scalar(dolfinx.fem.form(travel))
    assert wave.gradient(travel, speed) == pytest.approx(-total / 0.5, rel=1e-3)
    penalised = wave.gradient(travel + 7 * speed**2 * ufl.dx(V.mesh), speed)
    assert penalised.shape == () and penalised == pytest.approx(-total / 0.5 + 7 * 400, rel=1e-3)


def test_update_gives_what_a_new_solver_does_even_with_new_scar(square):
    V, _, sites = square
    speed = dolfinx.fem.Function(dolfinx.fem.functionspace(V.mesh, ("DG", 0)))
    speed.x.array[:] = 0.5
    solver = geasi.EikonalSolver(V, speed**2)
    earlier, before = geasi.Wave(solver, sites), solver.solve(sites).x.array
    for profile in (lambda x: 0.3 + x[0] / 50, lambda x: 0.4 * (abs(x[0] - 14) + x[1] > 9)):
        speed.interpolate(profile)
        solver.update()
        fresh = geasi.EikonalSolver(V, speed**2).solve(sites).x.array
        np.testing.assert_array_equal(solver.solve(sites).x.array, fresh)
    assert np.isinf(fresh).any()
    np.testing.assert_array_equal(earlier.activation.x.array, before)
    with pytest.raises(geasi.InputError, match="changed since"):
        earlier.gradient(earlier.activation * ufl.dx, speed)
    wave = geasi.Wave(solver, sites)
    with pytest.raises(geasi.InputError, match="no wave arrives"):
        wave.gradient(wave.activation**2 * ufl.dx, speed)
    healthy = np.flatnonzero(speed.x.array).astype(np.int32)
    dx = ufl.Measure("dx", V.mesh, subdomain_data=dolfinx.mesh.meshtags(V.mesh, 2, healthy, 1))
    gradient = wave.gradient(wave.activation**2 * dx(1), speed).x.array
    assert gradient[healthy].sum() < 0 and not gradient[speed.x.array == 0].any()


def test_a_gradient_that_would_mean_nothing_is_refused(square):
    V, angle, sites = square
    D = geasi.conduction_tensor(ufl.as_vector([ufl.cos(angle), ufl.sin(angle)]), mesh=V.mesh)
    solver = geasi.EikonalSolver(V, D)
    wave = geasi.Wave(solver, sites)
    form = wave.activation * ufl.dx
    for words, *arguments in [
        ("keep only its values", form + angle**2 * ufl.dx(V.mesh), angle),
        ("not written in", form, dolfinx.fem.Function(V)),
        ("Function or a Constant", form, 0.5),
        ("this wave's activation", solver.solve(sites) * ufl.dx, D),
        ("no test function", wave.activation * ufl.TestFunction(V) * ufl.dx, D),
        ("not yet compiled", dolfinx.fem.form(form), D),
    ]:
        with pytest.raises(geasi.InputError, match=words):
            wave.gradient(*arguments)
    # Times go as D to the power -1/2.
    total = dolfinx.fem.assemble_scalar(dolfinx.fem.form((wave.activation - 2.0) * ufl.dx))
    assert wave.gradient(form, D).x.array @ D.x.array == pytest.approx(-total / 2, rel=1e-3)


def test_the_map_is_continuous_in_an_angle_that_turns_fibres_of_random_sign(square):
    V, angle, sites = square
    f = dolfinx.fem.Function(dolfinx.fem.functionspace(V.mesh, ("Lagrange", 1, (2,))))
    signs = np.random.default_rng(0).choice([-1, 1], len(f.x.array) // 2)
    f.x.array[:] = np.outer(signs, [0.8, 0.6]).ravel()
    turned = ufl.cos(angle) * f + ufl.sin(angle) * ufl.as_vector([-f[1], f[0]])
    D = 0.04 * ufl.Identity(2) + 0.32 * ufl.outer(turned, turned)
    exact = geasi.EikonalSolver(V, 0.04 * np.eye(2) + 0.32 * np.outer([0.8, 0.6], [0.8, 0.6]))
    for angle.value in (0.0, 1e-8):
        times = geasi.EikonalSolver(V, D).solve(sites).x.array
        np.testing.assert_allclose(times, exact.solve(sites).x.array, atol=1e-3)
