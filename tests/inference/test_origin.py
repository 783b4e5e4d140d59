"""Simulated focal ECGs, from a tissue and electrodes that are not the fit's."""

import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.geometry.directions import even_directions
from geasi_dolfinx.inference.ecg import weighing
from geasi_dolfinx.measurements.window import is_cut_to_qrs
from geasi_dolfinx.results.records import likely_set
from tests import shapes

ORIGINS = [(24.0, 4.0, -8.0), (-12.0, -16.0, 4.0), (0.0, 20.0, -16.0)]


@pytest.fixture(scope="module")
def record(files):
    heart = geasi.read_mesh(files.mesh)
    x = ufl.SpatialCoordinate(heart.mesh)
    D = 1.3 * ufl.exp(0.3 * ufl.sin(x[0] / 14 + x[2] / 20)) * geasi.conduction_tensor(heart.f0)
    truth = geasi.EikonalSolver(shapes.p1(heart.mesh), D)

    def simulate(sites, leads, factor=1.0):
        rng, wave = np.random.default_rng(0), geasi.Wave(truth, sites, velocity_factor=factor)
        moved = {name: place + rng.normal(0, 5, 3) for name, place in leads.electrodes.items()}
        model = geasi.ECGModel(truth, geasi.Leads(leads.names, moved, leads.matrix))
        ecg = model.simulate(wave, np.arange(-8, wave.activation.x.array.max() + 4))
        noise = 0.01 * max(np.abs(values).max() for values in ecg.signals.values())
        noisy = {name: 3 * (v + rng.normal(0, noise, len(v))) for name, v in ecg.signals.items()}
        return geasi.ECG(ecg.times, noisy, leads)

    return simulate


def twelve(names=None):
    return geasi.Leads.standard(shapes.ELECTRODES, names)


def holds(result, origin):
    points = shapes.coordinates(result.activation.function_space)
    return likely_set(result.origin_probability.x.array)[
        np.linalg.norm(points - origin, axis=1).argmin()
    ]


def size_of_set(result):
    return likely_set(result.origin_probability.x.array).mean()


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_focal_beat_is_recognised_and_located(files, record, origin):
    result = geasi.fit(files.solver, record(geasi.Sites(origin), twelve()))
    assert result.ecg.rhythm == "focal" and len(result.sites) == 1 and not result.warnings
    error = np.linalg.norm(result.sites.positions - origin)
    assert (
        error < min(8, result.uncertainty.radius[0])
        and holds(result, origin)
        and size_of_set(result) < 0.2
    )
    assert result.origin_probability.x.array.sum() == pytest.approx(1)
    assert result.velocity_factor == pytest.approx(1.3**0.5, rel=0.2)
    again = geasi.EikonalSolver(files.solver.function_space, result.tissue).solve(result.sites)
    np.testing.assert_allclose(again.x.array, result.activation.x.array, atol=0.01)
    assert (
        isinstance(result.activation_mean, dolfinx.fem.Function)
        and result.activation_spread.x.array.min() > 0
    )


@pytest.mark.long
def test_a_short_complex_is_not_taken_for_focal(files, record):
    result = geasi.fit(files.solver, record(geasi.Sites(ORIGINS), twelve(), factor=2.0))
    assert result.ecg.rhythm != "focal" and "times as long" in result.ecg.reason
    assert any("same ECG" in w for w in result.warnings)


@pytest.mark.long
def test_a_beat_that_may_be_either_keeps_its_origin(files, record, monkeypatch, tmp_path):
    def evidences(rivals, *_):
        odds = {("focal", "focal"): 0.3, ("sinus", "normal"): 0.7}
        return np.log([odds.get((rival.name, rival.pattern), 1e-9) for rival in rivals])

    monkeypatch.setattr(weighing, "log_evidences", evidences)
    result = geasi.fit(files.solver, record(geasi.Sites(ORIGINS[0]), twelve()))
    assert result.ecg.rhythm == "sinus" and holds(result, ORIGINS[0])
    assert np.linalg.norm(result.alternative.positions - ORIGINS[0]) < 8
    assert any("may not be a normal beat: as one, it runs at 0." in w for w in result.warnings)
    result.write_report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "normal beat (70% likely)" in page and "could be focal (30%), and would then" in page


def test_a_bounded_body_is_told_from_an_unbounded_conductor(files):
    box = dolfinx.mesh.create_box(shapes.COMM, [(-90, -70, -130), (90, 70, 110)], [18, 14, 24])
    places = [(-90, -20, 100), (90, -20, 100), (60, 0, -130), (-30, -70, 10), (0, -70, 10)]
    places += [(30, -70, 0), (60, -70, -10), (90, -40, -10), (90, 0, -10)]
    leads = geasi.Leads.standard(dict(zip(shapes.ELECTRODES, places, strict=True)))
    model = geasi.ECGModel(files.solver, geasi.lead_fields(box, leads, heart=files.solver))
    ecg = model.simulate(geasi.Wave(files.solver, geasi.Sites(ORIGINS[1])), np.arange(-8, 200, 2))
    bounded, unbounded = (
        geasi.fit(files.solver, geasi.ECG(ecg.times, ecg.signals, leads, torso=torso), 1)
        for torso in ("auto", "none")
    )
    assert "bounded at" in bounded.ecg.conductor and "unbounded" in unbounded.ecg.conductor
    assert holds(bounded, ORIGINS[1]) and bounded.rmse < 0.8 * unbounded.rmse
    assert abs(np.log(bounded.ecg.gain)) < 0.4 < np.log(unbounded.ecg.gain)


