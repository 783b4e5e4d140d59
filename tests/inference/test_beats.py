"""Several maps of one heart. They are simulated in a wrong tissue, on a finer mesh."""

import json
from functools import cache

import dolfinx
import numpy as np
import pytest
import ufl

import geasi_dolfinx as geasi
from geasi_dolfinx.api.face import behind
from geasi_dolfinx.cli.terminal import Terminal
from geasi_dolfinx.inference.evidence import covariance, linear_model
from geasi_dolfinx.inference.maps.moves import free_tissue
from geasi_dolfinx.inference.maps.scales import tuned
from geasi_dolfinx.inference.options import Options
from geasi_dolfinx.inference.strategy import plan
from geasi_dolfinx.inference.trial import Trial
from tests import shapes

PLACES = [[(0, 0, 24)], [(31, 0, -5)], [(-26, 14, -4), (0, -25, 0)]]
CLOCKS = 0, -300, 5000
NOISES = 1.0, 0.5, 1.5


@cache
def given():
    return geasi.EikonalSolver(shapes.p1(shapes.geometry("atrium", size=2.5).mesh), 0.7**2)


@cache
def beats():
    """For each: its wave, and its map."""
    mesh = shapes.geometry("atrium", size=1.2).mesh
    x = ufl.SpatialCoordinate(mesh)
    fibre = ufl.as_vector([ufl.cos(x[2] / 20), ufl.sin(x[2] / 20), 0])
    speed = 0.6 * ufl.exp(0.25 * ufl.sin(x[0] / 11) * ufl.cos(x[1] / 14))
    truth = geasi.EikonalSolver(
        shapes.p1(mesh), speed**2 * (ufl.Identity(3) + ufl.outer(fibre, fibre))
    )
    rng, found = np.random.default_rng(0), []
    for places, clock, noise in zip(PLACES, CLOCKS, NOISES, strict=True):
        wave = geasi.Wave(
            truth, geasi.Sites(behind(truth).tissue.project(np.array(places)).points, clock)
        )
        points = rng.choice(mesh.geometry.x, 70, replace=False)
        found.append((wave, geasi.ActivationMap(points, rng.normal(wave.at(points), noise))))
    return found


def maps():
    return [data for _, data in beats()]


def map_error(results):
    x = shapes.coordinates(given().function_space)
    pairs = zip(results, beats(), strict=True)
    return np.std([result.activation.x.array - wave.at(x) for result, (wave, _) in pairs])


@pytest.mark.study
def test_beats_share_one_tissue_and_beat_separate_fits():
    results = geasi.fit_beats(given(), maps())
    for result, (wave, data) in zip(results, beats(), strict=True):
        assert (
            len(result.sites) == len(wave.sites) and result.count_probability[len(wave.sites)] > 0.5
        )
        assert shapes.errors(result.sites, wave.sites).max() < min(
            3, result.uncertainty.radius.max()
        )
        np.testing.assert_allclose(result.sites.times, wave.sites.times, atol=4)
        np.testing.assert_array_equal(result.map.measured, data.times)
        np.testing.assert_array_equal(result.tissue.x.array, results[0].tissue.x.array)
        assert shapes.errors(result.history[-1].sites, result.sites).max() < 1e-9
    assert results[1].rmse < results[2].rmse
    assert map_error(results) < 0.9 * map_error([geasi.fit(given(), data) for data in maps()])


def test_the_joint_system_matches_finite_differences_and_each_beats_view_of_it():
    posterior = plan(behind(given()), maps()[:2], ["auto"] * 2, Options(robust=False)).posterior
    sites = [posterior.domain.place(wave.sites) for wave, _ in beats()[:2]]
    trial = tuned(free_tissue.freed(Trial.at(posterior, *sites)))
    step = np.random.default_rng(0).normal(size=len(trial.offset))
    step[[0, 1, 2, 4, 5, 6]] = 0  # Sites would leave the surface.

    def cost(size):
        return trial.changed(
            {n: v + size * step[trial.slices[n]].reshape(v.shape) for n, v in trial.values.items()}
        ).cost

    assert (cost(1e-3) - cost(-1e-3)) / 2e-3 == pytest.approx(2 * trial.system[1] @ step, rel=0.03)
    beat = trial.beats[1]
    (columns, precision), places = linear_model(trial, beat), trial.places(beat)
    own = np.linalg.inv(columns.T @ (beat.weights[:, None] * columns) + precision)
    np.testing.assert_allclose(
        np.diag(own)[: len(places)], np.diag(covariance(trial))[places], rtol=1e-4
    )


