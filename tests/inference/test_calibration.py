"""A small ventricle whose tissue and electrodes are not the given ones, paced on its lining."""

import pickle
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from benchmarks.hearts import refined
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.cli.main import main
from geasi_dolfinx.geometry.spreading import spread_out
from geasi_dolfinx.inference.ecg.calibration.joint_fit import HeartFit
from geasi_dolfinx.inference.ecg.calibration.kriging import Kriging
from geasi_dolfinx.measurements.qrs import QRS
from geasi_dolfinx.results.records import likely_set
from tests import shapes

NAMES = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
ELECTRODES = {name: 0.4 * np.array(x) for name, x in shapes.ELECTRODES.items()}  # To its scale.
LEADS = geasi.Leads.standard(ELECTRODES, NAMES)


@pytest.fixture(scope="module")
def lab(files, tmp_path_factory):
    return paced_and_calibrated(files, tmp_path_factory.mktemp("lab"), is_rough=False)


@pytest.fixture(scope="module")
def rough_lab(files, tmp_path_factory):
    """Its truth is on a finer mesh, and has a sharp slow patch, which no fitted tissue can have."""
    return paced_and_calibrated(files, tmp_path_factory.mktemp("lab"), is_rough=True)


def paced_and_calibrated(files, folder, is_rough):
    rng = np.random.default_rng(3)
    heart = geasi.read_mesh(files.mesh)
    V = shapes.p1(heart.mesh)
    D = geasi.conduction_tensor(heart.f0, velocity=(0.8, 0.45))
    (D,) = refined([D]) if is_rough else [D]
    x = ufl.SpatialCoordinate(D.function_space.mesh)
    uneven = ufl.exp(0.4 * ufl.sin(x[0] / 14) * ufl.cos(x[2] / 20))
    if is_rough:
        from_patch = x - ufl.as_vector([0, 20, -10])
        uneven *= ufl.conditional(ufl.dot(from_patch, from_patch) < 12**2, 0.4, 1)
    truth = geasi.EikonalSolver(shapes.p1(D.function_space.mesh), uneven * D)

    def true_map(sites):
        return geasi.Wave(truth, sites).at(shapes.coordinates(V))

    moved = {name: rng.normal(place, 4) for name, place in ELECTRODES.items()}
    model = geasi.ECGModel(truth, geasi.Leads.standard(moved, NAMES))
    gains = rng.uniform(0.8, 1.2, len(NAMES))

    def record(sites):
        wave = geasi.Wave(truth, sites)
        ecg = model.simulate(wave, np.arange(-8.0, wave.activation.x.array.max() + 5))
        values = gains[:, None] * list(ecg.signals.values())
        values += rng.normal(0, 0.005 * np.abs(values).max(), values.shape)
        return geasi.ECG(ecg.times, dict(zip(NAMES, values, strict=True)), LEADS)

    def write(name, ecg):
        rows = np.c_[ecg.times, *ecg.signals.values()]
        return shapes.write_table(folder / name, ",".join(["t", *NAMES]), rows)

    lining = shapes.ventricle().points[shapes.ventricle().point_data["endo"] > 0]
    places = lining[spread_out(lining, 10)]
    ecgs = [record(geasi.Sites(place, rng.uniform(0, 8))) for place in places]
    noted = rng.normal(places[:7], 1.0)
    rows = [f"{write(f'b{k}.csv', ecgs[k]).name},{x},{y},{z}" for k, (x, y, z) in enumerate(noted)]
    (folder / "paced.csv").write_text("\n".join(["ecg,x,y,z", *rows]))
    table = [f"{name},{x},{y},{z}" for name, (x, y, z) in ELECTRODES.items()]
    (electrodes := folder / "electrodes.csv").write_text("\n".join(["name,x,y,z", *table]))
    words = ["calibrate", "--mesh", files.mesh, "--electrodes", electrodes]
    assert not main(map(str, [*words, "--paced", folder / "paced.csv", "--out", folder / "p"]))
    given = geasi.EikonalSolver(V, geasi.conduction_tensor(heart.f0))
    return SimpleNamespace(**locals(), patient=geasi.Patient(folder / "p"))


