"""The plain records in a result. Users read their fields, so those are kept for good."""

from dataclasses import dataclass

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.results.codec import Areas, Booleans, Counts, Labels, Length, Lengths
from geasi_dolfinx.sites import Sites

USED = "used"
WRONG = "outlier"
TOO_FAR = "too far"
NO_VALUE = "no value"
NO_WEIGHT = "zero weight"
THINNED = "thinned"
FOCAL = "focal"
REENTRY = "reentry"
UNCLEAR = "unclear"
SINUS = "sinus"
FREE = "free"
PACED = "paced"
PATTERNS_IN_WORDS = {
    "normal": "a normal beat",
    "LBBB": "a left bundle branch block",
    "RBBB": "a right bundle branch block",
    "LAFB": "a left anterior fascicular block",
    "LPFB": "a left posterior fascicular block",
    "RBBB+LAFB": "a right bundle and left anterior block",
    PACED: "a paced beat",
    FOCAL: "a focal beat",
    UNCLEAR: "a beat of none of these kinds",
}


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

    points: Lengths
    predicted: Array
    measured: Array
    weight: Array
    distance: Lengths
    status: Labels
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
class TWaveFit:
    """The model beside a record's T wave.

    Attributes:
        times: The samples' times in ms.
        fitted: The model's leads by name, in mV.
        measured: The measured leads by name, from the level before the QRS.
        correlation: Pearson's correlation between the two, by name.
    """

    times: Array
    fitted: dict[str, Array]
    measured: dict[str, Array]
    correlation: dict[str, float]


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

    region: Areas
    radius: Lengths
    time_interval: Array
    point_count: Counts
    flagged: Booleans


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
        way: In an atrium whose parts are known, words such as ``over the roof``; else ``None``.
    """

    points: Lengths
    times: Array
    around: tuple[str, ...]
    slowest: int
    least_velocity: float
    narrowest: int
    least_width: Length
    way: str | None = None


@dataclass(frozen=True)
class AblationLine:
    """Lesions that together end every loop of a circuit, or cover a focus.

    Attributes:
        centres: Of the balls, in order along the line.
        radius: That of each.
        length: In mm, summed over the pieces if the line has several; 0 for a focus.
        course: What it runs between, in words.
        success: The share of the fit's draws in which it works.
        ends_circuit: Whether the circuit ended in a simulation; ``None`` for a focus.
    """

    centres: Lengths
    radius: Length
    length: float
    course: str
    success: float
    ends_circuit: bool | None = None


@dataclass(frozen=True)
class PacedBeat:
    """One row of a calibration.

    Attributes:
        name: That of its file, or its number.
        position: Where the catheter was said to be.
        onset: When its wave starts, on its record's clock, in ms.
        found: Where the other beats alone put it; NaN if they are too few.
        error: The distance between the two places.
        is_used: False if it disagreed with the others, and was set aside.
    """

    name: str
    position: Lengths
    onset: float
    found: Lengths
    error: Length
    is_used: bool


@dataclass(frozen=True)
class Refinement:
    """A finished descent: its steps, and the unknowns of the best of them, by block."""

    steps: tuple[Iteration, ...]
    values: dict[str, Array]


@dataclass(frozen=True, eq=False)
class GivenTissue:
    """The tissue that a map's search began with, for when the map has grown.

    Attributes:
        fingerprint: A hash of the layout, whose cells the arrays are in the order of.
        given: D, as a result stores it.
        scar: The conducting cells that were flagged as scar.
    """

    fingerprint: str
    given: Array
    scar: Array


def likely_set(probability: Array) -> Array:
    """Whether each vertex is among the fewest that hold 95 % of a probability."""
    ranked = np.sort(probability)[::-1]
    return probability >= ranked[np.searchsorted(np.cumsum(ranked), 0.95 * ranked.sum())]
