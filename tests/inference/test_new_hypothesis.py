"""The architecture page's source and hypothesis, as they stand there, on a simulated record."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.inference.ecg import hypotheses
from geasi_dolfinx.io.results.folder import read_outcome
from geasi_dolfinx.results.part import Part
from tests import shapes
from tests.inference.two_leads import TIPS, LeadDelay, TwoLeadPacing

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setattr(hypotheses, "HYPOTHESES", [*hypotheses.HYPOTHESES, TwoLeadPacing])


def record(files, sites):
    """In a faster tissue than the fit's, with moved electrodes."""
    rng = np.random.default_rng(0)
    moved = {name: rng.normal(place, 3) for name, place in shapes.ELECTRODES.items()}
    wave = geasi.Wave(files.solver, sites, velocity_factor=1.1)
    ecg = geasi.ECGModel(files.solver, geasi.Leads.standard(moved)).simulate(
        wave, np.arange(-8, wave.activation.x.array.max() + 4)
    )
    return geasi.ECG(ecg.times, ecg.signals, geasi.Leads.standard(shapes.ELECTRODES), torso="none")


def test_the_page_shows_them():
    page = (HERE.parents[1] / "docs" / "architecture.md").read_text()
    snippets = re.findall(r"```python\n(.*?)```", page, re.S)[1:]
    assert len(snippets) == 2 and all(s in (HERE / "two_leads.py").read_text() for s in snippets)


def test_they_pass_through_a_fit_a_stored_result_and_the_report(files, tmp_path, monkeypatch):
    result = geasi.fit(files.solver, record(files, geasi.Sites(TIPS, [0, 12])))
    assert result.reliable and result.ecg.rhythm == "paced"
    assert set(result.ecg.rhythm_probability) == {"focal", "sinus", "free", "paced"}
    assert np.diff(result.sites.times) == pytest.approx(12, abs=3)
    result.save(tmp_path)
    delay = read_outcome(tmp_path)[LeadDelay].delay
    assert delay == json.loads((tmp_path / "result.json").read_text())["delay"]
    assert delay == pytest.approx(np.diff(result.sites.times)[0])
    geasi.load_result(tmp_path).write_report(tmp_path / "again.html")
    page = (tmp_path / "again.html").read_text()
    assert f"fires {delay:.0f} ms later" in page and "Delay between the leads" in page
    monkeypatch.delitem(Part.kinds, LeadDelay.name)
    with pytest.raises(geasi.InputError, match="Import the extension"):
        geasi.load_result(tmp_path)


def test_it_loses_where_it_is_wrong(files):
    result = geasi.fit(files.solver, record(files, geasi.Sites((0.0, 20.0, -16.0))))
    assert result.ecg.rhythm == "focal" and result.ecg.rhythm_probability["paced"] < 0.1
