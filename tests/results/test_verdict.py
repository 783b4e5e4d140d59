"""A result that is not reliable says so first, and so does all that is derived from it."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.cli.main import main
from tests import shapes

RING = shapes.STORED / "v3"
INHERITED = "This rests on a fit that is not reliable: "


def first_sentence(output):
    return output.partition("\n\n")[2].splitlines()[0]


def verdict_in(folder):
    content = json.loads((folder / "result.json").read_text())
    return content["reliable"], content["caveat"]


@pytest.fixture(scope="module")
def doubtful(tmp_path_factory):
    """A circuit whose map has more scatter than any wave explains."""
    folder = tmp_path_factory.mktemp("doubtful")
    rows = shapes.read_table(RING / "map.csv")
    times = (rows["t"] + np.random.default_rng(0).normal(0, 20, len(rows["t"]))) % 215
    table = shapes.write_table(folder / "map.csv", "x,y,t", np.c_[rows["x"], rows["y"], times])
    words = ["fit", "--mesh", RING / "ring.vtu", "--lat", table, "--cycle-length", 215]
    assert not main(map(str, [*words, "--block", "none", "--out", folder / "fit"]))
    scar = shapes.write_table(folder / "scar.csv", "x,y,radius", [[0, 20, 15]])
    return SimpleNamespace(fit=folder / "fit", scar=scar, table=table)


def test_the_first_sentence_says_why_and_has_no_percentage(doubtful, tmp_path):
    result = geasi.load_result(doubtful.fit)
    assert result.reliable is False and result.caveat.startswith("The model does not fit this map")
    assert verdict_in(doubtful.fit) == (False, result.caveat) and len(result.sites) == 0
    first = repr(result).splitlines()[1].strip()
    assert first == f"{result.caveat}; do not rely on the best fit, which is a circuit."
    heading = (doubtful.fit / "report.html").read_text().partition("<h1>")[2].partition("</h1>")[0]
    assert "No reliable answer" in heading and "%" not in heading


@pytest.mark.parametrize("way", ["patient", "mesh", "copied mesh", "other velocities"])
def test_an_ablation_inherits_the_doubt(doubtful, command, tmp_path, way):
    mesh = doubtful.fit / "activation.vtu"
    heart = {
        "patient": ["--patient", doubtful.fit],
        "mesh": ["--mesh", mesh],
        "copied mesh": ["--mesh", shutil.copy(mesh, tmp_path / "copy.vtu")],
        "other velocities": ["--mesh", mesh, "--velocity", 0.4],
    }[way]
    said = first_sentence(command("simulate", *heart, "--scar", doubtful.scar, "--out", tmp_path))
    assert said.startswith(INHERITED) and said.endswith("in which the circuit ends.")
    reliable, caveat = verdict_in(tmp_path)
    assert not reliable and ("does not fit this map" in caveat or way == "copied mesh")


def test_the_doubt_is_handed_on_but_not_piled_up(doubtful, command, tmp_path):
    command("simulate", "--patient", doubtful.fit, "--out", tmp_path / "1")
    command("simulate", "--patient", tmp_path / "1", "--out", tmp_path / "2")
    assert verdict_in(tmp_path / "2") == verdict_in(tmp_path / "1")
    assert verdict_in(tmp_path / "2")[1].count(INHERITED) == 1


def test_python_inherits_it_too(doubtful):
    patient = geasi.Patient(doubtful.fit)
    V = shapes.p1(geasi.read_mesh(RING / "ring.vtu").mesh)
    beat = patient.simulate(V, geasi.Sites([(20, 0)]))
    data = geasi.ActivationMap(shapes.coordinates(V)[::9], beat.activation.x.array[::9])
    for result in beat, geasi.fit(patient.solver(V), data, 1, tissue="given"):
        assert not result.reliable and result.caveat.startswith(INHERITED)


def test_sites_from_a_doubtful_fit_of_an_earlier_release(command, tmp_path):
    sites = shapes.STORED / "v5" / "doubtful" / "sites.csv"
    said = command("simulate", "--mesh", RING / "ring.vtu", "--sites", sites, "--out", tmp_path)
    assert first_sentence(said).startswith(f"{INHERITED}early meets late")


def test_a_map_that_is_fitted_again_is_judged_anew(command, tmp_path):
    fit = "fit", "--lat", RING / "map.csv", "--cycle-length", 215, "--out", tmp_path
    command(*fit, "--patient", shapes.STORED / "v5" / "doubtful")
    assert verdict_in(tmp_path) == (True, None)


def test_a_sound_ablation_is_reliable(doubtful, command, tmp_path):
    mesh = shapes.STORED / "v5" / "circuit" / "activation.vtu"
    said = command("simulate", "--mesh", mesh, "--scar", doubtful.scar, "--out", tmp_path)
    assert first_sentence(said).startswith("The circuit does not survive")
    assert verdict_in(tmp_path) == (True, None)


def test_leads_that_nothing_explains_get_no_probability(files):
    times = np.arange(-8.0, 150)
    leads = geasi.Leads.standard(shapes.ELECTRODES, ["I", "II", "V1", "V3", "V6"])
    waves = {name: np.sin(times / (2 + k)) for k, name in enumerate(leads.names)}
    result = geasi.fit(files.solver, geasi.ECG(times, waves, leads), rhythm="focal")
    assert not result.reliable and "%" not in repr(result).splitlines()[1]


def test_a_fit_that_is_stopped_is_not_reliable(files):
    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(geasi.Interrupted) as stopped:
        geasi.fit(files.solver, geasi.read_map(files.map), callback=stop)
    result = stopped.value.result
    assert (result.reliable, result.caveat) == (False, "The fit was interrupted")
