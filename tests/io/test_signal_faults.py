"""Maps and ECGs as recorders and spreadsheets write them."""

import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes
from tests.io import writers

SIGNALS = {
    "I": np.sin(np.arange(200) / 9),
    "aVF": np.cos(np.arange(200) / 7),
    "V1": np.arange(200) / 99,
}


@pytest.fixture
def write(tmp_path):
    def written(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    "form", ["ECG {}", "{}(17)", "MDC_ECG_LEAD_{}", "EKG-{} [3] (mV)", "{} lead"]
)
def test_headings_of_recorders(write, form):
    path = write(f"t,{form.format('aVL')},{form.format('V2')},V3\n0,1,2,\n1,3,4,\nEnd of file")
    signals = geasi.read_ecg(path, shapes.ELECTRODES).signals
    np.testing.assert_equal(signals, {"aVL": np.array([1, 3]), "V2": np.array([2, 4])})


@pytest.mark.parametrize(
    ("heading", "end", "note"), [(",LAT Bipolar", ",", "not 'LAT Bipolar'"), ("", "", "no clock")]
)
def test_a_clock_does_not_stand_in_silence_for_missing_times(write, caplog, heading, end, note):
    rows = "".join(f"{5 * k},{k % 3},0,{900 * k}{end}\n" for k in range(8))
    geasi.read_map(write(f"x,y,z,Time{heading}\n{rows}"))
    assert note in caplog.text


def test_a_synonym_beside_its_name_is_another_electrode():
    leads = geasi.Leads.standard({"C2": (9, 9, 9), "L": (8, 8, 8)} | shapes.ELECTRODES, ["V2"])
    assert all((place == shapes.ELECTRODES[name]).all() for name, place in leads.electrodes.items())


@pytest.mark.parametrize(
    "closing", ["END", "Sum;;;9", "(2 rows)", "Mean;1;2;3\n--- end of export ---"]
)
def test_closing_lines(write, caplog, closing):
    assert geasi.read_map(write(f"x;y;z;t\n1;2;3;4\n5;6;7;8\n{closing}")).times.tolist() == [4, 8]
    assert "closing line" in caplog.text
    with pytest.raises(geasi.InputError, match="line 3"):
        geasi.read_map(write("x;y;z;t\n1;2;3;4\n5;6"))


def test_vertex_numbers_give_the_places(files, write):
    mesh, points = geasi.read_mesh(files.mesh), shapes.ventricle().points
    rows = np.arange(1, len(points) - 1, 3)

    def table(heading, first):
        lines = (f"{files.activation[k]},{k + first}" for k in rows)
        return write("\n".join([f"LAT,{heading}", *lines]))

    for heading, first in ("Node ID", 0), ("vertex (from 1)", 1):
        np.testing.assert_array_equal(
            geasi.read_map(table(heading, first), mesh).points, points[rows]
        )
    with pytest.raises(geasi.InputError, match="smoother if its vertices count from 1"):
        geasi.read_map(table("vertex", 1), mesh)
    with pytest.raises(geasi.InputError, match="no vertex of the mesh"):
        geasi.read_map(table("vertex", 50), mesh)


def test_times_in_seconds_need_their_unit(files, tmp_path):
    np.savetxt(path := tmp_path / "lat.dat", 3 + files.activation / 1000)
    with pytest.raises(geasi.InputError, match=r"seconds.*--time-unit"):
        geasi.read_map(path, geasi.read_mesh(files.mesh))
    found = geasi.read_map(path, geasi.read_mesh(files.mesh), time_unit="s")
    np.testing.assert_allclose(found.times, 3000 + files.activation)


def test_a_clock_is_not_taken_for_the_activation(write, caplog):
    rows = "\n0,0,0,1,30,7\n9,0,0,2,10,8\n0,9,0,3,20,9"
    assert geasi.read_map(write("x,y,z,t,Unipolar LAT (ms),LAT quality" + rows)).times[0] == 30
    assert "like a clock" in caplog.text
    path = write("x,y,z,time,lat_uni,lat_bi" + rows)
    with pytest.raises(geasi.InputError, match=r"'lat_uni' and 'lat_bi'.*table.csv:NAME"):
        geasi.read_map(path)
    assert geasi.read_map(f"{path}:lat_bi").times[0] == 7
    assert geasi.read_map(write("x,y,z,lat_true,t,u" + rows)).times[0] == 30


def test_wfdb_with_mixed_rates_and_a_micro_sign(write, tmp_path):
    pytest.importorskip("wfdb")
    fast, slow = np.arange(40).reshape(10, 4), 4 * np.arange(10)[:, None]
    np.hstack([fast, slow]).astype("<i2").tofile(tmp_path / "r.dat")
    path = write(
        "r 2 250 10\nr.dat 16x4 1/μV 16 0 0 0 0 I\nr.dat 16 1000/mV 16 0 0 0 0 V1\n", "r.hea"
    )
    ecg = geasi.read_ecg(path, shapes.ELECTRODES)
    np.testing.assert_allclose(ecg.times, np.arange(40))
    for lead in ecg.signals.values():
        np.testing.assert_allclose(lead[:37], np.arange(37) / 1000)


@pytest.mark.parametrize("name", ["e.xml", "e.dcm", "IM0001"])
def test_muse_and_dicom_give_their_signals_and_no_name(command, files, tmp_path, name):
    if name != "e.xml":
        pytest.importorskip("pydicom")
    (writers.muse if name == "e.xml" else writers.dicom)(tmp_path / name, SIGNALS, 2000, "Quixote")
    ecg = geasi.read_ecg(tmp_path / name, shapes.ELECTRODES)
    np.testing.assert_allclose(ecg.times, np.arange(200) / 2)
    for lead, true in SIGNALS.items():
        np.testing.assert_allclose(ecg.signals[lead], true, atol=0.0013)
    inputs = "--mesh", files.mesh, "--ecg", tmp_path / name, "--electrodes", files.electrodes
    output = command("inspect", tmp_path / name)
    if name != "IM0001":
        output += command("fit", *inputs, "--sites", 1, "--out", tmp_path / "out")
    assert "Quixote" not in output and not any(
        b"Quixote" in p.read_bytes() for p in tmp_path.glob("out/*")
    )


def test_xml_entities_are_not_expanded(write):
    path = write('<!DOCTYPE a [<!ENTITY b "c">]><RestingECG>&b;</RestingECG>', "e.xml")
    with pytest.raises(geasi.InputError, match="entities"):
        geasi.read_ecg(path, shapes.ELECTRODES)
