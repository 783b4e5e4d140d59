"""EDF and BDF, through edfio. The header's fields on the patient and the date are never used."""

import warnings
from pathlib import Path

import numpy as np

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channel, Channels, on_one_clock
from geasi_dolfinx.io.text import read_bytes

SUFFIXES = (".edf", ".bdf")


def read(path: Path) -> Channels:
    """Read all signals but the annotations."""
    import edfio

    content = read_bytes(path, "bytes in a table")
    reader = edfio.read_bdf if content.startswith(b"\xff") else edfio.read_edf
    try:
        # The library only warns of a record that is cut short, or that has no scale.
        with warnings.catch_warnings(action="error", category=UserWarning):
            with warnings.catch_warnings(action="ignore" if _is_unfinished(content) else "error"):
                record = reader(content, header_encoding="latin-1")
            is_continuous = not record.reserved.endswith("+D") or record.is_continuous
            channels = [
                Channel(
                    s.label, _unit(s.physical_dimension), s.sampling_frequency, np.array(s.data)
                )
                for s in record.signals
            ]
    except Exception as error:  # Its text may quote the header.
        raise InputError(
            f"{path} is cut short, damaged, or not EDF ({type(error).__name__}). Export it again."
        ) from None
    if not is_continuous:
        raise InputError(f"{path} is a discontinuous EDF+ record. Export one continuous part.")
    return on_one_clock(path, channels)


def _is_unfinished(content: bytes) -> bool:
    """A recorder that is still writing gives the number of records as -1."""
    return content[236:244].strip() == b"-1"


def _unit(text: str) -> str:
    return text.replace("\xc2\xb5", "u")  # A micro sign in UTF-8.
