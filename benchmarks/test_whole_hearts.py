"""The product's targets on the reference data. The rodero01 maps are simulated.

These take minutes, so ``make accuracy`` runs them and ``make test`` does not.
"""

import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from tests import shapes


@pytest.fixture(scope="module")
def heart(shared):
    return geasi.read_mesh(shared / "rodero01" / "ventricles.vtu")


@pytest.fixture(scope="module")
def solver(heart):
    return geasi.EikonalSolver(shapes.p1(heart.mesh), geasi.conduction_tensor(heart.f0, heart.s0))


def case(shared, name):
    folder = shared / "rodero01" / "cases" / name
    rows = shapes.read_sites(folder / "map.csv")
    return (
        shapes.read_sites(folder / "true_sites.csv"),
        rows,
        np.load(folder / "true_activation.npy"),
    )


def map_error(function, truth):
    return np.sqrt(np.mean((shapes.in_input_order(function) - truth) ** 2))


@pytest.mark.parametrize("wrong", [0, 0.05])
@pytest.mark.parametrize("name", ["three", "six"])
def test_epicardial_maps(shared, solver, name, wrong):
    true, rows, truth = case(shared, name)
    assert map_error(solver.solve(true), truth) < 1.1
    rng, n = np.random.default_rng(1), len(rows)
    times = rows.times + (rng.random(n) < wrong) * rng.uniform(25, 60, n) * rng.choice([-1, 1], n)
    result = geasi.fit(solver, geasi.ActivationMap(rows.positions, times))
    assert len(result.sites) == len(true) and shapes.errors(result.sites, true).max() < 2
    assert map_error(result.activation, truth) < 1


def test_catheter(shared, solver):
    true, rows, _ = case(shared, "catheter")
    result = geasi.fit(solver, geasi.ActivationMap(rows.positions, rows.times), fit_velocity=True)
    assert len(result.sites) == 1 and shapes.errors(result.sites, true).max() < 3
    assert result.velocity_factor == pytest.approx(0.8, abs=0.03)
    wrong = (
        np.abs(
            geasi.Wave(solver, true, velocity_factor=0.8).at(
                behind(solver).tissue.project(rows.positions).points
            )
            - rows.times
        )
        > 18
    )
    aside = result.map.status == "outlier"
    assert wrong.sum() == 10 and aside[wrong].all() and aside[~wrong].sum() <= 3


def test_fast_layer(shared, heart):
    true, rows, truth = case(shared, "six_layer")
    D = geasi.conduction_tensor(heart.f0, heart.s0, regions=heart.regions, region_velocity={2: 1.5})
    solver, data = (
        geasi.EikonalSolver(shapes.p1(heart.mesh), D),
        geasi.ActivationMap(rows.positions, rows.times),
    )
    errors = []
    for on in None, heart.surfaces["endo"]:
        result = geasi.fit(solver, data, on=on)
        assert len(result.sites) == 6 and map_error(result.activation, truth) < 1
        errors.append(shapes.errors(result.sites, true).mean())
    assert errors[1] <= errors[0] < 2


def test_papers_method_from_8_mm_off(shared, heart):
    true, rows, _ = case(shared, "three")
    D = geasi.conduction_tensor(heart.f0, heart.s0)
    solver, points = (
        geasi.EikonalSolver(shapes.p1(heart.mesh), D, start="cell"),
        behind(heart).file.points,
    )
    off = np.abs(np.linalg.norm(points - true.positions[:, None], axis=2) - 8).argmin(axis=1)
    data = geasi.ActivationMap(rows.positions, rows.times)
    assert (
        shapes.errors(
            geasi.fit(solver, data, geasi.Sites(points[off]), method="paper").sites, true
        ).max()
        < 3
    )


def test_measured_sock_predicts_left_out_rows(shared):
    mesh, rows = (
        meshio.read(shared / "utah-sock" / "sock.vtu"),
        shapes.read_sites(shared / "utah-sock" / "map.csv"),
    )
    solver, errors = shapes.solver_on(mesh.points, mesh.cells[0].data, 0.36), []
    for fold in range(5):
        out = np.arange(len(rows)) % 5 == fold
        result = geasi.fit(
            solver,
            geasi.ActivationMap(rows.positions, rows.times, weights=~out),
            fit_velocity=True,
            tissue="given",
        )
        errors += (result.map.predicted - rows.times)[out].tolist()
    assert np.sqrt(np.mean(np.square(errors))) <= 3.0


def test_clinical_beat(shared, command, tmp_path):
    data = shared / "oxford-dti004"
    inputs = "--mesh", data / "ventricles.vtu", "--electrodes", data / "electrodes.csv"
    command("fit", *inputs, "--ecg", data / "beat.csv", "--out", tmp_path)
    fitted, measured = shapes.read_table(tmp_path / "ecg.csv"), shapes.read_table(data / "beat.csv")
    measured = measured[np.isin(measured["t"], fitted["t"])]
    found = [np.corrcoef(fitted[lead], measured[lead])[0, 1] for lead in measured.dtype.names[1:]]
    assert 80 < len(fitted) < 120 and np.mean(found) >= 0.98 and min(found) >= 0.95


def test_the_flutter_demo_finds_a_figure_of_eight_and_ends_it(command, tmp_path):
    output = command("demo", "flutter", "--out", tmp_path)
    assert "This is re-entry" in output and output.count("The circuit does not survive") == 1
    assert set(shapes.read_table(tmp_path / "circuit.csv")["loop"]) == {0, 1}
