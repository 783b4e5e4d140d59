"""Lines that end circuits whose shortest cuts are known."""

import json
import shutil

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geasi_dolfinx as geasi
from benchmarks import clinic, plans
from geasi_dolfinx.arrays import in_3d
from geasi_dolfinx.geometry.topology import measures
from geasi_dolfinx.planning.winding import Winding
from tests import shapes


def winding_of(points, cells, phase):
    cells = np.sort(cells, axis=1)
    return Winding.of(in_3d(points), cells, measures(in_3d(points), cells), phase % 1)


@settings(max_examples=10)
@given(st.floats(0, 1), st.floats(8, 22), st.sampled_from([2, 3]))
def test_a_figure_of_eight_is_cut_across_its_gap_or_to_the_rims(offset, half, dim):
    points, cells = shapes.grid(dim, 30 if dim == 2 else 15, 60.0)
    x = points[:, 0] + 1j * points[:, 1]
    cores = 30 + 30.3j + np.array([-half, half])
    phase = np.angle((x - cores[0]) / (x - cores[1])) / (2 * np.pi) + offset
    is_open = (np.abs(x[cells].mean(axis=1)[:, None] - cores) > 4).all(axis=1)
    winding = winding_of(points, cells, phase)
    cut = winding.least_cut(is_open, np.ones(len(winding.laps)))
    middles = points[winding.ends[:, cut]].mean(axis=0)
    if abs(half - 15) > 2:
        assert np.all((np.abs(middles[:, 0] - 30) < half) == (half < 15))
    assert winding.winds(is_open)
    assert not winding.winds(is_open & ~np.isin(winding.of_cells, cut).any(axis=1))


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """A wave round a hole that lies 8 mm from the rim, in cm; and its fit."""
    folder = tmp_path_factory.mktemp("ring")
    points, cells = shapes.annulus(96)
    points, cells = shapes.compact(points, cells[points[cells, 0].max(axis=1) < 20.5])
    meshio.write(folder / "ring.vtu", meshio.Mesh(in_3d(points) / 10, [("triangle", cells)]))
    rng = np.random.default_rng(0)
    at, cycle = points[rng.choice(len(points), 200, replace=False)], 2 * np.pi * 12 / 0.35
    times = (shapes.involute(at) / 0.35 + rng.normal(size=200)) % cycle
    heart = geasi.read_mesh(folder / "ring.vtu", unit="cm")
    solver = geasi.EikonalSolver(shapes.p1(heart.mesh), 0.36)
    data = geasi.ActivationMap(in_3d(at), times)
    geasi.fit(solver, data, cycle_length=cycle).save(folder / "fit")
    return folder / "fit", solver.function_space


def test_the_line_crosses_the_narrowest_place_and_simulate_reads_it(ring, command, tmp_path):
    output = command("plan", "ablation", "--patient", ring[0], "--out", tmp_path / "plan")
    assert "for research" in output and "from the opening at" in output
    stored = json.loads((tmp_path / "plan" / "result.json").read_text())
    assert stored["reliable"] and stored["lesion_length"] == pytest.approx(8, abs=2)
    rows = shapes.read_table(tmp_path / "plan" / "lesions.csv")
    assert rows.dtype.names == ("x", "y", "z", "radius") and np.allclose(rows["radius"], 0.3)
    assert rows["x"].min() > 1.1 and np.abs(rows["y"]).max() < 0.5
    lines = geasi.load_result(tmp_path / "plan").ablation_lines
    assert len(lines) == 3 and all(line.ends_circuit and line.success > 0.9 for line in lines)
    assert lines[1].length > 10 and np.abs(lines[1].centres[:, 1]).max() > 1
    for name in "lesions.csv", "lesions_3.csv":
        scar = "--scar", tmp_path / "plan" / name, "--out", tmp_path / name
        assert "does not survive" in command("simulate", "--patient", ring[0], *scar)
    refused = command("plan", "ablation", "--patient", tmp_path / name, status=2)
    assert "ended already" in refused


def test_python_gives_the_plan_on_the_users_mesh(ring, tmp_path):
    folder, V = ring
    plan = geasi.Patient(folder).plan_ablation(V)
    assert plan.activation.function_space is V and plan.mechanism == "reentry"
    assert plan.ablation_lines[0].radius == pytest.approx(3)  # read_mesh has turned it into mm.
    own = geasi.Patient(folder).plan_ablation()
    assert own.ablation_lines[0].radius == pytest.approx(0.3)
    assert own.lesion_length == plan.lesion_length
    own.save(tmp_path)
    assert len(shapes.read_table(tmp_path / "lesions.csv")) == len(own.ablation_lines[0].centres)


def test_a_focus_gets_its_region(command, files, tmp_path):
    command("fit", "--mesh", files.mesh, "--lat", files.map, "--out", tmp_path / "fit")
    output = command("plan", "ablation", "--patient", tmp_path / "fit", "--out", tmp_path / "plan")
    assert "from a focus" in output and "only the earliest" in output
    (ball,) = shapes.read_table(tmp_path / "plan" / "lesions.csv")
    assert np.linalg.norm(files.true.positions[0] - [*ball][:3]) < ball["radius"] == 3


def test_a_plan_on_a_doubtful_fit_says_so_first(command, tmp_path):
    shutil.copytree(shapes.STORED / "v5" / "doubtful", tmp_path / "fit")
    output = command("plan", "ablation", "--patient", tmp_path / "fit", "--out", tmp_path / "plan")
    first = output.strip().splitlines()[0]
    assert first.startswith("This rests on a fit that is not reliable") and "%" not in first
    assert "for research" in first and not geasi.load_result(tmp_path / "plan").reliable


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["ablation", "--patient", "v5/patient"], "nothing to ablate"),
        (["ablation", "--patient", "v5/circuit", "--on", "epi"], "Leave it out"),
        (["pacing", "--patient", "v5/circuit"], "both ventricles"),
        (["pacing", "--patient", "v5/result", "--on", "vein"], "no surface 'vein'"),
        (["pacing", "--patient", "v1/result"], "holds no tissue"),
    ],
)
def test_what_cannot_be_planned_gets_one_error(command, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(shapes.STORED)
    assert message in command("plan", *words, "--out", tmp_path / "plan", status=2)
    assert not (tmp_path / "plan").exists()


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "way"), [("valve", "round the mitral valve"), ("roof", "over the roof")]
)
def test_the_line_ends_a_circuit_of_another_model(shared, name, way):
    case = clinic.shared_case(name, 500)[0]
    result, truth = clinic.fitted(case).result, plans.TrueCircuit(case)
    line = plans.as_patient(result).plan_ablation().ablation_lines[0]
    assert result.circuit[0].way == way and line.length < 2 * truth.shortest()
    assert truth.survives(line.centres[:3], 3) and not truth.survives(line.centres, 3)
