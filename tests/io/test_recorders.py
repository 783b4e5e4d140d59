"""What recorders and spreadsheets write, each against the same signals in memory."""

import gzip
import zipfile

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx import limits
from geasi_dolfinx.forward.ecg.leads import is_negated
from geasi_dolfinx.io import text
from geasi_dolfinx.io.tables.paced import read_paced
from geasi_dolfinx.measurements.qrs import record_of
from geasi_dolfinx.notes import collect_warnings
from tests import shapes
from tests.io import writers

RATE = 250
TIMES = np.arange(2500) * 4.0
LEADS = geasi.Leads.standard(shapes.ELECTRODES)
_PHASE = (TIMES % 800 - 350) / 18
_DIPOLE = np.array([_PHASE, 1 - _PHASE**2, np.sin(2 * _PHASE)]) * np.exp(-(_PHASE**2) / 2)
_SEEN = LEADS.matrix @ np.array(list(LEADS.electrodes.values())) @ _DIPOLE / 300
SIGNALS = dict(zip(LEADS.names, _SEEN, strict=True))
COLUMNS = [dict(list(SIGNALS.items())[k : k + 3]) for k in range(0, 12, 3)]


def read(path, **options):
    return geasi.read_ecg(path, shapes.ELECTRODES, **options)


def fitted(ecg):
    record = record_of(ecg)
    inside = (record.window.start <= ecg.times) & (ecg.times <= record.window.end)
    return dict(zip(record.names, np.ptp(record.values[inside], axis=0), strict=True))


def table(path, signals):
    rows = np.column_stack([TIMES[: len(signals["V1"])], *signals.values()])
    written = shapes.write_table(path, ",".join(["t", *signals]), rows)
    written.write_text(written.read_text().replace("nan", ""))
    return written


def assert_same(ecg, signals=SIGNALS):
    assert set(ecg.signals) == set(signals)
    np.testing.assert_allclose(ecg.times, TIMES)
    np.testing.assert_allclose([ecg.signals[n] for n in signals], [*signals.values()], atol=3e-3)


def as_workbook(path, signals, rate):
    rows = [
        ["t", *signals],
        *np.c_[TIMES, *signals.values()].tolist(),
        ["End of the record of Doe"],
    ]
    return writers.workbook(path, notes=[["Doe", 1951]], ecg=rows)


