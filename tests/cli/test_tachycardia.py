"""Focus or circuit, from the command to the stored files and back. The maps are closed forms."""

import json
from types import SimpleNamespace

import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.arrays import in_3d, wrapped
from geasi_dolfinx.cli.main import main
from tests import shapes

CYCLE = 2 * np.pi * 12 / 0.35


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """A wave round a hole, on a mesh in cm; and its fit."""
    folder = tmp_path_factory.mktemp("ring")
    points, cells = shapes.annulus(72)
    meshio.write(folder / "ring.vtu", meshio.Mesh(in_3d(points) / 10, [("triangle", cells)]))
    rng = np.random.default_rng(0)
    at = points[rng.choice(len(points), 200, replace=False)]
    times = (shapes.involute(at) / 0.35 + rng.normal(size=200)) % CYCLE - 80
    shapes.write_table(folder / "map.csv", "x,y,t", np.c_[at / 10, times])
    fit = ["fit", "--mesh", folder / "ring.vtu", "--unit", "cm", "--lat", folder / "map.csv"]
    assert main([*map(str, fit), f"--cycle-length={CYCLE}", f"--out={folder / 'fit'}"]) == 0
    return SimpleNamespace(fit=fit, result=folder / "fit", points=points, at=at, folder=folder)


def test_a_circuit_has_a_loop_and_no_sites(ring, tmp_path):
    result = geasi.load_result(ring.result)
    assert result.mechanism == "reentry" and result.mechanism_probability > 0.9
    assert len(result.sites) == 0 and result.cycle_length == CYCLE and "Loop 0" in repr(result)
    assert (ring.result / "sites.csv").read_text() == "x,y,z,t,site\n"
    rows = shapes.read_table(ring.result / "circuit.csv")
    assert rows.dtype.names == ("loop", "x", "y", "z", "t") and not rows["loop"].any()
    assert np.hypot(rows["x"], rows["y"]).max() < 1.5
    assert rows["t"][-1] - rows["t"][0] == pytest.approx(CYCLE)
    assert np.ptp(angles := np.unwrap(np.arctan2(rows["y"], rows["x"]))) == pytest.approx(2 * np.pi)
    assert angles[-1] > angles[0]
    (loop,) = result.circuit
    assert loop.around[0].startswith("an opening 24 mm across")
    assert loop.least_velocity == pytest.approx(0.35, rel=0.15) and 1.8 < loop.least_width < 4.5
    times = meshio.read(ring.result / "activation.vtu").point_data["activation_corrected"]
    assert np.abs(wrapped(times + 80 - shapes.involute(ring.points) / 0.35, CYCLE)).mean() < 0.6
    assert times.min() > -90 and np.ptp(times) < CYCLE
    result.save(tmp_path, formats=["opencarp"])
    before, after = (json.loads((p / "result.json").read_text()) for p in (ring.result, tmp_path))
    assert all(after[key] == before[key] for key in set(before) - {"files"})


@pytest.mark.parametrize(
    ("radius", "answer"), [(0, "survives"), (0.9, "survives"), (1.9, "does not survive")]
)
def test_simulate_repeats_a_circuit_and_tests_an_ablation(command, ring, tmp_path, radius, answer):
    scar = shapes.write_table(tmp_path / "scar.csv", "x,y,radius", [[0, 1.2, radius]])
    further = ["--scar", scar] if radius else ["--sites", ring.result / "sites.csv"]
    mesh = "--mesh", ring.result / "activation.vtu", "--unit", "cm"
    output = command("simulate", *mesh, *further, "--out", tmp_path / "out")
    assert f"The circuit {answer}" in output
    result = geasi.load_result(tmp_path / "out")
    if not radius:
        stored, again = (
            meshio.read(folder / "activation.vtu").point_data["activation_time"]
            for folder in (ring.result, tmp_path / "out")
        )
        assert np.abs(wrapped(again - stored, CYCLE)).max() < 0.5
        assert result.cycle_length == pytest.approx(CYCLE, abs=0.5)
    elif answer == "survives":  # A string round both discs: two tangents and two arcs.
        tilt = np.arcsin((12 - 9) / 12)
        length = 2 * 12 * np.cos(tilt) + 12 * (np.pi + 2 * tilt) + 9 * (np.pi - 2 * tilt)
        assert 1 < result.cycle_length / (length / 0.35) < 1.1
    else:
        assert result.cycle_length is None and not result.circuit


def test_without_the_cycle_length_it_is_unclear_and_says_why(command, ring, tmp_path):
    output = command(*ring.fit, "--sites", 1, "--out", tmp_path)
    (first,) = (line for line in output.splitlines() if "re-entry, which" in line)
    assert "--cycle-length" in first and "%" not in first
    assert geasi.load_result(tmp_path).mechanism == "unclear"