def test_few_leads_or_nonsense_get_a_wide_region_and_a_warning(files, record):
    full = record(geasi.Sites(ORIGINS[0]), twelve())
    few = geasi.fit(
        files.solver, record(geasi.Sites(ORIGINS[0]), twelve(["I", "II"])), rhythm="focal"
    )
    assert (
        size_of_set(few) > 0.3
        and holds(few, ORIGINS[0])
        and any("too few" in w for w in few.warnings)
    )
    waves = {name: np.sin(full.times / (2 + i)) for i, name in enumerate(full.signals)}
    odd = geasi.fit(files.solver, geasi.ECG(full.times, waves, full.leads), rhythm="focal")
    assert (
        size_of_set(odd) > 0.8
        and odd.uncertainty.flagged[0]
        and any("matched poorly" in w for w in odd.warnings)
    )


def test_two_places_that_look_alike_are_both_named():
    # The bar and the electrodes are symmetric in z = 0, so the leads cannot tell the sign of z.
    points, cells = shapes.grid(3, 12, 60.0)
    solver = shapes.solver_on((points - 30) * [0.5, 0.5, 1.5], cells, 0.36)
    ring = {f"E{k}": (90 * np.cos(k), 90 * np.sin(k), 0) for k in range(12)}
    leads = geasi.Leads(list(ring), ring, np.eye(12) - 1 / 12)
    ecg = geasi.ECGModel(solver, leads).simulate(
        geasi.Wave(solver, geasi.Sites((15, 5, 35))), np.arange(-5, 150.0)
    )
    result = geasi.fit(solver, ecg, rhythm="focal")
    assert any("second, separate peak" in warning for warning in result.warnings)
    assert holds(result, (15, 5, 35)) and holds(result, (15, 5, -35))


@pytest.mark.long
def test_a_body_surface_map_against_any_reference(command, files, record, tmp_path):
    sizes = []
    for count in 40, 250:
        electrodes = {f"E{k:03}": 130 * x for k, x in enumerate(even_directions(3, count))}
        ecg = record(
            geasi.Sites(ORIGINS[1]),
            geasi.Leads(list(electrodes), electrodes, np.eye(count) - 1 / count),
        )
        potentials = np.column_stack(list(ecg.signals.values())) + np.sin(ecg.times / 9)[:, None]
        table = shapes.write_table(
            tmp_path / "ecg.csv", ",".join(["t", *electrodes]), np.c_[ecg.times, potentials]
        )
        rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in electrodes.items()]
        (tmp_path / "electrodes.csv").write_text("\n".join(["name,x,y,z", *rows]))
        inputs = "--mesh", files.mesh, "--ecg", table, "--electrodes", tmp_path / "electrodes.csv"
        assert "95% set of origins" in command("fit", *inputs, "--out", tmp_path / str(count))
        result = geasi.load_result(tmp_path / str(count))
        assert result.ecg.rhythm == "focal" and holds(result, ORIGINS[1])
        assert len(geasi.read_ecg(table, electrodes).signals) == count
        sizes.append(size_of_set(result))
    assert sizes[1] > 0.7 * sizes[0]


@pytest.mark.study
def test_any_ranks_find_the_same_origin(command, launch, files, record, tmp_path):
    ecg = record(geasi.Sites(ORIGINS[0]), twelve())
    table = shapes.write_table(
        tmp_path / "ecg.csv", ",".join(["t", *ecg.signals]), np.c_[ecg.times, *ecg.signals.values()]
    )
    fit = (
        "fit",
        "--mesh",
        files.mesh,
        "--ecg",
        table,
        "--electrodes",
        files.electrodes,
        "--on",
        "epi",
        "--out",
    )
    command(*fit, tmp_path / "one")
    for ranks, name in (2, "two"), (4, "four"):
        done = launch("-m", "geasi_dolfinx", *fit, tmp_path / name, ranks=ranks)
        assert done.returncode == 0, done.stderr
    assert (
        len({(tmp_path / name / "activation.vtu").read_bytes() for name in ("one", "two", "four")})
        == 1
    )
    probability = shapes.in_input_order(geasi.load_result(tmp_path / "one").origin_probability)
    assert not probability[shapes.ventricle().point_data["epi"] == 0].any()


def test_focal_means_one_site(files, record):
    with pytest.raises(geasi.InputError, match="ECG alone, with one site"):
        geasi.fit(files.solver, record(geasi.Sites(ORIGINS[0]), twelve()), 2, rhythm="focal")


def test_one_wide_complex_is_kept_whole():
    times = np.arange(320.0)
    leads = np.sin(np.pi * times / 320)[:, None] ** 2 * np.sin(times[:, None] / 50 + np.arange(4))
    assert is_cut_to_qrs(times, leads)
