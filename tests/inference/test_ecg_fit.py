import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes


@pytest.mark.parametrize("method", ["default", pytest.param("paper", marks=pytest.mark.long)])
def test_setup_1_comes_back_from_2_mm_off(method):
    solver, true = shapes.papers_square("cell" if method == "paper" else "ball")
    torso = geasi.box_torso(solver)
    fields = geasi.lead_fields(torso, geasi.Leads.axes(torso), heart=solver)
    ecg = geasi.ECGModel(solver, fields).simulate(geasi.Wave(solver, true), np.arange(-3, 35, 0.25))
    angles = np.array([0.5, 2.6, 4.7])
    start = geasi.Sites(true.positions + 2 * np.c_[np.cos(angles), np.sin(angles)], true.times)
    assert shapes.errors(geasi.fit(solver, ecg, start, method=method).sites, true).max() < 0.5


@pytest.fixture(scope="module")
def ecg(files):
    leads = geasi.Leads.standard(shapes.ELECTRODES)
    wave = geasi.Wave(files.solver, files.true)
    simulated = geasi.ECGModel(files.solver, leads).simulate(wave, np.arange(0, 120, 2.0))
    return geasi.ECG(simulated.times, {k: 7 * v + 0.3 for k, v in simulated.signals.items()}, leads)


def test_fit_with_no_guess_matches_the_leads_and_says_what_that_means(files, ecg):
    result = geasi.fit(files.solver, ecg, ensemble=2)
    assert min(result.ecg.correlation.values()) > 0.95 and result.sites.times.min() >= 0
    assert result.rmse < 0.1 * np.ptp(ecg.signals["V3"])
    assert any("same ECG" in warning for warning in result.warnings)
    assert result.activation_spread.x.array.max() > 0


def test_map_and_ecg_together_give_the_gain(files, ecg):
    result = geasi.fit(files.solver, [geasi.ActivationMap(files.points, files.times), ecg])
    assert len(result.sites) == 2 and shapes.errors(result.sites, files.true).max() < 0.5
    assert result.ecg.gain == pytest.approx(7, rel=0.03)
    with pytest.raises(geasi.InputError, match="one clock"):
        geasi.fit(files.solver, [geasi.ActivationMap(files.points, files.times + 500), ecg])


def test_a_wrong_ecg_does_not_pull_the_sites_from_a_good_map(files):
    rng = np.random.default_rng(0)
    moved = {name: place + rng.normal(0, 15, 3) for name, place in shapes.ELECTRODES.items()}
    wave = geasi.Wave(files.solver, files.true)
    ecg = geasi.ECGModel(files.solver, geasi.Leads.standard(moved)).simulate(wave, np.arange(120.0))
    signals = {name: rng.lognormal(0, 0.2) * values for name, values in ecg.signals.items()}
    ecg = geasi.ECG(ecg.times, signals, geasi.Leads.standard(shapes.ELECTRODES))
    result = geasi.fit(files.solver, [geasi.ActivationMap(files.points, files.times), ecg])
    assert len(result.sites) == 2 and shapes.errors(result.sites, files.true).max() < 1
    error = shapes.in_input_order(result.activation_mean) - files.activation
    assert 0.3 < np.sqrt(np.mean(result.activation_spread.x.array**2) / np.mean(error**2)) < 5


def test_noise_is_not_fitted_with_more_sites(files, ecg):
    rng = np.random.default_rng(0)
    noisy = {name: v + rng.normal(0, 0.4 * v.std(), len(v)) for name, v in ecg.signals.items()}
    result = geasi.fit(files.solver, geasi.ECG(ecg.times, noisy, ecg.leads), ensemble=2)
    assert len(result.sites) <= 12 and np.mean(list(result.ecg.correlation.values())) < 0.97
