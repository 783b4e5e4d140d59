"""Marks and beats of made-up records whose true marks are known in closed form."""

import edfio
import numpy as np
import pytest

import geasi_dolfinx as geasi
from geasi_dolfinx.io.signals.reading import read_leads
from geasi_dolfinx.measurements import long
from geasi_dolfinx.measurements.long import Excerpt, excerpt_of
from geasi_dolfinx.measurements.record import prepare

NAMES = ("I", "II", "V1", "V5")


def hump(times, start, end):
    return np.sin(np.pi * (times - start) / (end - start)) ** 2 * (start < times) * (times < end)


def beat(times, kind):
    """Its QRS starts at zero, and its T wave ends at 400 ms."""
    parts = {
        "narrow": [(0, 50, (1, 1, -0.5, 1.5)), (35, 90, (-0.2, 0.3, -0.8, -0.3))],
        "late R": [(0, 60, (1, 0.8, -0.5, 1.5)), (75, 150, (-0.3, -0.2, 0.7, -0.3))],
        "wide": [(0, 160, (-0.6, 1.4, -1.6, 0.9)), (20, 90, (0.5, 0, -0.4, 0))],
    }[kind]
    parts += [(220, 400, (0.2, 0.3, -0.1, 0.3)), (-170, -80, (0.08, 0.12, 0.05, 0.05))]
    return sum(np.outer(hump(times, start, end), sizes) for start, end, sizes in parts)


def strip(length, beats, step=2.0):
    times = np.arange(0, length, step)
    values = np.random.default_rng(0).normal(0, 0.008, (len(times), len(NAMES)))
    for onset, kind in beats:
        near = np.abs(times - onset) < 500
        values[near] += beat(times[near] - onset, kind)
    return times, dict(zip(NAMES, values.T, strict=True))


@pytest.mark.parametrize(("kind", "width"), [("narrow", 90), ("late R", 150), ("wide", 160)])
@pytest.mark.parametrize("onsets", [[250], range(250, 5000, 830)])
def test_the_marks_hold_the_whole_complex(kind, width, onsets):
    record = prepare(
        Excerpt(*strip(onsets[-1] + 650, [(t, kind) for t in onsets])), None, "typical"
    )
    start = min(onsets, key=lambda onset: abs(onset - record.window.start))
    before, after = start - record.window.start, record.window.end - start - width
    assert -3 < before < 15 and -3 < after < 18
    assert len(record.shapes) == 1 and record.chosen.qt == pytest.approx(400, abs=25)


def test_a_fragment_at_the_edge_is_no_shape():
    beats = [(onset, "narrow") for onset in range(-30, 4990, 830)]
    (shape,) = prepare(Excerpt(*strip(4990, beats)), None, "typical").shapes
    assert len(shape.numbers) == 5


@pytest.mark.parametrize(("lead", "is_paced"), [(8, True), (170, False)])
def test_only_a_spike_just_before_the_complex_has_paced_it(lead, is_paced):
    onsets = np.arange(400, 5000, 830)
    times, signals = strip(5200, [(onset, "wide") for onset in onsets])
    spiked = {k: v + 2.0 * np.isin(times, onsets - lead) for k, v in signals.items()}
    assert prepare(Excerpt(times, spiked), None, "typical").is_paced == is_paced


def test_a_long_record_is_read_in_pieces(tmp_path):
    onsets = np.arange(400, 399_000, 800)
    kinds = np.where(np.arange(len(onsets)) % 160 == 159, "wide", "narrow")
    _, signals = strip(400_000, zip(onsets, kinds, strict=True), 4.0)
    each = [edfio.EdfSignal(v, 250, label=k, physical_dimension="mV") for k, v in signals.items()]
    edfio.Edf(each).write(path := tmp_path / "long.edf")
    recording, lengths = read_leads(path, None, None, None), []

    def read(start, end):
        lengths.append(end - start)
        return recording.read(start, end)

    record = prepare(excerpt_of(recording._replace(read=read), None, "ectopic"), None, "ectopic")
    assert [len(shape.numbers) for shape in record.shapes] == [len(onsets) - 3, 3]
    assert record.chosen.numbers == [160, 320, 480] and max(lengths) < 1.1 * long.PIECE
    assert np.abs(onsets[kinds == "wide"] - record.window.start).min() < 14
    assert len(geasi.read_ecg(path).times) == 100_000


@pytest.mark.parametrize("onsets", [[250], range(250, 5000, 900)])
def test_a_tall_t_wave_is_no_beat(onsets):
    times, signals = strip(onsets[-1] + 750, [(t, "narrow") for t in onsets])
    tall = sum(hump(times - onset, 260, 440) for onset in onsets)
    signals = {
        name: x + size * tall
        for (name, x), size in zip(signals.items(), (2, 2, -2, 3), strict=True)
    }
    record = prepare(Excerpt(times, signals), None, "typical")
    assert [len(shape.numbers) for shape in record.shapes] == [len(onsets)]
    assert record.chosen.qt == pytest.approx(440, abs=30)
