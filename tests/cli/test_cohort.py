"""``geasi cohort`` on a folder with good and bad records."""

import csv
import shutil

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.cli import cohort
from geasi_dolfinx.io.meshes.standard import FOLDER, RECORD
from tests import shapes


def rows_in(folder):
    with (folder / "cohort.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def records(tmp_path):
    (folder := tmp_path / "records" / "ward").mkdir(parents=True)
    shutil.copy(FOLDER / RECORD, folder / "=first.edf")
    (folder / "cut.edf").write_bytes((FOLDER / RECORD).read_bytes()[:9000])
    (folder / "labels.csv").write_text("record,diagnosis\nfirst,unknown\n")
    ecg = geasi.read_ecg(FOLDER / RECORD)
    table = np.c_[ecg.times, *ecg.signals.values()][:1000]
    shapes.write_table(folder.parent / "=short.csv", ",".join(["t", *ecg.signals]), table)
    return folder.parent


@pytest.mark.long
def test_a_bad_record_stops_nothing_and_a_run_resumes(command, records, tmp_path, monkeypatch):
    out = tmp_path / "out"
    words = "cohort", records, "--out", out
    said = command(*words)
    assert "labels.csv" in said and "not the patients'" in said
    short, typical, ectopic, cut = rows = rows_in(out)
    assert (short["record"], short["pattern"], short["beats"]) == ("'=short", "LBBB", "2")
    assert (typical["record"], typical["shape"], typical["beats"]) == (
        "ward/=first",
        "typical",
        "9",
    )
    assert (ectopic["pattern"], ectopic["chamber"], ectopic["reliable"]) == ("focal", "rv", "true")
    assert not typical["chamber"] and 120 < int(typical["qrs_ms"]) < int(typical["qt_ms"])
    assert cut["reliable"] == "false" and "cut short" in cut["note"] and not cut["pattern"]
    assert "already holds" in command(*words, status=2)

    fitted = []
    monkeypatch.setattr(cohort, "rows_of", lambda name, *_: fitted.append(name) or [])
    (log,) = out.glob(".cohort-*")
    log.write_text(log.read_text() + '\n{"record": "half a li')
    command(*words, "--resume")
    assert rows_in(out) == rows and not fitted
    shutil.copy(FOLDER / RECORD, records / "ward" / "cut.edf")
    command(*words, "--resume")
    assert fitted == ["ward/cut"]
    assert "--seed" in command(*words, "--resume", "--seed", 1, status=2)


@pytest.mark.study
def test_two_ranks_give_the_same_table(command, launch, records, tmp_path):
    command("cohort", records, "--out", tmp_path / "1")
    done = launch("-m", "geasi_dolfinx", "cohort", records, "--out", tmp_path / "2", ranks=2)
    assert done.returncode == 0, done.stderr
    assert rows_in(tmp_path / "1") == rows_in(tmp_path / "2")
    assert len(list((tmp_path / "2").glob(".cohort-*"))) == 2


@pytest.mark.long
def test_a_mesh_of_ones_own(command, files, tmp_path):
    model = geasi.ECGModel(files.solver, geasi.Leads.standard(shapes.ELECTRODES))
    (records := tmp_path / "records").mkdir()
    for k, site in enumerate([(24.0, 4.0, -8.0), (0.0, 20.0, -16.0), (-22.0, 0.0, 8.0)]):
        ecg = model.simulate(geasi.Wave(files.solver, geasi.Sites(site)), np.arange(-5, 220.0))
        table = np.c_[ecg.times, *ecg.signals.values()]
        shapes.write_table(records / f"{k}.csv", ",".join(["t", *ecg.signals]), table)
    heart = "--mesh", files.mesh, "--electrodes", files.electrodes
    assert "standard" not in command("cohort", records, *heart, "--out", tmp_path / "out")
    assert [row["pattern"] for row in rows_in(tmp_path / "out")] == ["focal"] * 3


def test_what_needs_a_mesh_says_so(command, files, tmp_path):
    out = "--out", tmp_path / "out"
    assert "--lat needs a heart" in command("fit", "--lat", files.map, *out, status=2)
    words = "fit", "--ecg", FOLDER / RECORD, "--electrodes", files.electrodes
    assert "--electrodes needs a heart" in command(*words, *out, status=2)
    assert "no ECG in" in command("cohort", tmp_path, *out, status=2)
