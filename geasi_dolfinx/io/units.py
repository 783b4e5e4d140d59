"""Units of length, time and voltage, as factors to mm, ms and mV."""

from pathlib import Path

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError

LENGTH = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}
TIME = {"ms": 1.0, "s": 1000.0, "us": 0.001}
VOLTAGE = {"mv": 1.0, "v": 1000.0, "uv": 0.001}
_SPELLINGS = {"sec": "s", "secs": "s", "second": "s", "seconds": "s", "msec": "ms", "usec": "us"}
_SPELLINGS |= {"millisecond": "ms", "milliseconds": "ms", "micron": "um", "microns": "um"}
_SPELLINGS |= {
    f"{prefix}volt{s}": f"{short}v"
    for prefix, short in (("", ""), ("milli", "m"), ("micro", "u"))
    for s in ("", "s")
}
_SPELLINGS |= {
    f"{prefix}{word}": f"{short}m"
    for prefix, short in (("", ""), ("centi", "c"), ("milli", "m"), ("micro", "u"))
    for word in ("meter", "meters", "metre", "metres")
}
# Diagonals that only one unit makes a heart of. From 0.4 to 30 it may be a large heart in cm, or
# a small one, or a piece of one, in mm.
_UNAMBIGUOUS = {"m": (0.004, 0.4), "mm": (30, 400), "um": (4_000, 400_000)}
_STRAY = 8  # Times the size of most of a mesh: then a stray vertex has set its diagonal.


def unit_key(text: str) -> str:
    """A unit in the spelling of the tables above."""
    key = text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    return _SPELLINGS.get(key, key)


def is_unit(text: str) -> bool:
    """Whether this is a unit of any kind."""
    return unit_key(text) in LENGTH | TIME | VOLTAGE


def length_unit(text: str) -> str:
    """A user's unit of length, checked."""
    if unit_key(text) not in LENGTH:
        raise InputError(f"The unit {text!r} is unknown. Choose mm, cm, m or um.")
    return unit_key(text)


def infer_unit(points: Array, path: Path) -> str:
    """The one unit in which these points have the size of a heart."""
    diagonal = float(np.linalg.norm(np.ptp(points, axis=0)))
    bulk = np.linalg.norm(np.ptp(np.percentile(points, [2, 98], axis=0, method="nearest"), axis=0))
    for unit, (low, high) in _UNAMBIGUOUS.items():
        if low <= diagonal <= high and diagonal < _STRAY * bulk:
            return unit
    raise InputError(
        f"{path}: the mesh is {diagonal:.4g} across, which does not tell its unit. "
        "Give --unit mm, cm, m or um (unit= in Python)."
    )
