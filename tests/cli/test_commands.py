import json

import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from tests import shapes


def test_simulate_keeps_the_order_of_vertices_and_rows(command, files, tmp_path):
    command(
        "simulate",
        "--mesh",
        files.mesh,
        "--sites",
        files.sites,
        "--at",
        files.map,
        "--out",
        tmp_path,
        "--export",
        "opencarp",
        "xdmf",
    )
    written, predicted = (
        meshio.read(tmp_path / "activation.vtu"),
        shapes.read_table(tmp_path / "predicted.csv"),
    )
    np.testing.assert_array_equal(written.points, shapes.ventricle().points)
    np.testing.assert_allclose(written.point_data["activation_time"], files.activation)
    np.testing.assert_allclose(predicted["t"], files.times, atol=2)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "activation.dat"), files.activation, atol=1e-5)
    paced = np.loadtxt(tmp_path / "stimulus_1.vtx", skiprows=2, dtype=int)
    assert np.linalg.norm(written.points[paced] - files.true.positions[1], axis=1).max() < 10
    assert "stim[1].ptcl.start = 8.0" in (tmp_path / "stimuli.par").read_text()
    for source in "activation.dat", "activation.vtu", "activation.xdmf:activation_time":
        command(
            "fit",
            "--mesh",
            files.mesh,
            "--lat",
            tmp_path / source,
            "--out",
            tmp_path / "back",
            "--overwrite",
        )
        assert (
            shapes.errors(shapes.read_sites(tmp_path / "back" / "sites.csv"), files.true).max()
            < 0.05
        )


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--sites", 2, "--fit-velocity", "--ensemble", 2),
        ("--on", "ENDO"),
        ("--method", "paper"),
    ],
)
def test_fit_writes_a_folder_that_loads_back(command, files, tmp_path, options):
    table = tmp_path / "map.csv"
    table.write_text(files.map.read_text() + "20,0,0,-10000\n")
    output = command(
        "fit", "--mesh", files.mesh, "--lat", table, "--out", tmp_path / "out", *options
    )
    sites, rows = (
        shapes.read_sites(tmp_path / "out" / "sites.csv"),
        shapes.read_table(tmp_path / "out" / "predicted.csv"),
    )
    assert shapes.errors(sites, files.true).max() < (5 if {"--on", "paper"} & set(options) else 0.5)
    assert len(rows) == 201 and rows["status"][-1] == "no value" and "1 with no time" in output
    np.testing.assert_allclose(rows["t_measured"][:-1], files.times, atol=1e-5)
    loaded = geasi.load_result(tmp_path / "out")
    np.testing.assert_allclose(loaded.sites.positions, sites.positions, atol=1e-6)
    written = meshio.read(tmp_path / "out" / "activation.vtu").point_data
    np.testing.assert_array_equal(
        shapes.in_input_order(loaded.activation), written["activation_time"]
    )
    assert ("activation_spread" in written) == ("--ensemble" in options)
    loaded.save(tmp_path / "again")
    for name in "result.json", "sites.csv", "predicted.csv":
        assert (tmp_path / "again" / name).read_text() == (tmp_path / "out" / name).read_text()


def test_region_velocity(command, files, tmp_path):
    base = "simulate", "--mesh", files.mesh, "--sites", files.sites, "--out", tmp_path
    command(*base, "--region-velocity", "1=1.2,0.8", "2=1.2,0.8")
    expected = files.solver.solve(geasi.Sites(files.true.positions, 2 * files.true.times))
    found = meshio.read(tmp_path / "activation.vtu").point_data["activation_time"]
    np.testing.assert_allclose(found, shapes.in_input_order(expected) / 2, atol=1e-3)


@pytest.mark.parametrize(
    "torso", ["unbounded", pytest.param("box", marks=pytest.mark.long), "axes"]
)
def test_ecg_there_and_back(command, files, tmp_path, torso):
    setup = [
        "--mesh",
        files.mesh,
        *["--electrodes", files.electrodes] * (torso != "axes"),
        *["--torso", "box"] * (torso != "unbounded"),
    ]
    output = command("simulate", *setup, "--sites", files.sites, "--out", tmp_path / "a")
    assert ("unbounded" in output) == (torso == "unbounded")
    command(
        "fit",
        *setup,
        "--ecg",
        tmp_path / "a" / "ecg.csv",
        "--sites",
        files.sites,
        "--out",
        tmp_path / "b",
    )
    simulated, fitted = (
        np.loadtxt(tmp_path / k / "ecg.csv", delimiter=",", skiprows=1) for k in "ab"
    )
    assert simulated.shape[1] == (4 if torso == "axes" else 13)
    np.testing.assert_allclose(fitted, simulated, atol=0.05 * np.ptp(simulated[:, 1:]))


