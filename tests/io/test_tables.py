import numpy as np
import pytest

from geasi_dolfinx import InputError
from geasi_dolfinx.io.electrodes import read_electrodes
from geasi_dolfinx.io.meshes.formats.carto import read_car
from geasi_dolfinx.io.signals.reading import USUAL_SIGNALS, chosen_signals, read_channels
from geasi_dolfinx.io.tables.maps import timed_rows
from geasi_dolfinx.io.tables.points import read_points, read_sites


def read_signals(path, wanted, rate=None):
    return chosen_signals(path, read_channels(path, rate), wanted)


CLEAN = "x,y,z,t\n1.5,2.25,-3.125,10.5\n4.125,5.5,6.75,-20.25\n7.5,8.125,9.5,30.125\n"
ROWS = np.loadtxt(CLEAN.splitlines()[1:], delimiter=",")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def rewritten(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": rewritten("x (µm),y (µm),z (µm),t", ROWS * [1e3, 1e3, 1e3, 1]).encode("cp1252"),
    "cyrillic title": ("Карта активации левого желудочка\n" + CLEAN).encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + EUROPEAN,
    "spaces and decimal commas": EUROPEAN.replace(";", "  "),
    "quoted decimal commas": "\n".join('"' + r.replace(";", '","') + '"' for r in EUROPEAN.split()),
    "spaces and units": CLEAN.replace(",", " ").replace("z t", "z (mm) t (ms)"),
    "titles and blanks": "Patient,12,,\n\nExported 2024\n" + CLEAN.replace("\n", "\n,,,\n"),
    "comment header": "# " + CLEAN,
    "no header": CLEAN[8:],
    "order and names": rewritten(
        "id,LAT,Z,note,Y,X", [(7, t, z, "ok", y, x) for x, y, z, t in ROWS]
    ),
    "units": rewritten("x [cm],y [cm],z [cm],t (s)", ROWS / [10, 10, 10, 1000]),
    "unit row": rewritten("x,y,z,time\nm,m,m,s", ROWS / 1000),
    "row of dashes": CLEAN.replace("t\n", "t\n-,-,-,-\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
}


@pytest.fixture
def write(tmp_path):
    def written(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return written


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(write, name):
    rows, sites = read_points(write(SAME[name]), 3, 1.0), read_sites(write(SAME[name]), 3, 1.0)
    np.testing.assert_allclose(np.c_[rows.points, rows.times], ROWS)
    np.testing.assert_allclose(np.c_[sites.positions, sites.times], ROWS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",t", ",voltage"), "no column for the time"),
        (CLEAN.replace("5.5", "oops"), "line 3, column 'y'.*'oops'"),
        (CLEAN.replace("5.5", "nan"), "line 3, column 'y'"),
        (CLEAN.replace("\n1.5", "\n#DIV/0!"), "line 2, column 'x'"),
        (CLEAN[:-8], "line 4: 3 values"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (CLEAN.replace(",t", ",t (min)"), "unit 'min'"),
        (rewritten("x,y,z,t,LAT", np.c_[ROWS, ROWS[:, 0]]), "both 't' and 'LAT'"),
        (rewritten("", np.c_[ROWS, ROWS[:, 0]]), "no header"),
        ("x;y;z;t\n1,234;1;1;5\n987;2;2;9", "decimals or thousands"),
        (rewritten("x,y,z,t", ROWS / [1, 1, 1, 1000]), "looks like seconds"),
        ("x,y,z,t\n1,2,3,-10000\n4,5,6,", "no valid activation time"),
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_faults_are_named(write, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        timed_rows(read_points(write(content), 3, 1.0))


def test_missing_times_are_skipped_and_counted(write, caplog):
    rows = read_points(write(CLEAN + "1,1,1,\n2,2,2,NaN\n3,3,3,-10000\n"), 3, 1.0)
    assert timed_rows(rows).tolist() == [True] * 3 + [False] * 3
    assert "3 of the map's 6 rows" in caplog.text


def test_deviations_become_weights(write):
    rows = read_points(write(rewritten("x,y,z,t,SD", np.c_[ROWS, [1, 2, 4]])), 3, 1.0)
    np.testing.assert_allclose(rows.weights, [1, 1 / 4, 1 / 16])


@pytest.mark.parametrize("text", ["X;Label;Y;Z\n1,5;LA;2;3\n4,5;v1;5;6", "LA 1.5 2 3\nv1 4.5 5 6"])
def test_electrodes(write, text):
    found = read_electrodes(write(text), 3, 10.0)
    assert {k: v.tolist() for k, v in found.items()} == {"LA": [15, 20, 30], "v1": [45, 50, 60]}


def test_ecg_units_and_rate(write):
    path = write("Time (s);lead I (µV);v1;note\n0;100;0,5;a\n0,002;-200;0,25;b")
    record = read_signals(path, USUAL_SIGNALS)
    np.testing.assert_allclose(
        [record.times, *record.values.values()], [[0, 2], [0.1, -0.2], [0.5, 0.25]]
    )
    assert record.ignored == ["note"]
    assert read_signals(write("I,II\n1,2\n3,4"), USUAL_SIGNALS, rate=500).times.tolist() == [0, 2]


def test_wfdb(tmp_path):
    wfdb, values = pytest.importorskip("wfdb"), np.sin(np.arange(200.0)).reshape(100, 2)
    wfdb.wrsamp(
        "r", 250, ["mV", "uV"], ["ii", "v1"], values, fmt=["16"] * 2, write_dir=str(tmp_path)
    )
    record = read_signals(tmp_path / "r.hea", USUAL_SIGNALS)
    assert record.times[1] == 4
    np.testing.assert_allclose(
        np.c_[record.values["ii"], 1000 * record.values["v1"]], values, atol=1e-4
    )


def test_carto_points(write):
    lines = [f"P\t0\t1\t0\t{x}\t{y}\t{z}\t0\t0\t0\t1.9\t0.02\t{t}\t100\t0" for x, y, z, t in ROWS]
    rows = read_car(write("\n".join(["VERSION_5_0 map", *lines])))
    np.testing.assert_allclose(np.c_[rows.points, rows.times], ROWS)
