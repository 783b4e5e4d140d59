"""DICOM waveforms, through pydicom. No other element of the file is loaded."""

import importlib
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channel, Channels, on_one_clock
from geasi_dolfinx.io.text import require_file
from geasi_dolfinx.notes import warn

SUFFIXES = (".dcm", ".dicom")
# Context group 3001. SCP-ECG and MDC number the leads alike.
_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d+)")
_LEADS = {"1": "I", "2": "II", "61": "III", "62": "aVR", "63": "aVL", "64": "aVF", "65": "-aVR"}
_LEADS |= {str(k + 2): f"V{k}" for k in range(1, 7)}
_ONE_BEAT = re.compile(r"median|average|representative|template", re.IGNORECASE)


def read(path: Path) -> Channels:
    """Read the groups of the rhythm together; or those of a median beat, if it has more leads."""
    require_file(path, "bytes in a table")
    try:
        pydicom = importlib.import_module("pydicom")
    except ImportError:
        raise InputError(f"{path} is a DICOM file. Install the 'dicom' extra.") from None
    kinds: dict[bool, list[Channel]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            # Some systems store a data set with no preamble.
            content = pydicom.dcmread(path, force=True, specific_tags=["WaveformSequence"])
            for index, group in enumerate(content.get("WaveformSequence", [])):
                kinds.setdefault(_is_derived(group), []).extend(_channels(content, index))
    except Exception as error:  # The library raises whatever a damaged file runs into.
        raise InputError(
            f"{path} is cut short, damaged, or not DICOM ({type(error).__name__}). Export it again."
        ) from None
    if not any(kinds.values()):
        raise InputError(
            f"{path} has no waveform; it may be a picture of an ECG, or cut short. "
            "Export the samples."
        )
    names = {kind: {c.name for c in channels} for kind, channels in kinds.items()}
    chosen = max(kinds, key=lambda kind: (min(len(names[kind]), 8), not kind))
    if others := sorted(set().union(*names.values()) - names[chosen]):
        warn("%s: %s are not of the same beats, and are not used.", path.name, ", ".join(others))
    return on_one_clock(path, kinds[chosen])


def _is_derived(group: Any) -> bool:
    label = str(group.get("MultiplexGroupLabel", ""))
    is_rhythm = "rhythm" in label.casefold()
    return bool(_ONE_BEAT.search(label)) or (
        group.get("WaveformOriginality") == "DERIVED" and not is_rhythm
    )


def _channels(content: Any, index: int) -> list[Channel]:
    group = content.WaveformSequence[index]
    if content.original_encoding[1] is False:  # Big-endian, which the library does not swap.
        word = f"u{group.WaveformBitsAllocated // 8}"
        for name in "WaveformData", "WaveformPaddingValue":
            if isinstance(stored := group.get(name), bytes):
                group[name].value = np.frombuffer(stored, word).byteswap().tobytes()
    values = content.waveform_array(index)
    if (padding := group.get("WaveformPaddingValue")) is not None:
        raw = importlib.import_module("pydicom.waveforms").multiplex_array(content, index)
        mark = np.frombuffer(padding, raw.dtype, 1) if isinstance(padding, bytes) else padding
        values[raw == mark] = np.nan
    start = float(group.get("MultiplexGroupTimeOffset") or 0)
    channels = []
    for described, samples in zip(group.ChannelDefinitionSequence, values.T, strict=True):
        units = described.get("ChannelSensitivityUnitsSequence")
        unit = str(units[0].CodeValue) if units else "uV"
        channels.append(
            Channel(_name(described), unit, float(group.SamplingFrequency), samples, start)
        )
    return channels


def _name(described: Any) -> str:
    source = (described.get("ChannelSourceSequence") or [{}])[0]
    if (code := _CODE.fullmatch(str(source.get("CodeValue", "")).strip())) and code[1] in _LEADS:
        return _LEADS[code[1]]
    is_unspecified = code and code[1] == "0"
    meaning = "" if is_unspecified else source.get("CodeMeaning")
    name = str(meaning or described.get("ChannelLabel", ""))
    return re.split(r"\s*[(,]", name)[0]  # As in "Lead I (Einthoven)".
