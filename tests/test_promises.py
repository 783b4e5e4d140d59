"""What is released stays: names, arguments, options and stored files."""

import dataclasses
import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.api.meshes import MeshData
from geasi_dolfinx.cli.parser import build_parser
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.forward.sensitivity.geodesics import Geodesics
from geasi_dolfinx.inference.journal import Journal
from geasi_dolfinx.io.results.checkpoint import read_checkpoint
from geasi_dolfinx.results.records import (
    AblationLine,
    ECGFit,
    Iteration,
    Loop,
    MapFit,
    PacedBeat,
    TissueChange,
    TWaveFit,
    Uncertainty,
)
from tests import shapes

STORED = Path(__file__).parent / "stored"
RETURNED = (
    geasi.FitResult,
    MapFit,
    ECGFit,
    Uncertainty,
    TissueChange,
    Iteration,
    Loop,
    PacedBeat,
    MeshData,
    Geodesics,
    AblationLine,
    TWaveFit,
)


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = parameter.default
        shown = "required" if default is parameter.empty else str(default).split(" object at")[0]
        yield f"{name}({parameter.name}): {where}, {shown}"


def actions(parser):
    return parser._actions  # noqa: SLF001  argparse has no public way to list them.


def public_surface():
    exported = [getattr(geasi, name) for name in geasi.__all__ if name != "__version__"]
    for item in dict.fromkeys([*exported, *RETURNED]):
        yield (name := item.__name__)
        if item not in (*RETURNED, geasi.InputError, geasi.Misfit):
            yield from arguments(name, item)
        members = dict(vars(item)) if inspect.isclass(item) else {}
        if dataclasses.is_dataclass(item):
            members |= {field.name: None for field in dataclasses.fields(item)}
        for member, value in members.items():
            if not member.startswith("_"):
                yield f"{name}.{member}"
                if inspect.isfunction(value) or isinstance(value, classmethod):
                    yield from arguments(f"{name}.{member}", getattr(item, member))
    (commands,) = (action for action in actions(build_parser()) if action.dest == "command")
    for command, parser in commands.choices.items():
        for action in actions(parser):
            name = f"geasi {command} {(action.option_strings or [action.dest])[-1]}"
            default = "required" if action.required else action.default
            yield f"{name}: {action.nargs}, {default}"
            yield from (f"{name} {choice}" for choice in action.choices or ())


def test_public_names_and_options_are_kept():
    recorded, present = set((STORED / "public.txt").read_text().splitlines()), set(public_surface())
    as_one_value = {line.replace(": +, ", ": None, ") for line in present}  # A list takes one too.
    as_required = {re.sub(r", None$", ", required", line) for line in present}
    assert recorded - present - as_one_value - as_required == set(), (
        "These were released, and must keep working."
    )
    assert present - recorded == set(), "Add these to tests/stored/public.txt."


def test_a_version_1_result_opens_whole(tmp_path):
    folder = STORED / "v1" / "result"
    result = geasi.load_result(folder)
    np.testing.assert_allclose(result.sites.positions, [[12.3, 25.6]], atol=1)
    assert result.unit == "mm" and result.complete and len(result.ensemble) == 2
    assert result.map.status.tolist().count("no value") == 1 and result.uncertainty.radius[0] > 0
    assert min(result.ecg.correlation.values()) > 0.99 and result.activation_spread is not None
    x = shapes.coordinates(result.activation.function_space)
    np.testing.assert_allclose(
        result.activation.x.array, 5 + np.linalg.norm(x - [12.3, 25.6], axis=1) / 0.6, atol=3
    )
    result.save(tmp_path)
    before, after = (json.loads((path / "result.json").read_text()) for path in (folder, tmp_path))
    assert all(
        after[key] == value
        for key, value in before.items()
        if key not in ("format_version", "files")
    )


def test_a_version_1_folder_has_nothing_that_came_later():
    result = geasi.load_result(STORED / "v1" / "result")
    assert (
        result.tissue
        is result.activation_corrected
        is result.tissue_change
        is result.map.corrected
        is None
    )
    inputs, entries = read_checkpoint(STORED / "v1" / "checkpoint.json")
    stored = json.loads((STORED / "v1" / "checkpoint.json").read_text())
    assert inputs == stored["inputs"] and list(entries) == list(stored["journal"])
    for key, (*steps, best) in stored["journal"].items():
        assert len(entries[key].steps) == len(steps)
        np.testing.assert_array_equal(
            entries[key].values["sites"], np.c_[best["positions"], best["times"]]
        )