def test_each_beat_has_its_own_start_warnings_and_ensemble():
    first, second = maps()[:2]
    far = geasi.ActivationMap(np.vstack([second.points, [90, 0, 0]]), np.append(second.times, 0))
    start = geasi.Sites(first.points[first.times.argmin()])
    results = geasi.fit_beats(given(), [first, far], [start, 1], tissue="given", ensemble=2)
    assert [any("Beat 2: 1 of" in w for w in r.warnings) for r in results] == [False, True]
    for result, clock in zip(results, CLOCKS, strict=False):
        assert [member.sites.times[0] for member in result.ensemble] == pytest.approx(
            [clock] * 2, abs=9
        )
        assert np.abs(result.activation_mean.x.array - result.activation.x.array).max() < 5


def test_one_map_is_a_plain_fit_and_bad_input_names_the_beat():
    (alone,) = geasi.fit_beats(given(), maps()[:1], tissue="given")
    assert repr(alone) == repr(geasi.fit(given(), maps()[0], tissue="given"))
    flat = geasi.ActivationMap(maps()[0].points, 3.0)
    for arguments, message in [
        ((maps()[0],), "a list"),
        (([],), "a list"),
        ((maps(), [1, 1]), "2 entries, but there are 3"),
        ((maps(), [1, 1, 99]), "Beat 3: 99 sites"),
        (([maps()[0], flat],), "Beat 2: Every time"),
    ]:
        with pytest.raises(geasi.InputError, match=message):
            geasi.fit_beats(given(), *arguments)
    with pytest.raises(geasi.InputError, match="fit_beats"):
        geasi.fit(given(), maps())


@pytest.mark.long
def test_the_command_on_two_ranks_and_after_a_stop(command, launch, tmp_path, monkeypatch):
    with dolfinx.io.XDMFFile(shapes.COMM, tmp_path / "atrium.xdmf", "w") as file:
        file.write_mesh(given().function_space.mesh)
    tables = [
        shapes.write_table(tmp_path / f"{name}.csv", "x,y,z,t", np.c_[data.points, data.times])
        for name, data in zip("ab", maps(), strict=False)
    ]
    fit = "fit", "--mesh", tmp_path / "atrium.xdmf", "--sites", 1, "--lat", *tables, "--out"
    done = launch("-m", "geasi_dolfinx", *fit, tmp_path / "ranks", ranks=2)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "out"

    def stop(*_):
        if (out / "checkpoint.json").exists():
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Terminal, "step", stop)
        command(*fit, out, status=1)
    assert not geasi.load_result(out / "beat2").complete
    command(*fit, out, "--resume")
    assert sorted(path.name for path in out.iterdir()) == ["beat1", "beat2"]
    for name, table, (wave, _) in zip(("beat1", "beat2"), tables, beats(), strict=False):
        one, two = (
            json.loads((f / name / "result.json").read_text()) for f in (out, tmp_path / "ranks")
        )
        assert one["sites"] == two["sites"] and one["settings"]["lat"] == str(table)
        assert shapes.errors(geasi.Sites(**one["sites"]), wave.sites)[0] < 3
    assert "finished already" in command(*fit, out, "--resume")
    assert "beat1 already holds" in command(*fit, out, status=2)
    assert "one beat" in command(*fit, tmp_path / "new", "--method", "paper", status=2)
    assert "own beat" in command(*fit, tmp_path / "new", "--ecg", tables[0], status=2)
    assert "twice" in command(*fit[:-1], tables[0], status=2)