WRITERS = {
    "edf": writers.edf,
    "aecg": lambda path, signals, rate: writers.aecg(path, {0: signals}, rate),
    "labsystem": writers.labsystem,
    "xlsx": as_workbook,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_record_is_read_whatever_its_name_and_without_its_patient(tmp_path, kind):
    path = WRITERS[kind](tmp_path / "record.mat", SIGNALS, RATE)
    with collect_warnings() as notes:
        assert_same(read(path))
    assert not any(word in " ".join(notes) for word in ("Doe", "4711", "2002"))
    path.write_bytes(path.read_bytes()[:-700])
    with pytest.raises(geasi.InputError, match="cut short") as error:
        read(path)
    assert "Doe" not in str(error.value)


@pytest.mark.parametrize("name", ["-aVR", "\u2212aVR", "ECG -aVR", "- avr", "AVRneg", "inv aVR"])
def test_a_sign_in_a_name_counts(tmp_path, name):
    turned = {name if n == "aVR" else n: -v if n == "aVR" else v for n, v in SIGNALS.items()}
    assert_same(read(table(tmp_path / "cabrera.csv", turned)))
    assert_same(geasi.ECG(TIMES, turned, LEADS))
    assert_same(read(table(tmp_path / "both.csv", turned | SIGNALS)))


def test_a_hyphen_is_no_sign():
    assert not any(map(is_negated, ["ECG-II", "Lead - V1", "II-ECG", "-X", "pressure"]))


def test_a_gap_harms_only_where_it_is_fitted(tmp_path):
    gappy = {name: np.where(TIMES > 9950, np.nan, v) for name, v in SIGNALS.items()}
    gappy["V2"][[288, 289, 290]] = np.nan
    path = table(tmp_path / "gaps.csv", gappy)
    for window in None, (250, 450):
        clean = fitted(geasi.ECG(TIMES, SIGNALS, LEADS, window=window))
        assert fitted(read(path, window=window)) == pytest.approx(clean, abs=0.01)
    with pytest.raises(geasi.InputError, match="V2 has no value at 1152 ms"):
        fitted(read(path, window=(1050, 1250)))


@pytest.mark.parametrize("kind", ["empty", "zeros", "stacked", "aecg"])
def test_the_columns_of_a_printout_are_not_fitted_together(tmp_path, kind):
    parts = [{n: v[625 * k : 625 * k + 625] for n, v in c.items()} for k, c in enumerate(COLUMNS)]
    signals = {name: values for part in parts for name, values in part.items()}
    if kind in ("empty", "zeros"):
        blank = np.nan if kind == "empty" else 0.0
        own = (k // 3 == TIMES // 2500 for k in range(12))
        signals = {n: np.where(o, v, blank) for o, (n, v) in zip(own, SIGNALS.items(), strict=True)}
        signals["II"] = SIGNALS["II"]
    path = table(tmp_path / "printout.csv", signals)
    if kind == "aecg":
        writers.aecg(path, {2.5 * k: part for k, part in enumerate(parts)}, RATE)
    with pytest.raises(geasi.InputError, match="not recorded at the same time"):
        fitted(read(path))
    if kind == "empty":
        assert list(fitted(read(path, window=(250, 450)))) == ["I", "II", "III"]


def test_dicom_groups_codes_and_padding(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    codes = dict(zip(SIGNALS, [1, 2, *range(61, 65), *range(3, 9)], strict=True))
    groups = []
    for k, part in enumerate([*COLUMNS, {"I": SIGNALS["V1"][:200], "V7": SIGNALS["I"][:200]}]):
        writers.dicom(path := tmp_path / "ecg.dcm", part, RATE)
        (group,) = (content := pydicom.dcmread(path)).WaveformSequence
        for name, channel in zip(part, group.ChannelDefinitionSequence, strict=True):
            if name in codes:
                channel.ChannelSourceSequence[0].CodeMeaning = "Ableitung"
                channel.ChannelSourceSequence[0].CodeValue = ("2:", "5.6.3-9-")[k % 2] + str(
                    codes[name]
                )
        group.add_new("WaveformPaddingValue", "OW", b"\x00\x80")
        group.WaveformData = group.WaveformData[:-180] + b"\x00\x80" * 90
        groups.append(group)
    groups[-1].WaveformOriginality = "DERIVED"
    content.WaveformSequence = groups
    content.save_as(path)
    with collect_warnings() as notes:
        ecg = read(path)
    assert_same(ecg, {name: np.where(TIMES >= 9880, np.nan, v) for name, v in SIGNALS.items()})
    assert "V7" in notes[0] and len(fitted(ecg)) == 12
    groups[2].MultiplexGroupTimeOffset = 10_000
    content.save_as(path)
    with pytest.raises(geasi.InputError, match="not recorded at the same time"):
        fitted(read(path))


def test_every_table_may_be_a_sheet(files, command, tmp_path):
    rows = np.c_[files.points, files.times, files.times + 5].tolist()
    book = writers.workbook(
        tmp_path / "lab.xlsx",
        Map=[["Study 7"], [], ["x", "y", "z", "LAT", "late"], *rows],
        Electrodes=[["name", *"xyz"], *([n, *x] for n, x in shapes.ELECTRODES.items())],
        Sites=[[*"xyzt"], [20.5, 3.1, -4.2, 2]],
        Paced=[["ecg", *"xyz"], ["lab.xlsx:Beat", 1, 2, 3.5]],
        Sums=[[*"xyzt"], [1, 2, 3, "=A2+B2"]],
    )
    np.testing.assert_allclose(geasi.read_map(f"{book}:map").times, files.times)
    np.testing.assert_allclose(geasi.read_map(f"{book}:Map:late").times, files.times + 5)
    (row,) = read_paced(tmp_path / "lab.xlsx:Paced", 3, 1.0, None)
    assert row.path.name == "lab.xlsx:Beat" and row.position.tolist() == [1, 2, 3.5]
    inputs = "--sites", f"{book}:Sites", "--electrodes", f"{book}:Electrodes"
    assert "(20.5, 3.1, -4.2)" in command(
        "simulate", "--mesh", files.mesh, *inputs, "--out", tmp_path
    )
    for source, message in ("", "Choose one of Map, Electrodes"), (":Sums", "line 2: a formula"):
        with pytest.raises(geasi.InputError, match=message):
            geasi.read_map(f"{book}{source}")


def test_minus_one_is_no_time_and_no_stray_hides_seconds(files, tmp_path):
    def read_map(times, **options):
        path = shapes.write_table(
            tmp_path / "spatial_car.txt", "x,y,z,t", np.c_[files.points, times]
        )
        return geasi.read_map(path, **options)

    marked = np.append([-1, -1], files.times[2:] + 5)
    assert len(read_map(marked)) == 198 and len(read_map(np.append(-2, marked[1:]))) == 200
    for stray in -1, 999:
        with pytest.raises(geasi.InputError, match="looks like seconds"):
            read_map(np.append(stray, files.times[1:] / 1000))
    seconds = np.where(marked < 0, -1, marked / 1000)
    np.testing.assert_allclose(read_map(seconds, time_unit="s").times, marked[2:], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.csv", gzip.compress(b"t,I\n0,1", mtime=0), "compressed"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(40), "Excel"),
        ("a.dcm", b"%PDF-1.7\n", "PDF"),
        ("a.xml", b'<?xml version="1.0"?>\n<dolfin><mesh/></dolfin>', "legacy FEniCS"),
        ("a.xml", b"<restingecgdata/>", "Philips"),
        ("a.mesh", b"MFEM mesh v1.0\n", "MFEM"),
        ("a.vtu", b'<VTKFile type="ImageData"/>', "VTK image"),
        ("a.h5", b"\x89HDF\r\n\x1a\n" + bytes(40), "HDF5"),
    ],
)
def test_a_foreign_file_is_named_and_not_called_damaged(tmp_path, name, content, kind):
    (path := tmp_path / name).write_bytes(content)
    for reader in read, geasi.read_mesh, geasi.read_map:
        with pytest.raises(geasi.InputError, match=kind) as error:
            reader(path)
        assert "damaged" not in str(error.value) and "cut short" not in str(error.value)


def test_a_table_past_the_limit_is_never_loaded(tmp_path, monkeypatch):
    path = table(tmp_path / "long.csv", SIGNALS)
    monkeypatch.setitem(limits.LIMITS, "samples", 2000)
    monkeypatch.setattr(text, "read_bytes", lambda *_: pytest.fail("It was loaded."))
    with pytest.raises(geasi.InputError, match="samples is more than the limit"):
        read(path)
    with zipfile.ZipFile(bomb := tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(10**6))
    monkeypatch.setitem(limits.LIMITS, "bytes in a table", 10**5)
    with pytest.raises(geasi.InputError, match="more than the limit"):
        read(bomb)
