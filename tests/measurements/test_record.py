"""Simulated strips with one fault each. The complex found is held against the clean one."""

import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.measurements.long import Excerpt
from geasi_dolfinx.measurements.record import prepare
from geasi_dolfinx.notes import collect_warnings
from tests import shapes

LEADS = geasi.Leads.standard(shapes.ELECTRODES)
ONSETS = np.array([300, 1130, 1900, 2450, 3520, 4310, 5150])
TIMES = np.arange(0, 6000.0)


@pytest.fixture(scope="module")
def beats(files):
    """A wide and a narrow complex, each with a T wave, as functions of time."""

    def beat(sites, factor):
        wave, times = geasi.Wave(files.solver, sites, velocity_factor=factor), np.arange(-20, 500.0)
        leads = np.column_stack(
            list(geasi.ECGModel(files.solver, LEADS).simulate(wave, times).signals.values())
        )
        leads /= np.abs(leads).max()
        leads -= np.outer(np.exp(-(((times - 320) / 50) ** 2)), leads.sum(axis=0) / 250)
        return lambda t: np.column_stack([np.interp(t, times, lead, 0, 0) for lead in leads.T])

    return beat(geasi.Sites((24.0, 4.0, -8.0)), 1.2), beat(files.true, 1.5)


def strip(beats, ectopic=(), times=TIMES):
    clean = sum(beats[k not in ectopic](times - onset) for k, onset in enumerate(ONSETS))
    return clean + np.random.default_rng(0).normal(0, 0.004, clean.shape)


def prepared(values, beat="typical", times=TIMES):
    with collect_warnings() as notes:
        return prepare(
            Excerpt(times, dict(zip(LEADS.names, values.T, strict=True))), None, beat
        ), " ".join(notes)


def error(record, true, times=TIMES):
    inside = (record.window.start <= times) & (times <= record.window.end)
    onset = ONSETS[np.abs(ONSETS - record.window.start).argmin()]
    found, wanted = (
        record.values[inside],
        true(times[inside] - onset)[:, np.isin(LEADS.names, record.names)],
    )
    assert -15 < record.window.start - onset < 12
    return np.linalg.norm(found - found[0] - wanted) / np.linalg.norm(wanted)


def test_a_clean_record_is_only_averaged(beats):
    record, notes = prepared(values := strip(beats))
    assert not notes and len(record.chosen.numbers) == 7 and error(record, beats[1]) < 0.03
    np.testing.assert_array_equal(prepared(values, 3)[0].values, values)


@pytest.mark.parametrize(("rate", "mains"), [(1000, 60.1), (360, 59.9), (250, 49.8)])
def test_hum_and_wander(beats, rate, mains):
    times, rng = np.arange(0, 6000, 1000 / rate), np.random.default_rng(1)
    phase = 2 * np.pi * times[:, None] / 1000
    hum = 0.15 * np.sin(mains * phase + rng.uniform(0, 6, 9)) + 0.02 * np.sin(
        2 * mains * phase
    ) * rng.normal(size=9)
    wander = 0.4 * np.sin(rng.uniform(0.1, 0.3, 9) * phase + rng.uniform(0, 6, 9))
    record, notes = prepared(
        strip(beats, times=times) + (hum + wander) @ LEADS.matrix.T, times=times
    )
    assert (
        f"{round(mains)} Hz hum, baseline wander" in notes and error(record, beats[1], times) < 0.08
    )


@pytest.mark.parametrize(("size", "width", "lead"), [(8, 1, 12), (-0.5, 2, 40), (2, 3, 150)])
def test_pacing_spikes(beats, size, width, lead):
    spikes = np.isin(TIMES, ONSETS[:, None] - lead + np.arange(width))
    record, notes = prepared(
        strip(beats) + size * np.outer(spikes, LEADS.matrix @ np.sin(np.arange(9)))
    )
    assert "7 pacing spikes" in notes and error(record, beats[1]) < 0.04