def test_a_version_2_result_opens_whole(tmp_path):
    folder = STORED / "v2" / "result"
    result = geasi.load_result(folder)
    np.testing.assert_allclose(result.sites.positions, [[14, 17]], atol=2)
    again = geasi.EikonalSolver(result.activation.function_space, result.tissue).solve(result.sites)
    np.testing.assert_allclose(again.x.array, result.activation.x.array, atol=0.5)
    assert result.mechanism is result.conduction_velocity is None and result.circuit == ()
    assert result.tissue_change.anisotropy > 0.1 and result.activation_corrected is not None
    result.save(tmp_path)
    before, after = (json.loads((path / "result.json").read_text()) for path in (folder, tmp_path))
    assert all(after[key] == before[key] for key in set(before) - {"format_version", "files"})


def test_a_version_3_circuit_opens_whole(command, tmp_path):
    folder = STORED / "v3" / "result"
    result = geasi.load_result(folder)
    assert result.mechanism == "reentry" and len(result.sites) == 0 and result.cycle_length == 215
    assert np.hypot(*result.circuit[0].points.T) == pytest.approx(12, abs=0.5)
    assert np.median(result.conduction_velocity.x.array) == pytest.approx(0.35, rel=0.05)
    assert result.block_probability is not None and result.cross_validated_median < 2
    result.save(tmp_path)
    before, after = (json.loads((path / "result.json").read_text()) for path in (folder, tmp_path))
    assert all(after[key] == before[key] for key in set(before) - {"format_version", "files"})
    output = command("simulate", "--mesh", folder / "activation.vtu", "--out", tmp_path / "again")
    assert "survives, at a cycle length of 215 ms" in output

    inputs = "--mesh", folder.parent / "ring.vtu", "--lat", folder.parent / "map.csv"
    (resumed := tmp_path / "resumed").mkdir()
    shutil.copy(folder.parent / "checkpoint.json", resumed)
    assert "circuit" in next(iter(read_checkpoint(resumed / "checkpoint.json")[1].values())).values
    command("fit", *inputs, "--cycle-length", 215, "--resume", "--out", resumed)
    assert geasi.load_result(resumed).mechanism == "reentry"


def test_a_version_4_patient_opens_whole(command, tmp_path):
    folder = STORED / "v4"
    patient = geasi.Patient(folder / "patient")
    assert [beat.name for beat in patient.paced] == [f"paced{k}.csv" for k in (1, 2, 3, 4)]
    for name in "patient", "result":
        geasi.load_result(folder / name).save(tmp_path / name)
        before, after = (
            json.loads((f / name / "result.json").read_text()) for f in (folder, tmp_path)
        )
        assert all(after[key] == before[key] for key in set(before) - {"format_version"})
    command(
        "fit", "--patient", tmp_path / "patient", "--ecg", folder / "ecg.csv", "--out", tmp_path
    )
    result = geasi.load_result(tmp_path)
    np.testing.assert_allclose(result.sites.positions, [[15, 22]], atol=1.5)
    assert result.uncertainty.radius[0] < 6
    V = result.activation.function_space
    predicted = patient.simulate(V, geasi.Sites([(5, 5)]))
    assert 0 < predicted.qrs_duration_spread < 5 and abs(predicted.qrs_duration - 78) < 6
    stored = geasi.load_result(folder / "result")
    again = geasi.Patient(folder / "result").simulate(V, stored.sites)
    np.testing.assert_allclose(
        again.ecg.fitted["V1"], stored.ecg.fitted["V1"], rtol=0.01, atol=0.01
    )


def test_a_version_5_result_opens_whole(tmp_path):
    folder = STORED / "v5" / "result"
    result = geasi.load_result(folder)
    assert result.segments and 0 < np.median(result.activation_corrected.x.array) < 200
    result.save(tmp_path)
    before, after = (json.loads((path / "result.json").read_text()) for path in (folder, tmp_path))
    assert len(before["segment_middles"]) == 24 and before["warning_kinds"][0]["topic"] == "Fibres"
    assert all(after[key] == before[key] for key in set(before) - {"format_version"})


