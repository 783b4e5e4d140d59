"""What a result knows of its heart beyond the tissue, so that it can stand in for a patient."""

from dataclasses import dataclass, field

from geasi_dolfinx.arrays import Array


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
    position: Array
    onset: float
    found: Array
    error: float
    is_used: bool


@dataclass(frozen=True, eq=False)
class LeadSystem:
    """The leads as a fit left them, with its gain.

    Attributes:
        modes: A row for each mode, with its weight in each lead.
        fields: Each mode's lead field at the grid's vertices.
        sources: For each of its cells, the D⁻¹ that the sources go with.
        in_uniform_body: As in ``HeartFields``.
        parameters: The fields of ``ECGParameters``.
    """

    names: tuple[str, ...]
    modes: Array
    fields: Array
    sources: Array
    in_uniform_body: bool
    parameters: dict[str, float]


@dataclass(frozen=True, eq=False)
class Calibration:
    """What paced beats have taught. Lengths are mm, and a flux is shaped (bins, beats, modes).

    Attributes:
        width: Of the bins, in ms.
        sites: Where the beats that were used start.
        missed: The flux that the model misses in each.
        places: All over the heart.
        templates: The flux of a beat from each.
        error_scale: How much larger the left-out errors were than is usual.
        misfit: The median of the left-out beats.
        patches: The middles of small parts of the heart.
        changes: Draws from the posterior: for each and each patch, the channels of a deformation.
        fingerprint: Of all that ``values`` depend on.
        values: The heart's unknowns by block, for a further calibration to begin with.
    """

    width: float
    sites: Array
    missed: Array
    places: Array
    templates: Array
    error_scale: float
    misfit: float
    patches: Array
    changes: Array
    fingerprint: str
    values: dict[str, Array]


@dataclass(frozen=True, eq=False)
class SearchState:
    """Where the search for a map ended, so that it can go on when the map has grown.

    Attributes:
        fingerprint: Of the layout, whose vertices and cells the arrays are in the order of.
        given: The tissue that it began with, as a result stores one.
        scar: The conducting cells that were flagged as scar.
        points: How many the map had when the search last began afresh.
        focus: The best state with sites.
        circuit: The best with a circuit, if there was any.
    """

    fingerprint: str
    given: Array
    scar: Array
    points: int
    focus: dict[str, Array] = field(default_factory=dict)
    circuit: dict[str, Array] = field(default_factory=dict)
