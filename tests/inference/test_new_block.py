"""The architecture page's example, as it stands there, against a closed form."""

import re
from pathlib import Path

import meshio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.inference.maps import moves
from geasi_dolfinx.io.results import checkpoint
from tests import shapes
from tests.inference.region_speed import free_region

HERE = Path(__file__).parent
SITE = np.array([12.0, 27.0])


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setattr(moves, "HEART_MOVES", [free_region, *moves.HEART_MOVES])


def refracted(points):
    """The wave crosses x = 30 from 0.5 into 0.35 mm/ms; Fermat's principle gives its times."""
    border = np.linspace([30, 0], [30, 60], 2000)
    to_border = np.linalg.norm(border - SITE, axis=1) / 0.5
    beyond = (to_border + np.linalg.norm(points[:, None] - border, axis=2) / 0.35).min(axis=1)
    return np.where(points[:, 0] < 30, np.linalg.norm(points - SITE, axis=1) / 0.5, beyond)


def measured():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 60, (150, 2))
    return points, refracted(points) + rng.normal(0, 0.5, 150)


def assert_two_speeds(result):
    speeds = np.unique(np.sqrt(result.tissue.x.array[::4]).round(4))
    np.testing.assert_allclose(speeds, [0.35, 0.5], rtol=0.02)
    np.testing.assert_allclose(result.sites.positions, [SITE], atol=0.5)


def test_the_page_shows_this_block():
    page = (HERE.parents[1] / "docs" / "architecture.md").read_text()
    assert (
        re.findall(r"```python\n(.*?)```", page, re.S)[0] in (HERE / "region_speed.py").read_text()
    )


@pytest.mark.long
def test_it_passes_through_fit_and_an_ensemble():
    solver = shapes.solver_on(*shapes.grid(2, 40, 60.0), 0.25)
    result = geasi.fit(solver, geasi.ActivationMap(*measured()), ensemble=3)
    assert_two_speeds(result)
    error = result.activation_mean.x.array - refracted(shapes.coordinates(solver.function_space))
    assert len(result.ensemble) == 3 and np.abs(error).max() < 3  # One edge.


def test_it_passes_through_a_checkpoint_and_a_stored_result(command, tmp_path, monkeypatch):
    points, cells = shapes.grid(2, 40, 60.0)
    meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", cells)]).write(tmp_path / "m.vtu")
    table = shapes.write_table(tmp_path / "map.csv", "x,y,t", np.column_stack(measured()))
    fit = "fit", "--mesh", tmp_path / "m.vtu", "--lat", table, "--velocity", 0.5, "--out", tmp_path
    monkeypatch.setattr(checkpoint, "_INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "_REST", 0)

    def stop(_, step):
        if step.stage == "refining":
            raise KeyboardInterrupt

    monkeypatch.setattr(Terminal, "step", stop)
    command(*fit, status=1)
    entries = checkpoint.read_checkpoint(tmp_path / checkpoint.NAME)[1].values()
    assert any("region" in entry.values for entry in entries)
    stages = set()
    monkeypatch.setattr(Terminal, "step", lambda _, step: stages.add(step.stage))
    command(*fit, "--resume")
    assert stages == {"refining"}
    assert_two_speeds(geasi.load_result(tmp_path))
