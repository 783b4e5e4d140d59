from concurrent.futures import ThreadPoolExecutor

import dolfinx
import numpy as np
import pytest
import ufl
from scipy.optimize import minimize_scalar

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from geasi_dolfinx.geometry.forms.fields import cell_function
from tests import shapes


@pytest.mark.parametrize("start", ["ball", "cell"])
@pytest.mark.parametrize("kind", shapes.KINDS)
def test_converges_to_the_cone_of_a_constant_tensor(kind, start):
    errors = []
    for n in (8, 16, 32) if kind == "solid" else (20, 40, 80):
        solver, place, D = shapes.uniform(kind, n, start=start)
        site = place([0.43, 0.52, 0.47])
        exact = 3 + shapes.cone(shapes.coordinates(solver.function_space), site, D)
        errors.append(np.sqrt(np.mean((solver.solve(geasi.Sites(site, 3)).x.array - exact) ** 2)))
    assert errors[2] < 0.85 * errors[1] < 0.85 * errors[0]
    assert errors[2] < 0.05 * exact.max()


def test_converges_to_great_circles():
    errors = []
    for count in 500, 2000, 8000:
        points, cells = shapes.sphere(count)
        phi = shapes.solver_on(points, cells, 0.25).solve(geasi.Sites(points[77]))
        exact = 10 * np.arccos((points @ points[77] / 100).clip(-1, 1)) / 0.5
        errors.append(np.sqrt(np.mean((shapes.in_input_order(phi) - exact) ** 2)))
    assert errors[2] < 0.85 * errors[1] < 0.85**2 * errors[0]
    assert errors[2] < 0.005 * exact.max()


@pytest.mark.parametrize("dim", [2, 3])
def test_does_not_jump_a_thin_gap(dim):
    points, cells = shapes.grid(dim, 40 if dim == 2 else 20)
    width, centres = 20 / (40 if dim == 2 else 20), points[cells].mean(axis=1)
    slit = (centres[:, 0] > 10) & (centres[:, 0] < 10 + width) & (centres[:, 1] < 15)
    points[points[:, 0] > 10 + width / 2, 0] -= 0.98 * width
    wave = geasi.Wave(shapes.solver_on(points, cells[~slit], 1.0), geasi.Sites([9.95, 5, 10][:dim]))
    assert wave.at([[10.3, 5, 10][:dim]]) == pytest.approx(20, rel=0.07)


@pytest.mark.parametrize(
    "change", ["renumbered", "flipped", "rotated", "metres", "microns", "clock"]
)
def test_answer_does_not_depend_on_how_the_mesh_is_given(change):
    rng = np.random.default_rng(0)
    points, cells = shapes.grid(3, 8)
    points = points + rng.uniform(-0.5, 0.5, points.shape)
    D, positions = np.diag([0.36, 0.16, 0.04]), np.array([[5.1, 6.2, 7.3], [15, 14, 12.0]])
    expected = shapes.in_input_order(
        shapes.solver_on(points, cells, D).solve(geasi.Sites(positions, [0, 4]))
    )
    order, shift = np.arange(len(points)), 1e9 * (change == "clock")
    if change == "renumbered":
        order = rng.permutation(order)
        points, cells = points[order], rng.permutation(np.argsort(order)[cells])
    if change == "flipped":
        cells = rng.permuted(cells, axis=1)
    linear = {"rotated": shapes.TILT, "metres": 1e-3 * np.eye(3), "microns": 1e3 * np.eye(3)}
    A = linear.get(change, np.eye(3))
    solver = shapes.solver_on(points @ A.T, cells, A @ D @ A.T)
    found = solver.solve(geasi.Sites(positions @ A.T, [shift, shift + 4]))
    np.testing.assert_allclose(shapes.in_input_order(found) - shift, expected[order], atol=2e-4)


def test_result_is_the_fixed_point_of_the_scheme():
    """Each vertex's time is the least over its cells, found here by a general minimiser."""
    rng = np.random.default_rng(1)
    points, cells = shapes.grid(2, 7)
    points, D = points + rng.uniform(-0.7, 0.7, points.shape), np.array([[0.3, 0.22], [0.22, 0.2]])
    phi = shapes.solver_on(points, cells, D, start="cell").solve(
        geasi.Sites(points[cells[9]].mean(axis=0))
    )
    phi = shapes.in_input_order(phi)

    def through(v, a, b):
        def arrival(s):
            crossing = (1 - s) * points[a] + s * points[b]
            return (1 - s) * phi[a] + s * phi[b] + shapes.cone(crossing[None], points[v], D)[0]

        return min(minimize_scalar(arrival, bounds=(0, 1)).fun, arrival(0), arrival(1))

    for v in np.setdiff1d(np.arange(len(points)), cells[9]):
        least = min(through(v, *cell[cell != v]) for cell in cells if v in cell)
        assert phi[v] == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("depth", [-0.3, 0.0, 0.02, 0.3, 0.8])
def test_site_beside_a_fast_layer_gives_the_head_wave(depth):
    mesh = create_mesh(shapes.COMM, *shapes.grid(2, 20))
    x = ufl.SpatialCoordinate(mesh)
    solver = geasi.EikonalSolver(shapes.p1(mesh), ufl.conditional(x[1] < 2, 1.5**2, 0.3**2))
    along = np.array([3.0, 7.0, 14.0, 19.0])
    found = geasi.Wave(solver, geasi.Sites([10.4, 2 + depth])).at(np.c_[along, np.full(4, 2.0)])
    exact = np.hypot(along - 10.4, min(depth, 0)) / 1.5 + max(depth, 0) * np.sqrt(0.3**-2 - 1.5**-2)
    np.testing.assert_allclose(found, exact, atol=0.1)


