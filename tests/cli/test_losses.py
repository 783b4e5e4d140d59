"""No command replaces an input, or a result of another kind."""

import json
import re
import shutil

import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.io.results.atomic import staged
from tests import shapes


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def here(files, tmp_path, monkeypatch):
    """A folder of inputs that have the names of outputs."""
    monkeypatch.chdir(tmp_path)
    for source, name in (
        (files.mesh, "heart.vtu"),
        (files.sites, "sites.csv"),
        (files.electrodes, "electrodes.csv"),
        (files.map, "map.csv"),
    ):
        shutil.copy(source, name)
    np.savetxt("activation.dat", files.activation)
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "fit --mesh heart.vtu --lat activation.dat --export opencarp --resume",
        "fit --mesh heart.vtu --lat activation.dat --export opencarp --overwrite",
        "fit --mesh heart.vtu --lat map.csv --sites sites.csv --overwrite",
        "fit --mesh heart.vtu --ecg ecg.csv --electrodes electrodes.csv --overwrite",
        "simulate --mesh heart.vtu --sites sites.csv --overwrite",
        "simulate --mesh heart.vtu --sites link.csv --overwrite",
        "prepare --mesh heart.vtu --overwrite",
    ],
)
def test_an_input_is_never_replaced(command, here, line):
    (here / "link.csv").symlink_to("sites.csv")
    if "ecg" in line:
        words = "--mesh", "heart.vtu", "--sites", "sites.csv", "--electrodes", "electrodes.csv"
        command("simulate", *words)
        shutil.copy("geasi-simulate/ecg.csv", "ecg.csv")
    before = contents(here)
    output = command(*line.split(), "--out", ".", status=2)
    assert "is an input" in output or re.search("already holds .*activation.dat", output)
    assert contents(here) == before


@pytest.mark.parametrize(("stored", "kind"), [("v5/patient", "calibration"), ("v5/circuit", "fit")])
def test_a_result_of_another_kind_is_never_replaced(command, here, stored, kind):
    shutil.copytree(shapes.STORED / stored, "kept")
    before = contents(here)
    for words in (
        ("simulate", "--mesh", "heart.vtu", "--sites", "sites.csv"),
        ("plan", "ablation", "--patient", shapes.STORED / "v5" / "circuit"),
    ):
        assert f"holds a {kind}" in command(*words, "--out", "kept", "--overwrite", status=2)
    with pytest.raises(geasi.InputError, match=f"holds a {kind}"):
        geasi.load_result(shapes.STORED / "v6" / "ablation").save("kept", overwrite=True)
    assert contents(here) == before


def test_two_runs_at_once_both_keep_their_results(command, here, monkeypatch):
    simulate = "simulate", "--mesh", "heart.vtu", "--sites", "sites.csv"
    others = [simulate]

    def meanwhile(_, text):
        if text == "Solving" and others:
            command(*others.pop(), "--velocity", 0.3)

    monkeypatch.setattr(Terminal, "doing", meanwhile)
    command(*simulate)
    first, second = (
        json.loads((here / name / "result.json").read_text())["settings"]["velocity"]
        for name in ("geasi-simulate", "geasi-simulate-2")
    )
    assert first == [0.6, 0.4, 0.2] and second == [0.3]


def test_what_a_killed_run_left_goes_but_a_live_runs_stays(tmp_path):
    (dead := tmp_path / ".geasi-writing-dead").mkdir()
    (dead / "half.vtu").write_text("half")
    with staged(tmp_path, overwrite=False) as live:
        (live / "a").write_text("a")
        with staged(tmp_path, overwrite=False) as other:
            (other / "b").write_text("b")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_another_patients_mesh_is_refused(command, here):
    for name, velocity in ("one", 0.6), ("other", 0.62):
        command(
            "fit",
            "--mesh",
            "heart.vtu",
            "--lat",
            "map.csv",
            "--velocity",
            velocity,
            0.4,
            "--out",
            name,
        )
    shutil.copy("other/activation.vtu", "one")
    output = command("simulate", "--patient", "one", "--sites", "sites.csv", status=2)
    assert "does not belong" in output


def test_any_surfaces_name_is_kept_and_no_folders_name_is_shown(command, here):
    mesh = shapes.ventricle().copy()
    names = "LV & RV", "épicarde <1>"
    mesh.point_data = {f"surface{k}": on for k, on in enumerate(mesh.point_data.values())}
    meshio.write("heart.vtu", mesh, binary=False)
    text = (here / "heart.vtu").read_text().replace("surface0", "LV &amp; RV")
    (here / "heart.vtu").write_text(text.replace("surface1", "épicarde &lt;1&gt;"), "utf-8")
    command("fit", "--mesh", "heart.vtu", "--lat", "map.csv", "--out", "Jane_Roe")
    assert set(geasi.read_mesh("Jane_Roe/activation.vtu").surfaces) >= set(names)
    for words in ("fit", "--lat", "map.csv", "--on", names[0]), ("plan", "ablation"):
        command(*words, "--patient", "Jane_Roe", "--out", words[0])
        assert "Jane_Roe" not in (here / words[0] / "report.html").read_text()