def test_paced_beats_sharpen_further_origins(lab):
    points = shapes.coordinates(lab.V)
    errors = []
    for place, ecg in zip(lab.places[7:], lab.ecgs[7:], strict=True):
        result = geasi.fit(lab.given, ecg, patient=lab.patient)
        errors.append(np.linalg.norm(result.sites.positions - place))
        likely = likely_set(result.origin_probability.x.array)
        assert likely[np.linalg.norm(points - place, axis=1).argmin()]
    plain = geasi.fit(lab.given, ecg, rhythm="focal")
    assert likely.mean() < 0.6 * likely_set(plain.origin_probability.x.array).mean()
    assert np.mean(errors) < 3 and np.linalg.norm(result.next_pacing_site - place) < 10
    assert all(beat.is_used for beat in lab.patient.paced)
    assert 0.5 < np.median([beat.error for beat in lab.patient.paced]) < 6


def test_a_beat_that_was_never_paced_is_predicted(rough_lab):
    lab = rough_lab
    sites = geasi.Sites([(25.0, 3.0, -8.0), (-14.0, -15.0, 6.0)], [0.0, 10.0])
    true = lab.true_map(sites)
    result = lab.patient.simulate(lab.V, sites)
    error, before = (
        np.sqrt(np.mean((found.x.array - true) ** 2))
        for found in (result.activation, lab.given.solve(sites))
    )
    assert error < 0.4 * before
    assert 0.4 < np.sqrt(np.mean(result.activation_spread.x.array**2)) / error < 2.5
    assert abs(result.qrs_duration - np.percentile(true, 99.5)) < 3 * result.qrs_duration_spread
    ecg = lab.record(sites)
    leads = [np.interp(ecg.times, result.ecg.times, result.ecg.fitted[name]) for name in NAMES]
    measured = np.ravel(list(ecg.signals.values()))
    assert np.linalg.norm(np.ravel(leads) - measured) < 0.35 * np.linalg.norm(measured)
    assert result.ecg.spread["V1"].max() > 0


@pytest.mark.long
def test_a_beat_with_a_wrong_place_is_named_and_set_aside(lab):
    places = np.vstack([lab.noted, lab.places[7] * (-1, -1, 1)])
    patient = geasi.calibrate(lab.given, lab.ecgs[:8], places, patient=lab.patient)
    assert [beat.is_used for beat in patient.paced] == [True] * 7 + [False]
    assert "without Beat 8" in repr(pickle.loads(pickle.dumps(patient)))
    assert behind(patient).outcome.settings["resumed"]


@pytest.mark.study
def test_a_map_joins_in(lab, files):
    sites = geasi.Sites([(25.0, 3.0, -8.0)])
    mapped = geasi.ActivationMap(files.points, geasi.Wave(lab.truth, sites).at(files.points))
    other = geasi.Sites([(-14.0, -15.0, 6.0)])
    errors = []
    for lat in None, mapped:
        patient = geasi.calibrate(lab.given, lab.ecgs[:1], lab.noted[:1], lat=lat)
        errors.append(np.std(patient.solver(lab.V).solve(other).x.array - lab.true_map(other)))
    assert errors[1] < 0.7 * errors[0] and np.isnan(patient.paced[0].error)


@pytest.mark.long
def test_a_beat_of_another_kind_gets_no_narrow_region(lab):
    result = geasi.fit(lab.given, lab.record(geasi.Sites(lab.places[:6])), patient=lab.patient)
    assert any("No single origin in the calibrated heart" in text for text in result.warnings)


@pytest.mark.parametrize(
    "rhythm", ["focal", "calibrated", pytest.param("sinus", marks=pytest.mark.study)]
)
def test_any_fit_is_simulated_again(lab, files, command, tmp_path, rhythm):
    ecg = lab.record(geasi.Sites(lab.places[: 6 if rhythm == "sinus" else 1]))
    heart = "--mesh", files.mesh, "--electrodes", lab.electrodes, "--rhythm", rhythm
    heart = ("--patient", lab.folder / "p") if rhythm == "calibrated" else heart
    fit, again = tmp_path / "fit", tmp_path / "again"
    count = ("--sites", 4) * (rhythm == "sinus")
    command("fit", *heart, *count, "--ecg", lab.write("own.csv", ecg), "--out", fit)
    command("simulate", "--patient", fit, "--sites", fit / "sites.csv", "--out", again)
    first, second = (np.loadtxt(f / "ecg.csv", delimiter=",", skiprows=1) for f in (fit, again))
    np.testing.assert_allclose(second, first, atol=5e-3 * np.abs(first[:, 1:]).max())
    first, second = (meshio.read(f / "activation.vtu").point_data for f in (fit, again))
    np.testing.assert_allclose(second["activation_time"], first["activation_time"], atol=0.05)
    np.testing.assert_array_equal(second["endo"], shapes.ventricle().point_data["endo"])


