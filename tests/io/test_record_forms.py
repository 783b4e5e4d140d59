"""One ECG, in the forms that each format's specification allows, comes back the same."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from geasi_dolfinx import InputError
from geasi_dolfinx.notes import collect_warnings
from tests.io import writers
from tests.io.test_recorders import RATE, SIGNALS, TIMES, assert_same, read

COUNTS = np.rint(400 * np.column_stack(list(SIGNALS.values()))).astype(int)
FORMS = settings(max_examples=20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("forms")


def part(samples, names=SIGNALS):
    return {name: SIGNALS[name][samples] for name in names}


def beats_in(output):
    return re.findall(r"\w+ beats .*", output)


@FORMS
@given(st.booleans(), st.booleans(), st.booleans(), st.sampled_from([0, 7, 1500]))
def test_edf(folder, has_commas, has_nuls, has_spare, surplus):
    signals = SIGNALS | {"-": 0 * TIMES} if has_spare else SIGNALS
    content, count = writers.edf(folder / "r.edf", signals, RATE).read_bytes(), len(signals)
    fixed, head, data = (
        content[:256],
        content[256 : 256 * (count + 1)],
        content[256 * (count + 1) :],
    )
    if has_spare:  # Its physical maximum is its minimum.
        head = head[: 120 * count - 8] + b"-20000  " + head[120 * count :]
    if has_commas:
        head = head.replace(b"20000  ", b"20000,0")
    if has_nuls:
        head = re.sub(rb" {2,}", lambda run: bytes(len(run[0])), head)
    (folder / "r.edf").write_bytes(fixed + head + data + bytes(surplus))
    with collect_warnings() as notes:
        assert_same(read(folder / "r.edf"))
    assert any(f"{surplus} bytes" in note for note in notes) == bool(surplus)


def test_edf_limits_that_are_no_numbers_are_named(tmp_path):
    path = writers.edf(tmp_path / "r.edf", SIGNALS, RATE)
    path.write_bytes(path.read_bytes().replace(b"-20000", b"-2oooo"))
    with pytest.raises(InputError, match=r"minimum|limit"):
        read(path)


@pytest.mark.parametrize("filler", [-20.0, 0.0])
def test_padding_is_no_beat(command, tmp_path, filler):
    moved = {name: values + 0.3 * (k % 5) for k, (name, values) in enumerate(SIGNALS.items())}
    moved = {name: moved[name] for name in moved if name[0] == "V" or name in ("I", "II")}
    padded = {name: np.r_[values, [filler] * RATE] for name, values in moved.items()}
    clean, output = (
        command("inspect", writers.edf(tmp_path / "r.edf", own, RATE)) for own in (moved, padded)
    )
    assert beats_in(output) == beats_in(clean) != []
    assert "2,500 samples" in output and "padding" in output and "clipped" not in output
    assert re.search("from .* mV", output)[0] == re.search("from .* mV", clean)[0]


@FORMS
@given(
    st.sampled_from(["UTF-8", "UTF-16", "GB2312", "Shift_JIS", "ISO-8859-1", None]),
    st.sampled_from(["", "<!-- by a <recorder> -->\n"]),
    st.sampled_from(["whole", "in turn", "relative"]),
    st.integers(1, 9),
)
def test_aecg(folder, encoding, comment, layout, second):
    first, rest = slice(second * RATE), slice(second * RATE, None)
    sets = {0: SIGNALS} if layout == "whole" else {0: part(first), second: part(rest)}
    text = writers.aecg(
        folder / "r.xml", sets, RATE, "心" if encoding == "GB2312" else ""
    ).read_text()
    if layout == "relative":
        text = re.sub(r'"200203021000(\d\d\.\d+)"', r'"\g<1>000" unit="s"', text)
        text = text.replace("TIME_ABSOLUTE", "TIME_RELATIVE")
    declaration = f'<?xml version="1.0" encoding="{encoding}"?>' if encoding else ""
    text = text.replace('<?xml version="1.0"?>', declaration + comment)
    (folder / "r.xml").write_bytes(text.encode(encoding or "ascii"))
    assert_same(read(folder / "r.xml"))


@pytest.mark.parametrize("syntax", ["1.2.840.10008.1.2" + end for end in ("", ".1", ".2")])
@pytest.mark.parametrize("has_preamble", [True, False])
def test_dicom(tmp_path, syntax, has_preamble):
    pydicom = pytest.importorskip("pydicom")
    writers.dicom(tmp_path / "r.dcm", SIGNALS, RATE)
    content, syntax = pydicom.dcmread(tmp_path / "r.dcm"), pydicom.uid.UID(syntax)
    data = COUNTS.astype("<i2" if syntax.is_little_endian else ">i2").tobytes()
    list(content.iterall())  # Decodes every element, so that it can be encoded anew.
    content.WaveformSequence[0].WaveformData = data
    content.file_meta.TransferSyntaxUID = syntax
    if not has_preamble:
        content.preamble, content.file_meta = None, pydicom.dataset.FileMetaDataset()
    order = {"implicit_vr": syntax.is_implicit_VR, "little_endian": syntax.is_little_endian}
    pydicom.dcmwrite(tmp_path / "r.dcm", content, force_encoding=True, **order)
    assert_same(read(tmp_path / "r.dcm"))


@FORMS
@given(
    st.sampled_from(["", ".dat"]),
    st.sampled_from(["", " 0", " 2500", " 2500 2000-01-01 00:00:00", " 2500 05-May-2020 14:50:55"]),
    st.sampled_from(["400/mV", "0.4/uV", "0.4/µV", "400000/V"]),
    st.booleans(),
)
def test_wfdb(folder, suffix, closing, gain, has_segments):
    pytest.importorskip("wfdb")

    def write(name, counts, first_line):
        lines = [f"{name}.dat 16 {gain} 16 0 0 0 0 {lead}" for lead in SIGNALS]
        (folder / f"{name}.hea").write_text("\n".join([first_line, *lines, ""]))
        counts.astype("<i2").tofile(folder / f"{name}.dat")

    if has_segments:
        write("a", COUNTS[:1000], f"a 12 {RATE} 1000")
        write("b", COUNTS[1000:], f"b 12 {RATE} 1500")
        (folder / "r.hea").write_text(f"r/2 12 {RATE} 2500\na 1000\nb 1500\n")
    else:
        write("r", COUNTS, f"r{suffix} 12 {RATE}{closing}")
    assert_same(read(folder / "r.hea"))


@FORMS
@given(
    st.sampled_from(["ms", "s", "elapsed", "day"]),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["", "Raw ECG to MV (gain) = 0.002500"]),
)
def test_tables(folder, clock, delimiter, gain):
    def time(ms):
        if clock in ("ms", "s"):
            return f"{ms / (1 if clock == 'ms' else 1000):g}"
        minutes, seconds = divmod((ms / 1000 + 86395 * (clock == "day")) % 86400, 60)
        return (
            f"{minutes // 60:02.0f}:" * (clock == "day") + f"{minutes % 60:02.0f}:{seconds:06.3f}"
        )

    heading = f"t ({clock})" if clock in ("ms", "s") else "Elapsed time (hh:mm:ss.mmm)"
    values = (COUNTS if gain else COUNTS / 400).tolist()
    rows = [[heading, *SIGNALS], *([time(t), *row] for t, row in zip(TIMES, values, strict=True))]
    lines = [delimiter.join(map(str, row)) for row in rows]
    (folder / "r.csv").write_text("\n".join([gain, *lines]))
    assert_same(read(folder / "r.csv"))


def test_times_that_repeat_by_rounding_are_an_even_clock(tmp_path):
    rows = [f"{k / 2000:.3f}," + ",".join(map(str, row)) for k, row in enumerate(COUNTS / 400)]
    (tmp_path / "r.csv").write_text("\n".join([",".join(["t (s)", *SIGNALS]), *rows]))
    with collect_warnings() as notes:
        np.testing.assert_allclose(read(tmp_path / "r.csv").times, np.arange(2500) / 2)
    assert "2000 Hz" in " ".join(notes)


def test_catheters_are_not_among_the_leads(command, tmp_path):
    spikes = {f"CS {k}-{k + 1}": 4.0 * (8 * k == TIMES % 290) for k in range(1, 16, 2)}
    clean, output = (
        command("inspect", writers.labsystem(tmp_path / "r.txt", own, RATE))
        for own in (SIGNALS, SIGNALS | spikes)
    )
    assert beats_in(output) == beats_in(clean) != []
    assert re.search("not used +CS 1-2", output) and "body-surface" not in output


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ('<?xml version="1.0"?>\n<CardiologyXML>\n' + "1,2,3,\n" * 50, "CardioSoft"),
        ("Export File Version: 11\nData starts in row,3\n" + "1,2,3\n" * 50, "EnSite"),
        ("0.1 0.2 0.3\n" * 50, "Prucka"),
    ],
    ids=lambda text: text[:8],
)
def test_a_form_that_is_not_read_is_named(command, tmp_path, content, named):
    (tmp_path / "page.txt").write_text(content)
    if named == "Prucka":
        (tmp_path / "page.inf").write_text("Number of Channel = 3\nData Sampling Rate = 977\n")
    assert named in command("inspect", tmp_path / "page.txt", status=2)


def test_a_matlab_string_is_named(tmp_path):
    fields = {"potvals": COUNTS.T * 2.5, "samplefrequency": RATE, "unit": np.array([[7]], "u4")}
    savemat(tmp_path / "r.mat", {"ts": fields}, do_compression=False)
    content = (tmp_path / "r.mat").read_bytes()
    (tmp_path / "r.mat").write_bytes(with_string_last(content))
    with pytest.raises(InputError, match=r"unit is a string.*char"):
        read(tmp_path / "r.mat")


def with_string_last(content):
    """A file of one struct, whose last field, a uint32, is made the handle of a string."""

    def element(kind, data):
        return np.array([kind, len(data)], "<u4").tobytes() + data + bytes(-len(data) % 8)

    handle = content[content.rindex(b"\x0e\0\0\0\x30\0\0\0") :]
    flags = element(6, np.array([17, 0], "<u4").tobytes())
    names = b"".join(element(1, name) for name in (b"", b"MCOS", b"string"))
    fields = content[136 : -len(handle)] + element(14, flags + names + handle)
    return content[:128] + element(14, fields)
