import dolfinx
import numpy as np
import pytest
import ufl
from scipy.sparse.linalg import spsolve

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes

ACROSS = geasi.Leads(["X"], {"plus": (100, 0), "minus": (-100, 0)}, [[1, -1]])


def disc(n, hole=0.0):
    points, cells = shapes.grid(2, n, 2.0)
    points = points - 1
    points = 100 * points * np.sqrt(1 - points[:, ::-1] ** 2 / 2)
    kept = np.linalg.norm(points[cells].mean(axis=1), axis=1) > hole
    return create_mesh(shapes.COMM, *shapes.compact(points, cells[kept]))


def test_converges_to_the_closed_form_in_a_disc():
    errors = []
    for n in 16, 32, 64:
        field = geasi.lead_fields(disc(n), ACROSS)["X"]
        x = shapes.coordinates(field.function_space)
        inner = np.linalg.norm(x, axis=1) < 60
        plus, minus = (np.linalg.norm(x[inner] - e, axis=1) for e in ACROSS.electrodes.values())
        errors.append(np.std(field.x.array[inner] - np.log(plus / minus) / (np.pi * 0.2)))
    assert errors[2] < errors[1] / 3 < errors[0] / 9


@pytest.mark.parametrize("tagged", [True, False])
def test_ecg_equals_a_direct_solve_of_the_torso_problem(tagged):
    points, cells = shapes.grid(2, 120, 60.0)
    torso = create_mesh(shapes.COMM, points, cells)
    inside = dolfinx.mesh.locate_entities(torso, 2, lambda x: (abs(x[:2] - 30) < 10.1).all(axis=0))
    lung = dolfinx.mesh.locate_entities(torso, 2, lambda x: x[0] < 10.1)
    tags = np.zeros(len(cells), np.int32)
    tags[inside], tags[lung] = 1, 2
    regions = dolfinx.mesh.meshtags(torso, 2, np.arange(len(cells), dtype=np.int32), tags)
    D, site = np.diag([0.36, 0.16]), np.array([24.0, 27.0])
    # Untagged, the heart has a mesh of its own that does not match the torso's.
    own_points, own_cells = shapes.grid(2, 57)
    heart = (
        dolfinx.mesh.create_submesh(torso, 2, inside)[0]
        if tagged
        else create_mesh(shapes.COMM, own_points + 20, own_cells)
    )
    solver, slow = geasi.EikonalSolver(shapes.p1(heart), D), geasi.ECGParameters(upstroke_time=6)
    leads = geasi.Leads(["A"], {"a": (60, 40), "b": (0, 10)}, [[1, -1]])
    options = {
        "regions": regions,
        "conductivity": {0: 0.2, 2: 0.05},
        "heart_region": 1 if tagged else None,
    }
    fields = geasi.lead_fields(torso, leads, heart=solver, **options)
    instants = [10.0, 18.0, 26.0]
    wave = geasi.Wave(solver, geasi.Sites(site))
    found = geasi.ECGModel(solver, fields, parameters=slow).simulate(wave, instants).signals["A"]

    V = shapes.p1(torso)
    u, v, dx, x = (
        ufl.TrialFunction(V),
        ufl.TestFunction(V),
        ufl.dx(subdomain_data=regions),
        shapes.coordinates(V),
    )

    def stiffness(*parts):
        form = sum(ufl.inner(G * ufl.grad(u), ufl.grad(v)) * dx(tag) for tag, G in parts)
        return dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_scipy().tocsc()

    intra = ufl.as_matrix((D / 3).tolist())
    bulk, source = stiffness((0, 0.2), (2, 0.05), (1, 4 * intra)), stiffness((1, intra))
    a, b = (np.linalg.norm(x - e, axis=1).argmin() for e in leads.electrodes.values())
    phi, free = np.zeros(len(x)), np.arange(len(x)) != b
    in_heart = (abs(x - 30) < 10.1).all(axis=1)
    phi[in_heart], direct = wave.at(x[in_heart]), []
    for t in instants:
        potential = np.zeros(len(x))
        load = -(source @ (115 / 2 * np.tanh(2 * (t - phi) / 6)))
        potential[free] = spsolve(bulk[free][:, free], load[free])
        direct.append(potential[a])
    assert min(np.abs(direct)) > 0.5
    np.testing.assert_allclose(found, direct, rtol=0.02)


def test_misplaced_hearts_and_electrodes():
    points, cells = shapes.grid(2, 8)
    for torso, shift in (disc(16), 500), (disc(16, hole=50), -10):
        with pytest.raises(geasi.InputError, match="outside the torso or in a hole"):
            geasi.lead_fields(torso, ACROSS, heart=shapes.solver_on(points + shift, cells, 1.0))
    deep = geasi.Leads(["X"], {"plus": (50, 0), "minus": (-100, 0)}, [[1, -1]])
    with pytest.raises(geasi.InputError, match=r"'plus'.*from the skin"):
        geasi.lead_fields(disc(16), deep)