@pytest.mark.parametrize(
    ("name", "sentence"),
    [
        ("v5/patient", "The heart is calibrated on 3 paced beats"),
        ("v5/origin", "The beat starts from one site"),
        ("v5/free", "2 sites can explain the leads"),
        ("v5/circuit", "This is re-entry"),
        ("v5/doubtful", "Early meets late"),
        ("v6/origin", "The beat starts from one site"),
        ("v6/ablation", "This rests on a fit that is not reliable"),
    ],
)
def test_each_kind_of_result_opens_whole(tmp_path, name, sentence):
    result = geasi.load_result(STORED / name)
    assert result.reliable == (name not in ("v5/doubtful", "v6/ablation"))
    result.save(tmp_path)
    before, after = (json.loads((f / "result.json").read_text()) for f in (STORED / name, tmp_path))
    assert all(after[key] == before[key] for key in set(before) - {"format_version"})
    assert f"</b> {sentence}" in (tmp_path / "report.html").read_text()
    for table in (STORED / name).glob("*.csv"):
        assert (tmp_path / table.name).read_text() == table.read_text()


def test_a_version_5_patient_finds_a_further_beat(command, tmp_path):
    folder = STORED / "v5"
    command("fit", "--patient", folder / "patient", "--ecg", folder / "ecg.csv", "--out", tmp_path)
    found, stored = geasi.load_result(tmp_path), geasi.load_result(folder / "origin")
    np.testing.assert_allclose(found.sites.positions, stored.sites.positions, atol=0.05)


def test_an_early_releases_grave_warning_makes_its_result_unreliable(tmp_path):
    shutil.copytree(STORED / "v4" / "result", tmp_path, dirs_exist_ok=True)
    content = json.loads((tmp_path / "result.json").read_text())
    content["warnings"] = ["The leads are matched poorly (mean correlation 0.20). Check them."]
    (tmp_path / "result.json").write_text(json.dumps(content))
    result = geasi.load_result(tmp_path)
    assert not result.reliable and result.caveat.endswith("(mean correlation 0.20)")


@pytest.mark.parametrize(("version", "site"), [("v1", (12.3, 25.6)), ("v2", (14, 17))])
def test_a_stored_checkpoint_resumes(command, tmp_path, monkeypatch, version, site):
    old, path = STORED / version, tmp_path / "checkpoint.json"
    fit = "fit", "--mesh", old / "square.vtu", "--lat", old / "map.csv", "--resume", "--out"
    ((key, stored),) = read_checkpoint(old / "checkpoint.json")[1].items()
    shutil.copy(old / "checkpoint.json", path)
    assert "changed (--seed)" in command(*fit, tmp_path, "--seed", 1, status=2)

    # Stopped again, it keeps the stored descent beside its own first one.
    def stop(*_):
        if len(read_checkpoint(path)[1]) > 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Terminal, "step", stop)
        command(*fit, tmp_path, status=1)
    kept, first = list(read_checkpoint(path)[1].items())[:2]
    assert kept[0] == key and repr(kept[1]) == repr(stored)
    command(*fit, tmp_path)
    result = geasi.load_result(tmp_path)
    np.testing.assert_allclose(result.sites.positions, [site], atol=1 if version == "v1" else 2)

    # Where today's search asks for a descent that an old file has, it takes that one.
    again = tmp_path / "again"
    again.mkdir()
    recall, recalled = Journal.recall, []
    monkeypatch.setattr(Journal, "recall", lambda *a: recalled.append(recall(*a)) or recalled[-1])
    (again / path.name).write_text((old / path.name).read_text().replace(key, first[0]))
    command(*fit, again)
    assert repr(recalled[0].history) == repr(stored.steps)
    np.testing.assert_array_equal(recalled[0].values["sites"], stored.values["sites"])


def test_a_later_version_is_refused(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 99}')
    with pytest.raises(geasi.InputError, match="Upgrade"):
        geasi.load_result(tmp_path)
