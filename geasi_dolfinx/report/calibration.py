"""A calibration in words."""

from itertools import count

import numpy as np

from geasi_dolfinx.results.outcome import Outcome, left_out_errors


def calibration_answer(outcome: Outcome, unit: str, digits: int) -> str:
    """The first sentence."""
    errors = left_out_errors(outcome)
    text = f"The heart is calibrated on {len(errors)} paced beat{'s' * (len(errors) > 1)}"
    if aside := [beat.name for beat in outcome.paced if not beat.is_used]:
        text += f", without {' and '.join(aside)}"
    if np.isnan(errors).any():
        return f"{text}, which is too few to check it."
    return (
        f"{text}; left out in turn, they are found a median of {np.median(errors):.{digits}f} "
        f"{unit} from the catheter, and {max(errors):.{digits}f} {unit} at most."
    )


def paced_table(outcome: Outcome, digits: int) -> tuple[list[str], list[list[str]]]:
    """The paced beats' headings and rows."""
    unit = f" ({outcome.unit})" if outcome.unit else ""
    axes = [axis + unit for axis in "xyz"[: outcome.grid.points.shape[1]]]
    sites = map(str, count())  # As the picture numbers them.
    rows = [
        [
            next(sites) if beat.is_used else "",
            beat.name,
            *(f"{x:.{digits}f}" for x in beat.position),
            "" if np.isnan(beat.error) else f"{beat.error:.{digits}f}",
            f"{beat.onset:.1f}" if beat.is_used else "set aside",
        ]
        for beat in outcome.paced
    ]
    return ["site", "beat", *axes, f"left-out error{unit}", "onset (ms)"], rows
