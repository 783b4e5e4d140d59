"""What a fit or a simulation found, as plain data. It is what gets stored, and reported."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.geometry.vectors import FULL
from geasi_dolfinx.notes import Note
from geasi_dolfinx.results.patient import Calibration, LeadSystem, PacedBeat, SearchState
from geasi_dolfinx.sites import Sites

# The cell data of D: xx, yy, zz, xy, yz, xz as VTK orders them, in (mm/ms)² if the unit is known.
TENSOR = "conduction_tensor"
VTK_ORDER = [0, 1, 2, 3, 5, 4]  # From the kernels' order, and back.
USED = "used"
WRONG = "outlier"
TOO_FAR = "too far"
NO_VALUE = "no value"
NO_WEIGHT = "zero weight"
THINNED = "thinned"
FOCAL = "focal"
REENTRY = "reentry"
UNCLEAR = "unclear"


@dataclass(frozen=True)
class Iteration:
    """One step of a fit, as its history and its callback get it.

    Attributes:
        stage: What the fit was doing.
        sites: The sites after the step, inactive ones included.
        rmse: The root mean square of the trusted residuals: in ms for a map, and relative to the
            smoothed signal for an ECG.
        velocity_factor: The factor on all velocities.
    """

    stage: str
    sites: Sites
    rmse: float
    velocity_factor: float


@dataclass(frozen=True)
class MapFit:
    """The model beside a map, with a row for each of the map's rows.

    Attributes:
        points: Where the times were measured.
        predicted: The model's times in ms.
        measured: The measured times in ms.
        weight: What each row counted for in the end; 0 if it was set aside.
        distance: How far each point lies from the tissue.
        status: ``used``, ``outlier``, ``too far``, ``no value``, ``zero weight`` or ``thinned``.
        corrected: For a fit, ``predicted`` plus the smoothed residual.
        corrected_sd: The standard deviation of that, as an estimate of the time without noise.
    """

    points: Array
    predicted: Array
    measured: Array
    weight: Array
    distance: Array
    status: Array
    corrected: Array | None = None
    corrected_sd: Array | None = None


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
        rhythm: For an ECG alone: ``focal``, ``sinus``, or ``free`` for any sites.
        reason: Why.
        beats: Which beats of a long record were fitted, in words.
        dropped: The leads that were left out as faulty, by name.
        rhythm_probability: That of each rhythm, if they were weighed.
        conductor: What the heart was taken to lie in, in words.
        spread: For a prediction in a calibrated heart, each lead's standard deviation.
    """

    times: Array
    fitted: dict[str, Array]
    measured: dict[str, Array]
    correlation: dict[str, float]
    gain: float
    overview: Array
    rhythm: str | None = None
    reason: str | None = None
    beats: str | None = None
    dropped: dict[str, Array] | None = None
    rhythm_probability: dict[str, float] | None = None
    conductor: str | None = None
    spread: dict[str, Array] | None = None


@dataclass(frozen=True)
class Uncertainty:
    """How well the data fix each site, if the number of sites is right.

    Attributes:
        region: For each site a matrix R. Its 95 % region holds the offsets d with d·R⁻¹d ≤ 1.
        radius: The longest semi-axis of that region.
        time_interval: The 95 % interval of each onset, in ms.
        point_count: How many trusted points of a map each site activates.
        flagged: Whether the data barely fix the site.
    """

    region: Array
    radius: Array
    time_interval: Array
    point_count: Array
    flagged: Array


@dataclass(frozen=True)
class TissueChange:
    """How far a fitted tissue is from the given one, over the conducting cells.

    Attributes:
        speed: The geometric mean of the fitted speed over the given.
        variation: The RMS of that ratio's logarithm, about its mean: 0.15 is about 15 %.
        anisotropy: The same for the change with direction, which turned fibres also make.
    """

    speed: float
    variation: float
    anisotropy: float


