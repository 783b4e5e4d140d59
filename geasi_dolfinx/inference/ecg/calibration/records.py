"""Paced beats, checked against the heart and against each other."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.measurements.ecg import ECG
from geasi_dolfinx.measurements.qrs import QRS
from geasi_dolfinx.notes import on_subject, warn

_FAR = 0.06  # Of the heart's diagonal: 10 mm, several times a catheter's error.


class Paced(NamedTuple):
    """A beat as the user gives it. ``row`` says where, for errors."""

    name: str
    row: str
    ecg: ECG
    position: Array


def as_records(tissue: Tissue, beats: Sequence[Paced]) -> tuple[list[QRS], Array]:
    """Complexes with the same leads, and the catheter's place for each."""
    records = []
    for beat in beats:
        with on_subject(beat.name, beat.row):
            _require_near(tissue, beat.position)
            _require_same_leads(beat, beats[0])
            records.append(QRS(beat.ecg))
    names = list(beats[0].ecg.signals)
    common = [name for name in names if all(name in one.names for one in records)]
    if any(len(one.names) > len(common) for one in records):
        if not common:
            raise InputError("No lead is usable in all beats. Leave out the faulty beats.")
        lost = ", ".join(name for name in names if name not in common)
        warn("Leads that are faulty in some beats were left out of all: %s.", lost)
        return as_records(tissue, [beat._replace(ecg=_only(beat.ecg, common)) for beat in beats])
    return records, np.array([beat.position[: tissue.medium.gdim] for beat in beats])


def _only(ecg: ECG, names: list[str]) -> ECG:
    fewer = copy.copy(ecg)
    fewer.signals = {name: ecg.signals[name] for name in names}
    return fewer


def _require_near(tissue: Tissue, position: Array) -> None:
    distance = float(tissue.project(position[None]).distance[0])
    if distance > _FAR * tissue.medium.diameter:
        raise InputError(
            f"the paced site {tissue.layout.format_place(position)} is "
            f"{tissue.layout.format_length(distance)} from the conducting tissue. Check its unit "
            "and its frame, or remove the row."
        )


def _require_same_leads(beat: Paced, first: Paced) -> None:
    own, usual = list(beat.ecg.signals), list(first.ecg.signals)
    lacks = ", ".join(name for name in usual if name not in own)
    extra = ", ".join(name for name in own if name not in usual)
    if lacks or extra:
        faults = " and ".join(filter(None, [lacks and f"lacks {lacks}", extra and f"has {extra}"]))
        raise InputError(
            f"its leads differ from those of {first.name}: it {faults}. Record all beats alike, "
            "or choose the leads that they share with --leads."
        )
    mine, theirs = (getattr(one.ecg.leads, "electrodes", {}) for one in (beat, first))
    if not all(np.allclose(x, theirs.get(name, x)) for name, x in mine.items()):
        raise InputError(f"its electrodes lie elsewhere than those of {first.name}. Give the same.")
