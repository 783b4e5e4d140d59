import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes


@pytest.mark.parametrize("method", ["default", "paper"])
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
