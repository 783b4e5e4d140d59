"""What paced beats have taught of one heart."""

from dataclasses import dataclass

from geasi_dolfinx.arrays import Array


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
