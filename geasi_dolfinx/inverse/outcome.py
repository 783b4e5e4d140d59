"""What a fit or a simulation found, as plain data. It is what gets stored, and reported."""

from dataclasses import dataclass, field
from typing import Any

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.inverse.problem import Iteration
from geasi_dolfinx.sites import Sites

USED, WRONG, TOO_FAR, NO_VALUE, NO_WEIGHT = "used", "outlier", "too far", "no value", "zero weight"


@dataclass(frozen=True)
class MapFit:
    """The model beside a map, with a row for each of the map's rows.

    Attributes:
        points: Where the times were measured.
        predicted: The model's times in ms.
        measured: The measured times in ms.
        weight: What each row counted for in the end; 0 if it was set aside.
        distance: How far each point lies from the tissue.
        status: ``used``, ``outlier``, ``too far``, ``no value`` or ``zero weight``.
    """

    points: Array
    predicted: Array
    measured: Array
    weight: Array
    distance: Array
    status: Array


@dataclass(frozen=True)
class ECGFit:
    """The model beside an ECG, in the window that was fitted.

    Attributes:
        times: The samples' times in ms.
        fitted: The model's leads by name, on the measured scale and baseline.
        measured: The measured leads by name.
        correlation: Pearson's correlation between the two, by name.
        gain: The factor that took the model to the measured scale.
        overview: Rows of time and the size of all leads together, over the whole record.
    """

    times: Array
    fitted: dict[str, Array]
    measured: dict[str, Array]
    correlation: dict[str, float]
    gain: float
    overview: Array


@dataclass(frozen=True)
class Uncertainty:
    """How well a map fixes each site, if the model and the number of sites are right.

    Attributes:
        region: For each site a matrix R. Its 95 % region holds the offsets d with d·R⁻¹d ≤ 1.
        radius: The longest semi-axis of that region.
        time_interval: The 95 % interval of each onset, in ms.
        point_count: How many trusted points each site activates.
        flagged: Whether the data barely fix the site.
    """

    region: Array
    radius: Array
    time_interval: Array
    point_count: Array
    flagged: Array


@dataclass(frozen=True)
class Grid:
    """The mesh in its input order, with the values at its vertices by name."""

    points: Array
    cells: Array
    fields: dict[str, Array]


@dataclass(kw_only=True, repr=False, eq=False)
class Outcome:
    """The plain data of a result. ``FitResult`` describes the fields."""

    sites: Sites
    _grid: Grid
    rmse: float | None = None
    velocity_factor: float = 1.0
    map: MapFit | None = None
    ecg: ECGFit | None = None
    uncertainty: Uncertainty | None = None
    cross_validated_rmse: float | None = None
    rmse_by_count: dict[int, float] = field(default_factory=dict)
    ensemble: tuple[Iteration, ...] = ()
    history: tuple[Iteration, ...] = ()
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    complete: bool = True
    unit: str | None = None
    _geodesics: list[Array] | None = None