def test_heart_as_a_region_of_the_torso(command, tmp_path):
    points, cells = shapes.grid(2, 40, 200.0)
    region = 1 + (np.abs(points[cells].mean(axis=1) - 100) < 30).all(axis=1)
    meshio.Mesh(
        np.c_[points, 0 * points[:, 0]], [("triangle", cells)], cell_data={"region": [region]}
    ).write(tmp_path / "t.vtu")
    (tmp_path / "e.csv").write_text("name,x,y\nLA,200,100\nRA,0,100")
    (tmp_path / "s.csv").write_text("x,y,t\n70,100,0")
    peaks = []
    for sigma in 0.2, 0.4:
        command(
            "simulate",
            "--mesh",
            tmp_path / "t.vtu",
            "--heart-region",
            2,
            "--conductivity",
            f"1={sigma}",
            "--sites",
            tmp_path / "s.csv",
            "--electrodes",
            tmp_path / "e.csv",
            "--out",
            tmp_path / "o",
            "--overwrite",
        )
        peaks.append(shapes.read_table(tmp_path / "o" / "ecg.csv")["I"].max())
    assert 0 < peaks[0] / 2 < peaks[1] < peaks[0] * 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--lat", "absent.csv"), "absent.csv does not exist"),
        (("--on", "septum"), "endo, epi"),
        (("--region-velocity", "9=1"), "regions are 1, 2"),
        (("--unit", "m"), None),
        (("--velocity", "-1"), "not positive"),
        (("--sites", "0"), "sites is 0"),
        (("--torso", "box"), "no effect without --ecg"),
        (("--out", "/dev/null/out"), "Cannot write"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(command, files, tmp_path, options, message):
    if message is None:
        rows = np.c_[files.points + 500, files.times]
        options, message = (
            ("--lat", shapes.write_table(tmp_path / "far.csv", "x,y,z,t", rows)),
            "far.csv: 200 of",
        )
    output = command(
        "fit",
        "--mesh",
        files.mesh,
        "--lat",
        files.map,
        "--out",
        tmp_path / "out",
        *options,
        status=2,
    )
    assert output.count("Error:") == 1 and message in output and not (tmp_path / "out").exists()


def test_an_earlier_result_is_replaced_only_when_asked(command, files, tmp_path):
    base = "simulate", "--mesh", files.mesh, "--sites", files.sites, "--out", tmp_path
    command(*base, "--at", files.map)
    (tmp_path / "ecg.csv").write_text("the user's own")
    before = (tmp_path / "result.json").read_text()
    assert "--overwrite" in command(*base, status=2)
    assert (tmp_path / "result.json").read_text() == before
    command(*base, "--overwrite")
    files_written = json.loads((tmp_path / "result.json").read_text())["files"]
    assert {path.name for path in tmp_path.iterdir()} == {*files_written, "result.json", "ecg.csv"}
    assert "predicted.csv" not in files_written


def test_inspect_says_whether_files_fit(command, files, tmp_path):
    far = shapes.write_table(tmp_path / "far.csv", "x,y,z,t", np.c_[files.points * 10, files.times])
    lines = command("inspect", files.map, far, files.mesh, files.electrodes).splitlines()
    verdicts = {line.split()[0]: line.split()[1] for line in lines[lines.index("Together") + 1 :]}
    assert verdicts == {"map.csv": "fits", "far.csv": "does", "electrodes.csv": "fits"}


def test_demo_finds_the_true_sites(command, tmp_path):
    output = command("demo", "--out", tmp_path)
    rows = output.split("error (mm)")[1].strip().splitlines()[:6]
    assert "simulated" in output and max(float(row.split()[-1]) for row in rows) < 2
    assert (tmp_path / "report.html").stat().st_size < 15e6
