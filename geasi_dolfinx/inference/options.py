"""The choices that steer a fit, checked once."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from geasi_dolfinx.arrays import as_numbers
from geasi_dolfinx.errors import InputError
from geasi_dolfinx.forward.sensitivity.geodesics import Device, Tracer
from geasi_dolfinx.geometry.tags import Marked, Tagged
from geasi_dolfinx.limits import require_within
from geasi_dolfinx.sites import Sites

Method = Literal["default", "paper"]
Rhythm = Literal["auto", "focal", "sinus"]
TissueChoice = Literal["auto", "given", "fitted"]
BlockChoice = Literal["auto", "none"]
type AskedSites = Literal["auto"] | int | Sites
type Start = Sites | int | None  # The user's sites, or their number, or neither.


def is_count(value: object, least: int) -> bool:
    """Whether a value is a whole number from ``least`` up."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices[:-1]))
        raise InputError(f"{name} is {value!r}. Choose {listed} or {choices[-1]!r}.")


def as_bounds(given: object) -> tuple[float, float] | None:
    """The onsets' bounds from any pair of numbers, of which either may be infinite."""
    if given is None:
        return None
    bounds = as_numbers(given, "time_bounds")  # type: ignore[arg-type]
    if not bounds.size:
        return None
    if bounds.shape != (2,) or not np.less(*bounds):
        raise InputError(f"time_bounds is {given}. Give two times in ms: (earliest, latest).")
    return float(bounds[0]), float(bounds[1])


@dataclass(frozen=True, kw_only=True)
class Options:
    """``fit`` describes the fields."""

    method: Method = "default"
    tissue: TissueChoice = "auto"
    rhythm: Rhythm = "auto"
    block: BlockChoice = "auto"
    cycle_length: float | None = None
    on: Tagged | Marked | str | None = None
    fit_velocity: bool = False
    robust: bool | None = None
    time_bounds: tuple[float, float] | None = None
    ensemble: int = 1
    seed: int = 0
    sensitivity: Literal["upwind", "geodesic"] | Tracer | None = None
    device: Device = "auto"

    def __post_init__(self) -> None:
        _require_choice("method", self.method, get_args(Method))
        _require_choice("tissue", self.tissue, get_args(TissueChoice))
        _require_choice("rhythm", self.rhythm, get_args(Rhythm))
        _require_choice("block", self.block, get_args(BlockChoice))
        _require_choice("device", self.device, get_args(Device))
        if not (self.sensitivity is None or isinstance(self.sensitivity, Tracer)):
            _require_choice("sensitivity", self.sensitivity, ("upwind", "geodesic"))
        if not (is_count(self.ensemble, 1) and is_count(self.seed, 0)):
            raise InputError("ensemble must be a whole number from 1 up, and seed one from 0 up.")
        require_within(self.ensemble, "ensemble members", "ensemble")
        if self.method == "paper" and (self.fit_velocity or self.tissue == "fitted"):
            what = "velocity" if self.fit_velocity else "tissue"
            raise InputError(f"The paper's method does not fit the {what}. Use the default method.")
        if (cycle := self.cycle_length) is not None:
            if isinstance(cycle, bool) or not (
                isinstance(cycle, Real) and 0 < float(cycle) < np.inf
            ):
                raise InputError(f"cycle_length is {cycle!r}. Give a positive number of ms.")
            if self.method == "paper" or self.traces:
                raise InputError(
                    "The paper's method and its geodesics know no re-entry. Use the default "
                    "method, or leave out the cycle length."
                )
        if self.tissue == "fitted" and self.traces:
            raise InputError(
                "Geodesics have no derivative in the tissue. Use sensitivity='upwind'."
            )

    @property
    def is_robust(self) -> bool:
        """Whether wrong annotations are set aside."""
        return self.method != "paper" if self.robust is None else self.robust

    @property
    def is_plain(self) -> bool:
        """Whether this is one fit by the default method, with its own derivatives."""
        return self.method == "default" and self.ensemble == 1 and not self.traces

    @property
    def traces(self) -> bool:
        """Whether derivatives come from geodesics."""
        return self.method == "paper" if self.sensitivity is None else self.sensitivity != "upwind"