def test_beats_are_grouped_and_chosen(beats):
    values = strip(beats, ectopic=(0, 3))
    record, notes = prepared(values)
    assert [shape.numbers for shape in record.shapes] == [[2, 3, 5, 6, 7], [1, 4]]
    assert "2 beat shapes" in notes and error(record, beats[1]) < 0.03
    assert error(prepared(values, "ectopic")[0], beats[0]) < 0.05
    assert abs(prepared(values, 4)[0].window.start - ONSETS[3]) < 15
    for beat, reason in ("ectopic", "one shape"), (8, "no beat 8"):
        with pytest.raises(geasi.InputError, match=reason):
            prepared(strip(beats), beat)


def test_a_weak_lead_with_the_others_noise_is_kept(beats):
    values = strip(beats)
    noise = np.random.default_rng(1).normal(0, 0.01, values.shape)
    values[:, 10] *= 0.012 / np.abs(values[:, 10]).max()
    record, notes = prepared(values + noise)
    assert "only noise" not in notes and len(record.names) == 12


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (
            lambda x: np.convolve(
                np.random.default_rng(0).normal(0, 0.01, len(x)), np.ones(30), "same"
            ),
            "only noise",
        ),
        (lambda x: np.clip(x + TIMES / 500, None, 5), "railed"),
        (lambda x: np.clip(20 * x, -2, 2), "railed"),
        (lambda x: 0 * x + 3, "Flat"),
    ],
)
def test_a_bad_lead_is_named_and_left_out(beats, fault, said):
    values = strip(beats)
    values[:, 10] = fault(values[:, 10])
    record, notes = prepared(values)
    assert (
        said in notes
        and ": V5." in notes
        and len(record.names) == 11
        and error(record, beats[1]) < 0.03
    )


def test_limb_leads_that_contradict_each_other(beats):
    values = strip(beats)
    values[:, 2] *= -1
    record, notes = prepared(values)
    assert "III is not II - I" in notes and set(LEADS.names) - set(record.names) == {"III"}


@pytest.mark.parametrize("fault", ["inverted", "swapped", "inside the heart"])
def test_faults_that_only_the_model_shows(files, fault):
    wired, given = dict(shapes.ELECTRODES), dict(shapes.ELECTRODES)
    if fault == "swapped":
        wired["LA"], wired["RA"] = wired["RA"], wired["LA"]
    if fault == "inside the heart":
        given = {name: np.divide(place, 40) for name, place in given.items()}
    wave, names = (
        geasi.Wave(files.solver, geasi.Sites((24.0, 4.0, -8.0))),
        ["I", "II", "V1", "V2", "V4", "V6"],
    )
    ecg = geasi.ECGModel(files.solver, geasi.Leads.standard(wired, names)).simulate(
        wave, np.arange(-5, 190.0)
    )
    signals = {name: (-1 if fault == "inverted" else 1) * x for name, x in ecg.signals.items()}
    result = geasi.fit(files.solver, geasi.ECG(ecg.times, signals, geasi.Leads.standard(given)), 1)
    assert any(fault in warning for warning in result.warnings)
    assert fault == "inside the heart" or result.uncertainty.flagged[0]


def test_the_command_lists_and_fits_an_ectopic_beat(command, files, beats, tmp_path):
    values = strip(beats, ectopic=(3,))
    values[:, 7] = 0
    table = shapes.write_table(
        tmp_path / "e.csv", ",".join(["t", *LEADS.names]), np.c_[TIMES, values]
    )
    assert "number 4 at 24" in command("inspect", table)
    command(
        "fit",
        "--mesh",
        files.mesh,
        "--ecg",
        table,
        "--electrodes",
        files.electrodes,
        "--beat",
        "ectopic",
        "--out",
        tmp_path / "out",
    )
    result = geasi.load_result(tmp_path / "out")
    assert np.linalg.norm(result.sites.positions - (24, 4, -8)) < 5
    assert list(result.ecg.dropped) == ["V2"] and "number 4" in result.ecg.beats