def test_a_focus_that_the_window_cuts_in_two_is_one_focus():
    points = np.random.default_rng(0).uniform(0, 60, (150, 2))
    times = np.linalg.norm(points - [20, 35], axis=1) / 0.4
    cut = (times + np.random.default_rng(1).normal(size=150) + 150) % 200
    solver = shapes.solver_on(*shapes.grid(2, 24, 60.0), 0.36)
    result = geasi.fit(solver, geasi.ActivationMap(points, cut), cycle_length=200)
    assert result.mechanism == "focal" and result.mechanism_probability > 0.9
    np.testing.assert_allclose(result.sites.positions, [[20, 35]], atol=1)
    assert np.abs(result.map.predicted - cut).max() < 5 and not result.circuit


@pytest.mark.long
def test_a_circuit_is_the_same_on_two_ranks_and_in_an_ensemble(launch, ring, tmp_path):
    more = f"--cycle-length={CYCLE}", "--ensemble=2", "--out", tmp_path
    done = launch("-m", "geasi_dolfinx", *ring.fit, *more, ranks=2)
    assert done.returncode == 0, done.stderr
    one, two = (shapes.read_table(folder / "circuit.csv") for folder in (ring.result, tmp_path))
    np.testing.assert_allclose(one["t"], two["t"], atol=0.5)
    assert meshio.read(tmp_path / "activation.vtu").point_data["activation_spread"].max() < 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cycle-length", 0], "not positive"),
        (["--cycle-length", 0.215], "more than one cycle"),
        (["--cycle-length", 150], "map.csv: The cycle length is 150 ms"),
        (["--cycle-length", 220, "--method", "paper"], "know no re-entry"),
    ],
)
def test_a_wrong_cycle_length_gets_one_error(command, ring, tmp_path, words, message):
    assert message in command(*ring.fit, *words, "--out", tmp_path, status=2)


def test_simulate_needs_sites_or_a_circuit_and_a_scar_that_touches(command, ring, tmp_path):
    plain = "simulate", "--unit", "cm", "--out", tmp_path / "out", "--mesh"
    assert "needs --sites" in command(*plain, ring.folder / "ring.vtu", status=2)
    far = shapes.write_table(tmp_path / "far.csv", "x,y,radius", [[50, 0, 1]])
    assert "no ball touches" in command(
        *plain, ring.result / "activation.vtu", "--scar", far, status=2
    )


def test_cartos_flags_and_voltages_are_used(command, tmp_path):
    points, cells = shapes.grid(2, 15, 60.0)
    times = np.linalg.norm(points - [8, 8], axis=1) / 0.6
    is_scar = np.linalg.norm(points - [56, 56], axis=1) < 10
    columns = [
        ("VerticesSection", np.c_[in_3d(points), 0 * in_3d(points), 0 * times]),
        ("TrianglesSection", np.c_[cells, np.zeros((len(cells), 4))]),
        ("VerticesColorsSection", np.c_[2 - 1.9 * is_scar, np.where(is_scar, -10000, times)]),
        ("VerticesAttributesSection", np.c_[is_scar, points[:, 0] == 0]),
    ]
    lines = ["#TriangulatedMeshVersion2.0", "[GeneralAttributes]", "ColorsNames = Bipolar LAT"]
    lines += [f"NumVertex = {len(points)}", f"NumTriangle = {len(cells)}"]
    for name, rows in columns:
        lines += [f"[{name}]", ";  Scar  EML" * ("Attributes" in name)]
        lines += [f"{k} = " + " ".join(f"{v:g}" for v in row) for k, row in enumerate(rows)]
    (path := tmp_path / "map.mesh").write_text("\n".join(lines))
    assert set(geasi.read_map("LAT", geasi.read_mesh(path)).voltage) == {2.0}
    output = command("fit", "--mesh", path, "--lat", "LAT", "--out", tmp_path / "out")
    assert "flagged as scar" in output and "Early meets late round (0, " in output
    mesh = meshio.read(tmp_path / "out" / "activation.vtu")
    closed = mesh.cell_data["block_probability"][0] == 1
    assert np.array_equal(closed, is_scar[mesh.cells[0].data].sum(axis=1) > 1)


def test_a_voltage_column_is_read_and_a_useless_one_does_no_harm(tmp_path, caplog):
    (path := tmp_path / "map.csv").write_text("x,y,z,t,Bipolar (mV)\n0,0,0,1,0.5\n9,0,0,20,\n")
    np.testing.assert_array_equal(geasi.read_map(path).voltage, [0.5, np.nan])
    path.write_text("x,y,z,t,voltage\n0,0,0,1,low\n9,0,0,20,high\n")
    assert geasi.read_map(path).voltage is None and "voltages were not used" in caplog.text
