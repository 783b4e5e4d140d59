"""The leads of a user's own voltages, and the conductivities that they are measured in."""

import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.compat import create_mesh
from tests import shapes

SMOOTH = geasi.ECGParameters(upstroke_time=10)
LEADS = geasi.Leads(["A"], {"a": (60, 40), "b": (0, 10)}, [[1, -1]])


def voltage_at(wave, time):
    voltage = dolfinx.fem.Function(wave.activation.function_space)
    voltage.x.array[:] = SMOOTH.waveform(time - wave.activation.x.array)
    return voltage


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_a_smooth_upstroke_gives_the_simulated_leads(kind):
    solver, place, _ = shapes.uniform(kind, 24)
    across = geasi.Leads(["A"], {"a": (60, 40), "b": (-20, 10)}, [[1, -1]])
    leads = across if kind == "plane" else geasi.Leads.standard(shapes.ELECTRODES)
    model, times = geasi.ECGModel(solver, leads, parameters=SMOOTH), np.arange(0.0, 60, 4)
    wave = geasi.Wave(solver, geasi.Sites(place([0.3, 0.4, 0.6])))
    simulated = np.array([model.simulate(wave, times).signals[name] for name in model.names])
    measured = np.transpose([model.measure(voltage_at(wave, time)) for time in times])
    assert np.linalg.norm(measured - simulated) < 0.03 * np.linalg.norm(simulated)


@pytest.fixture(scope="module")
def body():
    torso = create_mesh(shapes.COMM, *shapes.grid(2, 30, 60.0))
    inside = dolfinx.mesh.locate_entities(torso, 2, lambda x: (abs(x[:2] - 30) < 10.1).all(axis=0))
    lung = dolfinx.mesh.locate_entities(torso, 2, lambda x: x[0] < 10.1)
    tags = np.zeros(1800, np.int32)
    tags[inside], tags[lung] = 1, 2
    regions = dolfinx.mesh.meshtags(torso, 2, np.arange(1800, dtype=np.int32), tags)
    heart = dolfinx.mesh.create_submesh(torso, 2, inside)[0]
    speed = dolfinx.fem.Constant(heart, 0.5)
    solver = geasi.EikonalSolver(shapes.p1(heart), speed**2 * ufl.as_matrix([[1, 0.2], [0.2, 0.5]]))
    return torso, regions, solver, speed


@pytest.mark.parametrize("element", [("Lagrange", 1), ("Lagrange", 2), ("DG", 1)])
def test_it_is_the_integral_of_the_public_conductivity_also_after_an_update(body, element):
    torso, _, solver, speed = body
    mesh = solver.function_space.mesh
    slope = np.array([0.02, -0.05])
    field = dolfinx.fem.Function(shapes.p1(torso))
    field.interpolate(lambda x: slope @ x[:2])
    model = geasi.ECGModel(solver, {"A": field})
    voltage = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    voltage.interpolate(lambda x: -20 + 50 * np.tanh((x[0] + x[1] / 2 - 42) / 20))
    for speed.value in (0.7, 0.5):
        solver.update()
        G = model.intracellular_conductivity
        np.testing.assert_allclose(G.x.array[:2] * 3, speed.value**2 * np.array([1, 0.2]), 1e-5)
        current = ufl.dot(G * ufl.grad(voltage), ufl.as_vector(slope)) * ufl.dx
        expected = dolfinx.fem.assemble_scalar(dolfinx.fem.form(current))
        projected = element == ("Lagrange", 2)
        assert model.measure(voltage) == pytest.approx([expected], rel=0.02 if projected else 1e-4)
    with pytest.raises(geasi.InputError, match="another mesh"):
        model.measure(field)
    with pytest.raises(geasi.InputError, match="scalar Function"):
        model.measure(voltage.x.array)


def test_a_tensor_conducts_as_a_stretched_torso_does(body):
    """With x = 2 x', diag(4, 1) becomes the identity, and each area is halved."""
    points, cells = shapes.grid(2, 30, 60.0)
    narrow = create_mesh(shapes.COMM, points / [2, 1], cells)
    leads = geasi.Leads(["A"], {"a": (30, 40), "b": (0, 10)}, [[1, -1]])
    expected = shapes.in_input_order(geasi.lead_fields(narrow, leads, conductivity=2.0)["A"])
    for G in np.diag([4.0, 1.0]), ufl.diag(ufl.as_vector([8 * body[3].value.item(), 1])):
        found = shapes.in_input_order(geasi.lead_fields(body[0], LEADS, conductivity=G)["A"])
        assert np.std(found - expected) < 1e-5 * np.std(expected)


def test_an_expression_gives_what_regions_do(body):
    torso, regions, solver, _ = body
    lungs = ufl.conditional(ufl.SpatialCoordinate(torso)[0] < 10, 0.05, 0.2)
    by_region, by_formula = (
        geasi.lead_fields(torso, LEADS, heart=solver, **options)["A"].x.array
        for options in (
            {"regions": regions, "conductivity": {0: 0.2, 2: 0.05}},
            {"conductivity": lungs},
        )
    )
    assert np.std(by_formula - by_region) < 1e-5 * np.std(by_region)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"conductivity": {1: 0.3}, "heart_region": 1}, "Region 1 is the heart"),
        ({"conductivity": {0: 0.2, 1: 0.3}}, "Region 1 is the heart"),
        ({"heart_region": 2}, "holds 0% of the heart"),
        ({"conductivity": [[1, 2], [2, 1]]}, "positive definite"),
        ({"conductivity": np.ones(1800)}, "DG0 Function"),
    ],
)
def test_a_slip_in_the_conductivities_is_named(body, options, words):
    torso, regions, solver, _ = body
    with pytest.raises(geasi.InputError, match=words):
        geasi.lead_fields(torso, LEADS, heart=solver, regions=regions, **options)


@pytest.mark.parametrize("kind", ["Function", "array"])
def test_a_field_for_a_scalar_parameter_is_refused(body, kind):
    torso, _, solver, time = body
    V, sites = solver.function_space, geasi.Sites([(30, 30)])
    field = dolfinx.fem.Function(V) if kind == "Function" else np.ones(121)
    data = geasi.ActivationMap.from_function(solver.solve(sites))
    for call in (
        lambda: geasi.ECGParameters(conductivity_ratio=field),
        lambda: geasi.Wave(solver, sites, velocity_factor=field),
        lambda: geasi.conduction_tensor(mesh=V.mesh, velocity=field),
        lambda: geasi.Sites([(30, 30)], field),
        lambda: geasi.stimulus(V.mesh, sites, time, amplitude=1.0, radius=field),
        lambda: geasi.lead_fields(torso, LEADS, tolerance=field),
        lambda: geasi.fit(solver, data, cycle_length=field),
        lambda: geasi.fit(solver, data, time_bounds=field),
        lambda: geasi.Optimizer(solver, data, sites, step_size=field),
    ):
        with pytest.raises(geasi.InputError):
            call()
