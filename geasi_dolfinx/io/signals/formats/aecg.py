"""HL7's annotated ECGs. Only their sequences are looked at, and of a date only differences."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channel, Channels, on_one_clock
from geasi_dolfinx.io.text import read_bytes
from geasi_dolfinx.io.units import TIME, VOLTAGE, unit_key
from geasi_dolfinx.io.xml import parse_xml
from geasi_dolfinx.notes import warn

SUFFIXES = (".aecg",)
_STAMP = re.compile(r"(\d{8,14})(\.\d+)?")  # It may stop at the day, the hour or the minute.
_SETS = "{*}component/{*}sequenceSet"


def read(path: Path) -> Channels:
    """Read the first rhythm series; or else a derived beat."""
    root = parse_xml(path, read_bytes(path, "bytes in a table"))
    for kind in "series", "derivedSeries":
        if found := [s for s in root.iterfind(f".//{{*}}{kind}") if s.find(_SETS) is not None]:
            break
    else:
        raise InputError(f"{path} is an HL7 aECG with no waveform. Export it with its samples.")
    found.sort(key=lambda series: _code(series) == "REPRESENTATIVE_BEAT")
    if len(found) > 1:
        warn("%s has %d series; the first rhythm is read.", path.name, len(found))
    try:
        channels = [channel for part in found[0].findall(_SETS) for channel in _channels(part)]
    except (LookupError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"{path}: its waveform is cut short or damaged ({type(error).__name__}). Export it "
            "again."
        ) from None
    return on_one_clock(path, channels)


def _code(element: Element) -> str:
    return next((code.get("code", "") for code in element.findall("{*}code")), "")


def _part(sequence: Element, name: str) -> Element:
    return sequence.findall(f"{{*}}value/{{*}}{name}")[0]


def _in_ms(quantity: Element) -> float:
    return float(quantity.attrib["value"]) * TIME[unit_key(quantity.get("unit", "s"))]


def _start(head: Element) -> float:
    """In ms, from a time stamp or from a time that is relative already."""
    value = head.get("value", "0")
    if "unit" in head.attrib or not (stamp := _STAMP.match(value)):
        return _in_ms(head) if value else 0.0
    since = datetime.strptime(stamp[1].ljust(14, "0"), "%Y%m%d%H%M%S") - datetime(2000, 1, 1)
    return since / timedelta(milliseconds=1) + 1000 * float(stamp[2] or 0)


def _channels(part: Element) -> list[Channel]:
    sequences = part.findall("{*}component/{*}sequence")
    (clock,) = (one for one in sequences if one.find("{*}value/{*}increment") is not None)
    rate = 1000 / _in_ms(_part(clock, "increment"))
    start = _start(_part(clock, "head"))
    channels = []
    for lead in (one for one in sequences if one is not clock):
        scale, origin = (_part(lead, name) for name in ("scale", "origin"))
        unit = scale.get("unit", "")
        factor = VOLTAGE.get(unit_key(origin.get("unit", unit)), 1) / VOLTAGE.get(unit_key(unit), 1)
        digits = np.array((_part(lead, "digits").text or "").split(), float)
        samples = factor * float(origin.get("value", 0)) + float(scale.attrib["value"]) * digits
        name = _code(lead).removeprefix("MDC_ECG_LEAD_")
        channels.append(Channel(name, unit, rate, samples, start))
    return channels
