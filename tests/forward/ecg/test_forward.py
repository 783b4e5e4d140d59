import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.forward.ecg.leads import frontal_axis
from geasi_dolfinx.measurements.long import Excerpt
from geasi_dolfinx.measurements.record import prepare
from tests import shapes

TIMES = np.arange(0.0, 60.0, 0.7)


def model_for(kind, n):
    solver, place, _ = shapes.uniform(kind, n)
    electrodes = {k: v[: 2 if kind == "plane" else 3] for k, v in shapes.ELECTRODES.items()}
    sites = geasi.Sites(place([[0.313, 0.274, 0.421], [0.718, 0.663, 0.557]]), [2, 5])
    return solver, geasi.ECGModel(solver, geasi.Leads.standard(electrodes)), sites


def table(ecg):
    return np.column_stack(list(ecg.signals.values()))


def test_a_plane_front_is_a_dipole_that_points_where_it_runs():
    points, cells = shapes.grid(3, 10)
    solver = shapes.solver_on(points * [1, 0.05, 0.05], cells, 0.36)
    leads = geasi.Leads(["X"], {"ahead": (110, 0.5, 0.5), "behind": (-90, 0.5, 0.5)}, [[1, -1]])
    wave = geasi.Wave(solver, geasi.Sites([0, 0.5, 0.5]))
    found = geasi.ECGModel(solver, leads).simulate(wave, [10 / 0.6]).signals["X"]
    moment = 0.12 * 115 * 1.0  # Conductivity, potential step and cross-section.
    assert found[0] == pytest.approx(2 * moment / (4 * np.pi * 0.2 * 100**2), rel=0.01)


@pytest.mark.parametrize("kind", shapes.KINDS)
def test_einthoven_and_goldberger(kind):
    solver, model, sites = model_for(kind, 8)
    lead = model.simulate(geasi.Wave(solver, sites), TIMES).signals
    tolerance = 1e-5 * np.ptp(lead["I"])
    assert tolerance > 0
    np.testing.assert_allclose(lead["III"], lead["II"] - lead["I"], atol=tolerance)
    np.testing.assert_allclose(lead["aVR"], -(lead["I"] + lead["II"]) / 2, atol=tolerance)


def test_a_2_mm_mesh_gives_the_smooth_ecg_of_a_fine_one():
    coarse, fine = (
        table(model.simulate(geasi.Wave(solver, sites), TIMES))
        for solver, model, sites in (model_for("solid", n) for n in (10, 30))
    )
    assert np.linalg.norm(coarse - fine) < 0.2 * np.linalg.norm(fine)
    assert np.linalg.norm(np.diff(coarse, 2, axis=0)) < 1.5 * np.linalg.norm(
        np.diff(fine, 2, axis=0)
    )


@pytest.mark.parametrize(("kind", "traced"), [("plane", False), ("solid", False), ("plane", True)])
def test_jacobian_agrees_with_finite_differences(kind, traced):
    solver, model, sites = model_for(kind, 50 if traced else 10)
    wave = geasi.Wave(solver, sites, tracer=geasi.GeodesicTracer(solver) if traced else None)
    expected = shapes.finite_differences(
        lambda s: table(model.simulate(geasi.Wave(solver, s), TIMES)), sites, 2e-3
    )
    error = np.linalg.norm(model.jacobian(wave, TIMES) - expected) / np.linalg.norm(expected)
    assert error < (0.35 if traced else 0.01)


def test_adjoint_is_the_jacobians_transpose():
    solver, model, sites = model_for("solid", 6)
    wave, weights = (
        geasi.Wave(solver, sites),
        np.random.default_rng(0).normal(size=(len(TIMES), 12)),
    )
    found = behind(model).adjoint(behind(wave), TIMES, 0.0, weights) @ behind(wave).site_rows(None)
    np.testing.assert_allclose(
        found, np.einsum("tl,tlp->p", weights, model.jacobian(wave, TIMES)), rtol=1e-3
    )


def test_names_match_in_any_order_and_case_and_potentials_are_converted():
    shuffled = {name.lower(): shapes.ELECTRODES[name] for name in sorted(shapes.ELECTRODES)}
    leads = geasi.Leads.standard(shuffled, ["v2", "AVF"])
    assert leads.names == ("V2", "aVF")
    assert leads.matrix[0] @ np.array(list(leads.electrodes.values()))[:, 0] == pytest.approx(
        -10 - 50
    )
    potentials = {"la": [3, 5], "RA": [1, 1], "LL": [2, 9], "V1": [4, 4]}
    ecg = geasi.ECG([0, 1], potentials, geasi.Leads.standard(shuffled))
    np.testing.assert_allclose([ecg.signals["I"], ecg.signals["V1"]], [[2, 4], [2, -1]])


def test_bad_leads():
    with pytest.raises(geasi.InputError, match="sum to"):
        geasi.Leads(["A"], {"a": (0, 0), "b": (1, 1)}, [[1, 0]])
    with pytest.raises(geasi.InputError, match="no electrode named 'LL'"):
        geasi.Leads.standard({"LA": (0, 0), "RA": (1, 1)}, ["II"])
    with pytest.raises(geasi.InputError, match="potentials, not leads"):
        geasi.ECG([0, 1], {"LA": [0, 1], "V1": [0, 1]}, geasi.Leads.standard(shapes.ELECTRODES))


@pytest.mark.parametrize("rate", [250, 1000, 4000])
def test_finds_a_typical_qrs_in_a_strip(rate):
    t = np.arange(0, 5000, 1000 / rate)
    beat = t % 800
    qrs = np.sin(2 * np.pi * (beat - 300) / 90) * (abs(beat - 345) < 45)
    slow = 0.15 * np.exp(-(((beat - 180) / 30) ** 2)) + 0.4 * np.exp(-(((beat - 600) / 60) ** 2))
    signal = qrs * np.where(t // 800 == 2, -1.6, 1) + slow + 0.2 * np.sin(t / 900)
    leads = np.c_[signal, -0.5 * signal] + np.random.default_rng(0).normal(0, 0.01, (len(t), 2))
    start, end = prepare(Excerpt(t, dict(zip("XY", leads.T, strict=True))), None, "typical").window
    assert start // 800 != 2 and 285 < start % 800 <= 300 and 390 <= end % 800 < 405


@pytest.mark.parametrize("names", [None, ["I", "II", "V1", "V6"], ["aVL", "III"]])
def test_the_frontal_axis_is_that_of_the_hexaxial_system(names):
    axes = np.array([-120.0, -45.0, 0.0, 60.0, 150.0])
    angles = {"I": 0, "II": 60, "III": 120, "aVR": -150, "aVL": -30, "aVF": 90}
    areas = {name: np.cos(np.radians(axes - angle)) for name, angle in angles.items()}
    areas |= {name: 3**0.5 / 2 * areas[name] for name in ("aVR", "aVL", "aVF")}
    areas |= {f"V{k}": np.full(len(axes), 3.0 * k) for k in range(1, 7)}
    names = names or [*areas]
    found = frontal_axis(names, np.column_stack([areas[name] for name in names]))
    np.testing.assert_allclose(found, axes, atol=1e-9)
    assert np.isnan(frontal_axis(["I", "V1", "V2"], np.ones(3)))
