"""Patterns and origins, from beats that neither the fit's network nor its chest has made."""

import numpy as np
import pytest
from scipy.stats import spearmanr

import geasi_dolfinx as geasi
from benchmarks import conduction, hearts
from benchmarks.truths import purkinje
from benchmarks.truths.wrong_ecgs import WrongECGs
from geasi_dolfinx.io.meshes.standard import FOLDER, RECORD
from tests import shapes


@pytest.mark.long
def test_a_record_needs_no_mesh(tmp_path):
    heart = geasi.standard_heart()
    typical = geasi.fit(heart, geasi.read_ecg(FOLDER / RECORD))
    assert typical.reliable and typical.pattern == "LBBB" and typical.interventricular_delay > 25
    assert sum(typical.pattern_probability.values()) == pytest.approx(1)
    assert np.mean([*typical.t_wave.correlation.values()]) > 0.8
    ectopic = geasi.fit(heart, geasi.read_ecg(FOLDER / RECORD, beat="ectopic"))
    assert ectopic.pattern == "focal" and ectopic.chamber_probability["rv"] > 0.7
    assert next(iter(ectopic.place_probability)) == "right outflow tract"
    again = geasi.EikonalSolver(heart.function_space, ectopic.tissue).solve(ectopic.sites)
    np.testing.assert_allclose(again.x.array, ectopic.activation.x.array, atol=0.01)
    ectopic.save(tmp_path)
    loaded = geasi.load_result(tmp_path)
    assert loaded.place_probability == pytest.approx(ectopic.place_probability)
    loaded.write_report(tmp_path / "again.html")
    page = (tmp_path / "again.html").read_text()
    answer = page.partition("<h1>")[2].partition("</h1>")[0]
    assert "not the patient" in answer and "segment" in answer and " mm" not in answer
    assert page.count('<rect class="shape0"') == 9 and page.count('<rect class="shape1"') == 2
    asked = geasi.fit(heart, geasi.read_ecg(FOLDER / RECORD, beat="ectopic"), rhythm="sinus")
    assert not {"focal", "paced"} & set(asked.pattern_probability)


@pytest.mark.long
def test_human_records_that_once_went_wrong(shared):
    pytest.importorskip("wfdb")
    heart = geasi.standard_heart()
    for name, beat, pattern in (
        ("cinc/A0035", "typical", "RBBB"),
        ("cinc/A0043", "typical", "RBBB"),
        ("cinc/A0027", "typical", "RBBB"),
        ("cinc/E07539", "typical", "normal"),
        ("cinc/E00018", "typical", "LAFB"),
        ("cinc/A0082", "typical", "LBBB"),
        ("cinc/JS23463", "typical", "paced"),
        ("cinc/HR08883", "ectopic", "focal"),
        ("ludb/38", "ectopic", "focal"),
        ("ludb/142", "typical", "normal"),
    ):
        ecg = geasi.read_ecg(shared / "human-ecgs" / f"{name}.hea", beat=beat)
        assert geasi.fit(heart, ecg).pattern == pattern, name


@pytest.mark.study
def test_a_block_from_a_branching_tree_on_its_own_heart():
    solver, ecg, pattern, *maps = conduction.as_beat(purkinje.twin(1, 6))
    result = geasi.fit(solver, ecg)
    assert result.pattern == pattern == "LBBB" and result.interventricular_delay > 20
    activation, recovery = (hearts.at_unknowns(solver, own) for own in maps)
    error = result.activation_mean.x.array - activation
    assert error.std() < 0.4 * activation.std()
    assert np.mean(np.abs(error - error.mean()) < 2 * result.activation_spread.x.array) > 0.88
    assert spearmanr(result.repolarisation_time.x.array, recovery).statistic > 0.65


@pytest.mark.study
def test_a_normal_beat_that_starts_in_unusual_places_is_no_block():
    wrong = WrongECGs(False)
    true, ecg = wrong.sinus(np.random.default_rng([1, 4]))
    result = geasi.fit(wrong.solver, ecg, rhythm="sinus")
    assert result.pattern == "normal" and "unusual roots" in result.ecg.reason
    error = result.activation_mean.x.array - true
    assert np.mean(np.abs(error - error.mean()) < 2 * result.activation_spread.x.array) > 0.88


@pytest.mark.long
def test_sites_on_a_surface_are_found_from_exact_leads(files):
    marked = shapes.ventricle()
    rng, endo = np.random.default_rng(0), marked.points[marked.point_data["endo"] > 0]
    true = geasi.Sites(rng.choice(endo, 3), rng.uniform(0, 8, 3))
    model = geasi.ECGModel(files.solver, geasi.Leads.standard(shapes.ELECTRODES))
    ecg = model.simulate(geasi.Wave(files.solver, true), np.arange(-2.0, 170.0))
    assert shapes.errors(geasi.fit(files.solver, ecg, 3, on="endo").sites, true).max() < 4