@dataclass(frozen=True)
class Loop:
    """One closed way round a circuit.

    Attributes:
        points: In the wave's direction. The last is the first again.
        times: When the wave passes each, in ms. They gain one cycle length.
        around: The openings, lines and scars that it passes closely, in words, the largest first.
        slowest: The row of ``points`` where the wave is slowest.
        least_velocity: Its conduction velocity there.
        narrowest: The row where its front is narrowest.
        least_width: How far across the front is there.
    """

    points: Array
    times: Array
    around: tuple[str, ...]
    slowest: int
    least_velocity: float
    narrowest: int
    least_width: float


@dataclass(frozen=True)
class Grid:
    """The mesh in its input order, with values at its vertices and in its cells, and surfaces."""

    points: Array
    cells: Array
    fields: dict[str, Array]
    cell_fields: dict[str, Array] = field(default_factory=dict)
    surfaces: dict[str, Array] = field(default_factory=dict)


@dataclass(kw_only=True, repr=False, eq=False)
class Findings:
    """The part of a result that users read as it is. ``FitResult`` describes the fields."""

    sites: Sites
    rmse: float | None = None
    velocity_factor: float = 1.0
    map: MapFit | None = None
    ecg: ECGFit | None = None
    uncertainty: Uncertainty | None = None
    cross_validated_rmse: float | None = None
    rmse_by_count: dict[int, float] = field(default_factory=dict)
    ensemble: tuple[Iteration, ...] = ()
    history: tuple[Iteration, ...] = ()
    warnings: tuple[Note, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    complete: bool = True
    unit: str | None = None
    tissue_change: TissueChange | None = None
    count_probability: dict[int, float] = field(default_factory=dict)
    alternative: Sites | None = None
    cross_validated_median: float | None = None
    mechanism: str | None = None
    mechanism_probability: float | None = None
    caveat: str | None = None
    cycle_length: float | None = None
    circuit: tuple[Loop, ...] = ()
    segments: tuple[int, ...] = ()
    place: str | None = None
    segment_probability: dict[int, float] = field(default_factory=dict)
    next_pacing_site: Array | None = None
    qrs_duration: float | None = None
    qrs_duration_spread: float | None = None


@dataclass(kw_only=True, repr=False, eq=False)
class Outcome(Findings):
    """A whole result."""

    grid: Grid
    geodesics: list[Array] = field(default_factory=list)
    paced: tuple[PacedBeat, ...] = ()
    leads: LeadSystem | None = None
    calibration: Calibration | None = None
    search: SearchState | None = None
    segment_middles: dict[int, Array] = field(default_factory=dict)


def findings_of(result: Findings) -> dict[str, Any]:
    """The fields of ``Findings``, by name."""
    return {item.name: getattr(result, item.name) for item in fields(Findings)}


def sites_are_findings(outcome: Outcome) -> bool:
    """False where an ECG leaves them open, and only the map's mean and spread count."""
    is_open = outcome.uncertainty is None and outcome.rmse is not None
    return not (is_open and "activation_mean" in outcome.grid.fields)


def left_out_errors(outcome: Outcome) -> list[float]:
    """Those of the paced beats that a calibration has used."""
    return [beat.error for beat in outcome.paced if beat.is_used]


def rms_spread(outcome: Outcome) -> float:
    """Of the map, over the vertices, in ms."""
    return float(np.sqrt(np.nanmean(outcome.grid.fields["activation_spread"] ** 2)))


def tensor_matrices(rows: Array, gdim: int) -> Array:
    """Stored tensors as matrices."""
    return rows[:, VTK_ORDER][:, FULL][:, :gdim, :gdim].astype(np.float64)


def likely_set(probability: Array) -> Array:
    """The fewest vertices that hold 95 % of a probability."""
    ranked = np.sort(probability)[::-1]
    return probability >= ranked[np.searchsorted(np.cumsum(ranked), 0.95 * ranked.sum())]
