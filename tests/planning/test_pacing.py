"""Pacing plans, beside a sweep that a user could write."""

import json

import meshio
import numpy as np
import pytest
import ufl
from scipy.spatial import KDTree

import geasi_dolfinx as geasi
from benchmarks import plans
from geasi_dolfinx.io.meshes.standard import FOLDER, MESH, RECORD
from tests import shapes

SCAR = 22.0  # mm


@pytest.fixture(scope="module")
def heart():
    data = geasi.read_mesh(FOLDER / MESH)
    return data, shapes.p1(data.mesh), meshio.read(FOLDER / MESH)


def fitted(heart, folder, D):
    """The map of one site on the right ventricle, in a known tissue."""
    _, V, file = heart
    solver, epi = geasi.EikonalSolver(V, D), file.points[file.point_data["epi"] > 0][::10]
    wave = geasi.Wave(solver, site := geasi.Sites(file.points[file.point_data["rv"] > 0][:1]))
    reached = shapes.coordinates(V)[np.isfinite(wave.activation.x.array)]
    epi = epi[KDTree(reached).query(epi)[0] < 1e-3]
    data = geasi.ActivationMap(epi, wave.at(epi))
    geasi.fit(solver, data, site, tissue="given").save(folder)
    return solver, wave


def distances(file, name, points):
    return KDTree(file.points[file.point_data[name] > 0]).query(points)[0]


@pytest.mark.long
def test_the_pair_is_as_good_as_a_sweeps_best(heart, command, launch, tmp_path):
    data, V, file = heart
    solver, own = fitted(heart, tmp_path / "fit", geasi.conduction_tensor(data.f0, data.s0))
    output = command("plan", "pacing", "--patient", tmp_path / "fit", "--out", tmp_path / "plan")
    assert "sooner than the patient's own beat" in output and "for research" in output
    plan = geasi.load_result(tmp_path / "plan", V=V)
    truth = plans.TruePacing(solver, lambda x: geasi.Wave(solver, geasi.Sites(x)))
    table, chosen = truth.of_grid(), truth.of_plan(plan)
    assert chosen < table.min() + 4 < np.median(table) - 10
    assert plan.paced_duration == pytest.approx(chosen, rel=0.1)
    assert plan.own_duration == pytest.approx(np.percentile(own.activation.x.array, 95), rel=0.05)
    left, right = shapes.read_sites(tmp_path / "plan" / "sites.csv").positions
    assert distances(file, "epi", left) < 0.01 and distances(file, "rv", right) < 0.01
    field = meshio.read(tmp_path / "plan" / "activation.vtu").point_data["activation_duration"]
    assert np.linalg.norm(file.points[np.nanargmin(field)] - left) < 0.01
    assert np.nanmin(field) == pytest.approx(plan.paced_duration, abs=0.1)
    assert file.point_data["epi"][np.isfinite(field)].mean() > 0.95

    words = "plan", "pacing", "--patient", tmp_path / "fit", "--out", tmp_path / "two"
    done = launch("-m", "geasi_dolfinx", *words, ranks=2)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "two/sites.csv").read_text() == (tmp_path / "plan/sites.csv").read_text()


@pytest.mark.long
def test_leads_keep_to_their_surface_and_out_of_scar(heart, tmp_path):
    data, V, file = heart
    D = geasi.conduction_tensor(data.f0, data.s0)
    fitted(heart, tmp_path / "sound", D)
    inside = geasi.Patient(tmp_path / "sound").plan_pacing(V, on="lv")
    assert distances(file, "lv", inside.sites.positions[0]) < 0.01
    assert distances(file, "rv", inside.sites.positions[1]) < 0.01
    best = geasi.Patient(tmp_path / "sound").plan_pacing().sites.positions[0]
    offset = ufl.SpatialCoordinate(data.mesh) - ufl.as_vector(best)
    fitted(
        heart, tmp_path / "scarred", ufl.conditional(ufl.dot(offset, offset) < SCAR**2, 0, 1) * D
    )
    plan = geasi.Patient(tmp_path / "scarred").plan_pacing(V)
    allowed = shapes.coordinates(V)[np.isfinite(plan.activation_duration.x.array)]
    assert np.linalg.norm(allowed - best, axis=1).min() > SCAR - 1
    assert np.isfinite(plan.paced_duration)


@pytest.mark.long
def test_a_coin_toss_between_two_rhythms_is_told(command, tmp_path):
    command("fit", "--ecg", FOLDER / RECORD, "--out", tmp_path / "fit")
    content = json.loads((path := tmp_path / "fit" / "result.json").read_text())
    spreads = []
    for chances in {"LBBB": 1.0}, {"LBBB": 0.55, "normal": 0.45}:
        path.write_text(json.dumps(content | {"pattern_probability": chances}))
        plan = geasi.Patient(path.parent).plan_pacing()
        spreads.append(plan.paced_duration_spread)
        assert ("depends on the kind of beat" in " ".join(plan.warnings)) == (len(chances) > 1)
    assert spreads[1] > 1.1 * spreads[0]
    output = command("plan", "pacing", "--patient", path.parent, "--out", tmp_path / "plan")
    assert "not the patient's" in output and "(mm)" not in output
