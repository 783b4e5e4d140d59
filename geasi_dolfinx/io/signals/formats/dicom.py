"""DICOM waveforms, through pydicom. No other element of the file is loaded."""

import importlib
import re
import warnings
from pathlib import Path
from typing import Any

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channel, Channels, on_one_clock
from geasi_dolfinx.io.text import require_file

SUFFIXES = (".dcm", ".dicom")


def is_dicom(path: Path) -> bool:
    """By its content, as such files often have no suffix."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def read(path: Path) -> Channels:
    """Read the group of waveforms that has most samples: the rhythm, and not a median beat."""
    require_file(path, "bytes in a table")
    try:
        pydicom = importlib.import_module("pydicom")
    except ImportError:
        raise InputError(f"{path} is a DICOM file. Install the 'dicom' extra.") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            content = pydicom.dcmread(path, specific_tags=["WaveformSequence"])
            groups = list(content.get("WaveformSequence", []))
            sizes = [g.NumberOfWaveformSamples * g.NumberOfWaveformChannels for g in groups]
            channels = _channels(content, sizes.index(max(sizes))) if groups else []
    except Exception as error:  # The library raises whatever a damaged file runs into.
        raise InputError(
            f"{path} is cut short, damaged, or not DICOM ({type(error).__name__}). Export it again."
        ) from None
    if not channels:
        raise InputError(
            f"{path} has no waveform; it may be a picture of an ECG. Export the samples."
        )
    return on_one_clock(path, channels)


def _channels(content: Any, index: int) -> list[Channel]:
    group, channels = content.WaveformSequence[index], []
    for described, samples in zip(
        group.ChannelDefinitionSequence, content.waveform_array(index).T, strict=True
    ):
        sources, units = (
            described.get(f"Channel{kind}Sequence") for kind in ("Source", "SensitivityUnits")
        )
        name = str(sources[0].CodeMeaning if sources else described.get("ChannelLabel", ""))
        name = re.split(r"\s*[(,]", name)[0]  # As in "Lead I (Einthoven)".
        channels.append(
            Channel(
                name,
                str(units[0].CodeValue) if units else "uV",
                float(group.SamplingFrequency),
                samples,
            )
        )
    return channels
