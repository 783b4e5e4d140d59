"""The plugin on the meshes that DOLFINx can make, and its guard against a mix of two."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from tests import shapes
from tests.programs.any_mesh import check, mesh_of

Kind = dolfinx.mesh.CellType


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron", "prism", "quadrilateral"])
def test_every_kind_of_cell_in_single_precision(kind):
    check(mesh_of(kind, np.float32))


@pytest.mark.long
def test_every_ghost_mode_on_two_ranks(launch):
    done = launch("-m", "tests.programs.any_mesh", ranks=2)
    assert done.returncode == 0 and done.stdout.count("checked") == 8, done.stderr


def test_a_torso_of_hexahedra_gives_the_leads_of_one_of_tetrahedra():
    solver, place, _ = shapes.uniform("solid", 4)
    wave = geasi.Wave(solver, geasi.Sites(place([0.2, 0.3, 0.4])))
    leads = []
    for kind in Kind.tetrahedron, Kind.hexahedron:
        torso = dolfinx.mesh.create_box(shapes.COMM, [[-20] * 3, [40] * 3], [10] * 3, kind)
        model = geasi.ECGModel(solver, geasi.lead_fields(torso, geasi.Leads.axes(torso)))
        leads.append([*model.simulate(wave, np.arange(60.0)).signals.values()])
    assert np.linalg.norm(np.subtract(*leads)) < 0.08 * np.linalg.norm(leads[0])


def test_tags_of_another_mesh_are_refused():
    mesh, other = (mesh_of("tetrahedron") for _ in range(2))
    solver = geasi.EikonalSolver(shapes.p1(mesh), 0.36)
    activation = solver.solve(geasi.Sites([(5, 6, 3)]))
    data = geasi.ActivationMap.from_function(activation)
    tags = dolfinx.mesh.meshtags(other, 3, np.arange(9, dtype=np.int32), 2)
    foreign = dolfinx.fem.Function(dolfinx.fem.functionspace(other, ("Lagrange", 1, (3,))))
    for attempt in (
        lambda: geasi.conduction_tensor(mesh=mesh, regions=tags, region_velocity={2: 1.5}),
        lambda: geasi.conduction_tensor(foreign, mesh=mesh),
        lambda: geasi.conduction_tensor(2 * foreign, mesh=mesh),
        lambda: geasi.EikonalSolver(shapes.p1(mesh), ufl.outer(foreign, foreign)),
        lambda: geasi.fit(solver, data, on=tags),
        lambda: geasi.fit_beats(solver, [data], on=(tags, 2)),
        lambda: geasi.Optimizer(solver, data, geasi.Sites([(5, 6, 3)]), on=tags),
        lambda: geasi.ActivationMap.from_function(activation, on=tags),
        lambda: geasi.lead_fields(mesh, geasi.Leads.axes(mesh), regions=tags),
    ):
        with pytest.raises(geasi.InputError, match="another mesh"):
            attempt()


def test_a_fibres_sign_does_not_matter_in_an_expression():
    mesh = mesh_of("tetrahedron")
    element = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
    f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    f.interpolate(lambda x: np.array([np.cos(x[2] / 9), np.sin(x[2] / 9), 0 * x[0]]))

    def times():
        own = 0.04 * ufl.Identity(3) + 0.32 * ufl.outer(f, f)
        solvers = (
            geasi.EikonalSolver(shapes.p1(mesh), D) for D in (own, geasi.conduction_tensor(2 * f))
        )
        return [solver.solve(geasi.Sites([(5, 6, 3)])).x.array for solver in solvers]

    before = times()
    f.x.array[:] *= np.random.default_rng(0).choice([-1, 1], len(f.x.array) // 3).repeat(3)
    np.testing.assert_allclose(times(), before, atol=1e-3)