@pytest.mark.study
def test_two_ranks_find_what_one_does(lab, launch, tmp_path):
    program = f"""
import numpy as np, dolfinx, geasi_dolfinx as geasi
ELECTRODES = geasi.read_electrodes({str(lab.electrodes)!r})
heart = geasi.read_mesh({str(lab.files.mesh)!r})
V = dolfinx.fem.functionspace(heart.mesh, ("Lagrange", 1))
solver = geasi.EikonalSolver(V, geasi.conduction_tensor(heart.f0))
ecgs = [geasi.read_ecg(f"{lab.folder}/b{{k}}.csv", ELECTRODES) for k in range(4)]
patient = geasi.calibrate(solver, ecgs[:3], {lab.noted[:3].tolist()})
print(*geasi.fit(solver, ecgs[3], patient=patient).sites.positions[0])
"""
    done = launch("-c", "from mpi4py import MPI" + program, ranks=2)
    assert done.returncode == 0, done.stderr
    ecgs = [geasi.read_ecg(lab.folder / f"b{k}.csv", LEADS) for k in range(4)]
    alone = geasi.fit(
        lab.given, ecgs[3], patient=geasi.calibrate(lab.given, ecgs[:3], lab.noted[:3])
    )
    found = np.array(done.stdout.split(), float).reshape(2, 3)
    np.testing.assert_allclose(found, alone.sites.positions[[0, 0]], atol=0.3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("absent.csv,0,0,-20", "absent.csv does not exist"),
        ("b6.csv,0,0,-200", "from the conducting tissue"),
        ("few.csv,0,0,-20", "it lacks V6"),
        ("b0.csv,0,0,-20", "listed twice"),
    ],
)
def test_a_faulty_row_is_named(lab, command, tmp_path, row, message):
    text = (lab.folder / "b6.csv").read_text()
    (lab.folder / "few.csv").write_text(text.replace("V6", "pressure"))
    (table := lab.folder / "faulty.csv").write_text("\n".join(["ecg,x,y,z", *lab.rows[:2], row]))
    output = command(*lab.words, "--paced", table, "--out", tmp_path, status=2)
    assert "faulty.csv, line 4" in output and message in output


def test_a_patient_stands_in_for_the_heart_alone(lab, files, command, tmp_path):
    fit = "fit", "--patient", lab.folder / "p", "--ecg", lab.folder / "b0.csv"
    assert "stands in for --velocity" in command(*fit, "--velocity", 1, status=2)
    assert "for --electrodes" in command(*fit, "--electrodes", files.electrodes, status=2)
    assert "own folder" in command(*fit, "--out", lab.folder / "p", "--overwrite", status=2)
    with pytest.raises(geasi.InputError, match="another mesh"):
        lab.patient.solver(shapes.uniform("solid", 2)[0].function_space)
    lab.patient.save(tmp_path)
    (tmp_path / "calibration.npz").write_bytes(b"PK")
    with pytest.raises(geasi.InputError, match=r"calibration\.npz is missing or damaged"):
        geasi.Patient(tmp_path)


@pytest.mark.parametrize("name", ["sites", "speed", "tissue", "leads"])
def test_the_derivatives_match_differences(lab, name):
    trial = HeartFit(behind(lab.given), [QRS(lab.ecgs[1])], lab.places[1:2]).first_trial({}, None)
    start = trial.values[name]
    step = np.random.default_rng(0).normal(0, 0.02, start.shape)
    step[0, :3] *= name != "sites"  # A catheter cannot leave the surface.
    ends = [trial.changed({name: start + sign * step}).beat.residual for sign in (1, -1)]
    slope = trial.beat.columns(name) @ step.ravel()
    assert np.linalg.norm(slope - (ends[0] - ends[1]) / 2) < 0.25 * np.linalg.norm(slope)


def test_the_region_is_narrow_at_a_paced_site_and_as_wide_as_ever_far_off(lab):
    kriging = Kriging(behind(lab.given).tissue, lab.places[:1])
    near, far = kriging.shift(lab.places[:1] + np.array([[0.0], [100.0]]))
    assert near < 0.3 and far == pytest.approx(1, abs=0.01)
    advice = kriging.most_telling(lab.places[[0, 1]], behind(lab.given))
    np.testing.assert_allclose(advice, lab.places[1])
