"""An ECG, measured or simulated."""

import re
from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from geasi_dolfinx.arrays import Array, as_numbers, one_for_each, require_finite
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.ecg.fields import AnyLeads, lead_names
from geasi_dolfinx.forward.ecg.leads import (
    STANDARD,
    index_by_name,
    is_negated,
    leads_from_potentials,
    name_key,
    pick,
)
from geasi_dolfinx.forward.ecg.parameters import ECGParameters
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.notes import warn

Torso = Literal["auto", "none"]


def as_sample_times(times: ArrayLike) -> Array:
    """Times that rise strictly."""
    samples = require_finite(as_numbers(times, "The ECG's times"), "The ECG's times")
    if samples.ndim != 1 or len(samples) == 0:
        raise InputError(f"The ECG's times must be a list of numbers, not shape {samples.shape}.")
    require_within(len(samples), "samples", "The ECG")
    if (back := np.flatnonzero(np.diff(samples) <= 0)).size:
        raise InputError(
            f"The ECG's times must rise, but {samples[back[0] + 1]:g} follows "
            f"{samples[back[0]]:g}. Sort the samples and remove repeats."
        )
    return samples


def as_beat(beat: str | int, window: tuple[float, float] | None) -> str | int:
    """The name of a shape, or a beat's number."""
    if not re.fullmatch(r"typical|ectopic|[1-9][0-9]{0,8}", str(beat)):
        raise InputError(f"beat is {beat!r}. Choose 'typical', 'ectopic', or a number from 1 up.")
    if window is not None and beat != "typical":
        raise InputError("A window and a beat both choose what is fitted. Give only one.")
    return int(beat) if str(beat).isdecimal() else beat


def _upright(name: str, values: Array) -> tuple[str, Array]:
    standard = {name_key(own): own for own in STANDARD}
    return (standard[name_key(name)], -values) if is_negated(name) else (name, values)


def _as_samples(name: str, values: ArrayLike, count: int) -> Array:
    """NaN is no value."""
    what = f"The signal {name!r}"
    numbers = as_numbers(values, what)
    gaps = np.isnan(numbers)
    return np.where(gaps, np.nan, one_for_each(np.where(gaps, 0.0, numbers), count, what))


def as_leads(signals: dict[str, Array]) -> dict[str, Array]:
    """The signals, with their signs upright, and converted if they are electrode potentials."""
    signals = dict(_upright(name, values) for name, values in signals.items())
    converted = leads_from_potentials(signals)
    if converted is not None:
        warn(
            "The ECG holds electrode potentials; they were converted to standard leads.",
            topic="Leads",
        )
    return converted or signals


class ECG:
    """Signals over time, and the leads that recorded them.

    Args:
        times: The samples' times in ms, at any rate.
        signals: The samples of each lead by name, in mV. The potentials of RA, LA, LL and V1 to
            V6 against any common reference are converted to leads. ``-aVR`` is aVR negated. NaN
            is no value, and does no harm outside the complex that is fitted.
        leads: The result of ``lead_fields``, or ``Leads``. It may hold more leads than
            ``signals`` does.
        window: The start and end of the part to fit, in ms. By default the QRS is found.
        parameters: The constants of the model.
        beat: Of a long record with no ``window``. ``"typical"`` is the mean beat of the most
            frequent shape, ``"ectopic"`` that of the next, and a number from 1 is that beat alone.
        torso: For ``Leads``. With ``"auto"``, a fit weighs a body that is bounded at the electrodes
            against an unbounded uniform conductor. ``"none"`` is the latter alone.

    Each argument is an attribute too; ``signals`` under the leads' own names.
    """

    def __init__(
        self,
        times: ArrayLike,
        signals: Mapping[str, ArrayLike],
        leads: AnyLeads,
        *,
        window: tuple[float, float] | None = None,
        parameters: ECGParameters | None = None,
        beat: str | int = "typical",
        torso: Torso = "auto",
    ) -> None:
        if not isinstance(torso, str) or torso not in get_args(Torso):
            raise InputError(
                f"torso is {torso!r}. Choose 'auto' or 'none'; for a mesh, pass its lead_fields "
                "as the leads."
            )
        self.torso = torso
        self.beat = as_beat(beat, window)
        self.times = as_sample_times(times)
        if not isinstance(signals, Mapping) or not signals:
            raise InputError("signals must map each lead's name to its samples.")
        index_by_name(signals, "signal")
        checked = {name: _as_samples(name, v, len(self.times)) for name, v in signals.items()}
        names = lead_names(leads)
        if set(map(name_key, checked)) - set(map(name_key, names)):
            checked = as_leads(checked)
        order = pick(checked, names, "lead")
        by_place = {
            i: values if is_negated(name) == is_negated(names[i]) else -values
            for i, (name, values) in zip(order, checked.items(), strict=True)
        }
        self.signals = {names[i]: by_place[i] for i in sorted(order)}
        self.leads, self.window, self.parameters = leads, window, parameters or ECGParameters()

    def __repr__(self) -> str:
        span = f"{len(self.times)} samples from {self.times[0]:g} to {self.times[-1]:g} ms"
        return f"ECG({', '.join(self.signals)}; {span})"