def test_ball_start_is_continuous_as_a_site_changes_cell():
    jumps = {}
    for start in "ball", "cell":
        solver, place, _ = shapes.uniform("plane", 20, start=start)
        path = place(np.linspace([0.4, 0.41], [0.52, 0.47], 200))
        times = [geasi.Wave(solver, geasi.Sites(p)).at([[19, 3]])[0] for p in path]
        jumps[start] = np.abs(np.diff(times)).max()
    assert jumps["ball"] < 0.05 < jumps["cell"]


def test_rounding_does_not_change_the_cell_of_a_site_on_an_edge():
    """With the paper's start, the cell decides which vertices are set."""
    solver = shapes.uniform("solid", 5, start="cell")[0]
    places = np.random.default_rng(0).normal([8.5, 8.5, 8.5], 1e-8, (8, 3))
    maps = solver.solve_many(list(map(geasi.Sites, places)))
    assert np.ptp(maps, axis=0).max() < 1e-3


def test_territories_inactive_sites_and_unreached_vertices():
    points, cells = shapes.grid(2, 20)
    solver = shapes.solver_on(
        np.vstack([points, points + 30]), np.vstack([cells, cells + len(points)]), 1.0
    )
    wave = geasi.Wave(solver, geasi.Sites([(4, 10), (6, 10), (16, 10)], [0, 5, 0]))
    x, site = shapes.coordinates(solver.function_space)[:, 0], wave.site.x.array
    assert wave.active.tolist() == [True, False, True]
    assert set(site[x < 9.5]) == {0} and set(site[(x > 10.5) & (x < 25)]) == {2}
    assert set(site[x > 25]) == {-1} and np.isinf(wave.activation.x.array[x > 25]).all()


def test_scar_blocks_the_wave():
    mesh = create_mesh(shapes.COMM, *shapes.grid(2, 40))
    wall = dolfinx.mesh.locate_entities(mesh, 2, lambda x: (abs(x[0] - 10) < 0.6) & (x[1] < 15.1))
    regions = dolfinx.mesh.meshtags(mesh, 2, wall, 7)
    D = geasi.conduction_tensor(velocity=1, regions=regions, region_velocity={7: 0}, mesh=mesh)
    wave = geasi.Wave(geasi.EikonalSolver(shapes.p1(mesh), D), geasi.Sites([9.4, 5]))
    assert wave.at([[10.6, 5]]) == pytest.approx(21, rel=0.02)


def test_threads_can_share_a_solver():
    solver, place, _ = shapes.uniform("solid", 10)
    sites = [geasi.Sites(place(p)) for p in np.random.default_rng(0).random((8, 3))]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda s: geasi.Wave(solver, s).at(place([[0, 0, 0]])), sites))
    assert together == [geasi.Wave(solver, s).at(place([[0, 0, 0]])) for s in sites]


@pytest.mark.parametrize(
    ("D", "message"),
    [
        (np.diag([1.0, -1.0]), "not positive"),
        (np.diag([1.0, 0.0]), "not positive"),
        ([[1.0, 0.5], [0.0, 1.0]], "not symmetric"),
        (np.nan, "NaN"),
        (0.0, "zero everywhere"),
        (np.eye(3), "shape"),
        ("fast", "numbers"),
    ],
)
def test_bad_tensor(D, message):
    with pytest.raises(geasi.InputError, match=message):
        shapes.solver_on(*shapes.grid(2, 2), D)


def test_bad_spaces_and_sites():
    mesh = create_mesh(shapes.COMM, *shapes.grid(2, 4))
    for element in ("Lagrange", 2), ("DG", 1), ("Lagrange", 1, (2,)):
        with pytest.raises(geasi.InputError, match="P1"):
            geasi.EikonalSolver(dolfinx.fem.functionspace(mesh, element), 1.0)
    line = dolfinx.mesh.create_unit_interval(shapes.COMM, 2)
    with pytest.raises(geasi.InputError, match="intervals"):
        geasi.EikonalSolver(shapes.p1(line), 1.0)
    with pytest.raises(geasi.InputError, match="another mesh"):
        geasi.EikonalSolver(shapes.p1(mesh), cell_function(line, np.ones((2, 1)), "D"))
    with pytest.raises(geasi.InputError, match="outside"):
        geasi.EikonalSolver(shapes.p1(mesh), 1.0).solve(geasi.Sites([60, 5]))
    with pytest.raises(geasi.InputError, match="NaN"):
        geasi.Sites([[1, 1]], [np.nan])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_wave_passes_where_two_pieces_share_one_vertex(dim):
    points, cells = shapes.grid(dim, 6)
    both, number = np.unique(np.vstack([points, -points]), axis=0, return_inverse=True)
    solver = shapes.solver_on(both, number[np.vstack([cells, cells + len(points)])], 1.0)
    times = shapes.in_input_order(solver.solve(geasi.Sites([[20.0] * dim])))
    assert times[0] == pytest.approx(40 * dim**0.5, rel=0.02)
