"""GE MUSE's resting ECGs. Only their waveforms are looked at."""

import base64
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channel, Channels, on_one_clock
from geasi_dolfinx.io.signals.formats import aecg
from geasi_dolfinx.io.text import read_bytes
from geasi_dolfinx.io.xml import parse_xml

SUFFIXES = (".xml",)


def read(path: Path) -> Channels:
    """Read the rhythm strip, which has every beat; or else the median beat."""
    root = parse_xml(path, read_bytes(path, "bytes in a table"))
    if root.tag.endswith("AnnotatedECG"):  # Its preamble was too long to tell that by.
        return aecg.read(path)
    if not (waveforms := root.findall(".//Waveform[LeadData]")):
        raise InputError(
            f"{path} is XML, but neither a GE MUSE resting ECG nor HL7 aECG. Export one of those, "
            "DICOM, EDF, or a table of t and the leads."
        )
    waveform = max(waveforms, key=lambda w: _text(w, "WaveformType").casefold() == "rhythm")
    try:
        rate = float(_text(waveform, "SampleBase")) * 10.0 ** float(
            _text(waveform, "SampleExponent") or 0
        )
        channels = [_channel(lead, rate) for lead in waveform.findall("LeadData")]
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{path}: its waveform is cut short or damaged ({str(error)[:80]}). Export it again."
        ) from None
    return on_one_clock(path, channels)


def _text(parent: Element, name: str) -> str:
    return (parent.findtext(name) or "").strip()


def _channel(lead: Element, rate: float) -> Channel:
    name, size = _text(lead, "LeadID"), int(_text(lead, "LeadSampleSize") or 2)
    samples = np.frombuffer(base64.b64decode(_text(lead, "WaveFormData")), f"<i{size}")
    if len(samples) != int(_text(lead, "LeadSampleCountTotal") or len(samples)):
        raise ValueError(f"lead {name} has {len(samples)} samples, not the number that it states")
    step = float(_text(lead, "LeadAmplitudeUnitsPerBit").replace(",", "."))
    return Channel(name, _text(lead, "LeadAmplitudeUnits") or "uV", rate, step * samples)
