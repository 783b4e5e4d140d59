"""Simulated conducted beats, from a tissue, a layer and electrodes that are not the fit's."""

import meshio
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from tests import shapes

ENDO = shapes.ventricle().points[shapes.ventricle().point_data["endo"] > 0]


@pytest.fixture(scope="module")
def beat(files):
    heart = geasi.read_mesh(files.mesh)
    x = ufl.SpatialCoordinate(heart.mesh)
    D = geasi.conduction_tensor(heart.f0, regions=heart.regions, region_velocity={2: 1.3})
    truth = geasi.EikonalSolver(
        shapes.p1(heart.mesh), ufl.exp(0.3 * ufl.sin(x[0] / 14 + x[2] / 20)) * D
    )

    def simulate(seed, places=ENDO, count=5, factor=1.0):
        rng = np.random.default_rng(seed)
        wave = geasi.Wave(
            truth,
            geasi.Sites(rng.choice(places, count), rng.uniform(0, 10, count)),
            velocity_factor=factor,
        )
        moved = {name: place + rng.normal(0, 5, 3) for name, place in shapes.ELECTRODES.items()}
        ecg = geasi.ECGModel(truth, geasi.Leads.standard(moved)).simulate(
            wave, np.arange(-8, wave.activation.x.array.max() + 4)
        )
        leads = geasi.Leads.standard(shapes.ELECTRODES)
        return shapes.in_input_order(wave.activation), geasi.ECG(ecg.times, ecg.signals, leads)

    return simulate


@pytest.mark.study
def test_the_mean_map_beats_a_guess_and_knows_its_error(files, beat):
    beats, rows = [beat(seed) for seed in range(12)], []
    for k, (true, ecg) in enumerate(beats[:5]):
        result = geasi.fit(files.solver, ecg)
        assert result.ecg.rhythm == "sinus" and "added endocardial layer" in result.ecg.reason
        assert min(result.ecg.correlation.values()) > 0.9
        guess = np.mean([other for other, _ in beats[:k] + beats[k + 1 :]], axis=0)
        mean, spread = (
            shapes.in_input_order(result.activation_mean),
            result.activation_spread.x.array,
        )
        rows.append([np.std(mean - true), np.std(guess - true), np.sqrt(np.mean(spread**2))])
    error, guessed, spread = np.mean(rows, axis=0)
    assert error < 0.85 * guessed and 0.7 < spread / error < 1.5
    again = geasi.EikonalSolver(files.solver.function_space, result.tissue).solve(result.sites)
    np.testing.assert_allclose(again.x.array, result.activation.x.array, atol=0.01)


@pytest.mark.long
def test_a_long_conducted_beat_is_fitted_freely_unless_sinus_is_asked_for(files, beat):
    true, ecg = beat(1, ENDO[ENDO[:, 0] > 8], 4, 0.6)
    result = geasi.fit(files.solver, ecg)
    assert result.ecg.rhythm == "free" and result.ecg.rhythm_probability["sinus"] < 0.05
    assert np.std(shapes.in_input_order(result.activation_mean) - true) < 0.7 * np.std(true)
    assert any("same ECG" in warning for warning in result.warnings) and not result.ensemble
    forced = geasi.fit(files.solver, ecg, 4, rhythm="sinus")
    assert len(forced.sites) <= 4 and any("may not be a normal beat" in w for w in forced.warnings)


def test_a_users_region_takes_the_place_of_the_layer(files, beat):
    heart = geasi.read_mesh(files.mesh)
    D = geasi.conduction_tensor(heart.f0, regions=heart.regions, region_velocity={2: (0.7, 0.5)})
    solver = geasi.EikonalSolver(shapes.p1(heart.mesh), D.copy())  # Its values alone tell.
    result = geasi.fit(solver, beat(0)[1], 4, rhythm="sinus", tissue="given")
    assert "own fast layer" in result.ecg.reason
    np.testing.assert_allclose(
        solver.solve(result.sites).x.array, result.activation.x.array, atol=0.01
    )


@pytest.mark.study
def test_with_no_mark_the_cavity_is_found_and_ranks_agree(command, launch, files, beat, tmp_path):
    marked, ecg = shapes.ventricle(), beat(2)[1]
    meshio.Mesh(marked.points, marked.cells, cell_data=marked.cell_data).write(
        tmp_path / "bare.vtu"
    )
    table = shapes.write_table(
        tmp_path / "ecg.csv", ",".join(["t", *ecg.signals]), np.c_[ecg.times, *ecg.signals.values()]
    )
    fit = ["fit", "--mesh", tmp_path / "bare.vtu", "--ecg", table, "--electrodes", files.electrodes]
    fit += ["--rhythm", "sinus", "--sites", 5, "--out"]
    assert "no surface named endo" in command(*fit, tmp_path / "1")
    for ranks in 2, 4:
        done = launch("-m", "geasi_dolfinx", *fit, tmp_path / str(ranks), ranks=ranks)
        assert done.returncode == 0, done.stderr
    assert len({(tmp_path / name / "activation.vtu").read_bytes() for name in "124"}) == 1


def test_sinus_needs_a_cavity_and_no_start(files, beat):
    with pytest.raises(geasi.InputError, match="ECG alone, with no start"):
        geasi.fit(files.solver, beat(0)[1], files.true, rhythm="sinus")
    with pytest.raises(geasi.InputError, match="needs an endocardium"):
        geasi.fit(shapes.uniform("solid", 4)[0], beat(0)[1], rhythm="sinus")
