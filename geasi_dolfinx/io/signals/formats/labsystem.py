"""The text export of Boston Scientific's LabSystem, formerly Bard's."""

import re
from pathlib import Path

from geasi_dolfinx.errors import InputError
from geasi_dolfinx.io.signals.channels import Channel, Channels, on_one_clock
from geasi_dolfinx.io.text import number_rows, read_lines

SUFFIXES = (".labsystem",)  # It is known by its content alone.
_FULL_SCALE = 32768  # Counts in a channel's range.
_QUANTITY = re.compile(r"(\d*[.,]?\d+)\s*(.*)")


def read(path: Path) -> Channels:
    """A header of ``name: value`` with a part for each channel, then a row of counts a sample."""
    lines = read_lines(path, "bytes in a table", "samples")
    end = next((k for k, line in enumerate(lines) if line.strip() == "[Data]"), len(lines))
    parts: list[dict[str, str]] = [{}]
    for name, _, value in (line.partition(":") for line in lines[:end]):
        parts += [{}] * name.startswith("Channel #")
        parts[-1][name.strip().casefold()] = value.strip()
    common, *described = parts
    counts = number_rows(path, [line.replace(",", " ") for line in lines[end + 1 :]], end + 2)
    stated = common.get("samples per channel", str(len(counts)))
    if counts.shape[1] != len(described) or stated != str(len(counts)):
        raise InputError(
            f"{path}: its header has {stated[:20]} samples of {len(described)} channels, but "
            f"{len(counts)} of {counts.shape[1]} follow. It is cut short; export it again."
        )
    channels = []
    for number, (own, column) in enumerate(zip(described, counts.T, strict=True), 1):
        reach, rate = (_QUANTITY.match((common | own).get(k, "")) for k in ("range", "sample rate"))
        if not (reach and rate):
            raise InputError(f"{path}: channel {number} lacks its range or rate. Export it again.")
        size, hertz = (float(found[1].replace(",", ".")) for found in (reach, rate))
        hertz *= 1000 if rate[2].casefold() == "khz" else 1
        channels.append(Channel(own.get("label", ""), reach[2], hertz, column * size / _FULL_SCALE))
    return on_one_clock(path, channels)
